package main

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/units"
	"ionglide/protocol"
)

var stageLabels = map[protocol.StageName]string{
	protocol.StageMoved:     "well merely moved",
	protocol.StageInvariant: "invariant's M(t) and F(t)",
	protocol.StageFilter:    "filter compensated",
	protocol.StageCorrected: "corrected in simulation",
	protocol.StageRounded:   "rounded to nearest codes",
	protocol.StageCodes:     "codes chosen to cancel",
}

func stageLabel(name protocol.StageName) string { return cmp.Or(stageLabels[name], string(name)) }

func (g generated) peak() float64 { return floats.Norm(g.transport.Waveform.Volts, math.Inf(1)) }

// print gives the quanta to expect first, and then the model's by stage and by mode.
func (g generated) print(out io.Writer) {
	t := g.transport
	g.printMove(out, t.Duration)
	g.printBudget(out)
	g.printNominal(out)
	if g.job.Robust != (protocol.Robust{}) {
		fmt.Fprintf(out, "  There are at most %.3g within the job's errors in [robust].\n", t.WorstNbar)
	}
	if t.UncertainNbar > 0 {
		fmt.Fprintf(out, "  The uncertainty of the trap's fitted gains adds %.2g quanta on average.\n", t.UncertainNbar)
	}
	rows := []string{"Stage\tQuanta"}
	for _, s := range t.Stages {
		quanta := fmt.Sprintf("%.3g", s.Nbar)
		if math.IsInf(s.Nbar, 1) {
			quanta = "ion lost"
		}
		rows = append(rows, stageLabel(s.Name)+"\t"+quanta)
	}
	fmt.Fprintln(out)
	printColumns(out, rows)
	g.printModes(out)
	fmt.Fprintf(out, "\nThe electrodes miss the plan by at most %.2g N of force, %.3g%% of M in shape and %.3g%% in trace.\n",
		t.Misfit.Force, math.Round(1e5*t.Misfit.Curvature)/1e3, math.Round(1e5*t.Misfit.Trace)/1e3)
	fmt.Fprintf(out, "%d samples on %d electrodes, peaking at %.3g V.\n", t.Waveform.Len(), len(t.Waveform.Names), g.peak())
	g.printSearch(out)
}

// printSearch says what a search over the duration found.
func (g generated) printSearch(out io.Writer) {
	duration := units.Format(g.transport.Duration, units.Second)
	switch {
	case g.binding != nil:
		fmt.Fprintf(out, "Fastest: %s. Any shorter, the limit that binds is the %s: %s.\n", duration, g.binding.Constraint, g.binding.Reason)
	case g.sweep != nil:
		rows := []string{"Duration\tExpected quanta"}
		for _, s := range g.sweep {
			quanta := fmt.Sprintf("%.3g", s.Nbar)
			if math.IsInf(s.Nbar, 1) {
				quanta = "cannot be made"
			}
			rows = append(rows, units.Format(s.Duration, units.Second)+"\t"+quanta)
		}
		fmt.Fprintln(out)
		printColumns(out, rows)
		fmt.Fprintf(out, "\nColdest: %s.\n", duration)
	default:
		return
	}
	fmt.Fprintln(out, "Put this duration in the job before a dry run or an upload.")
}

type generateJSON struct {
	resultJSON
	WorstNbar float64     `json:"worst_nbar"`
	Uncertain float64     `json:"uncertain_nbar"`
	Duration  float64     `json:"duration_s"`
	Samples   int         `json:"samples"`
	Peak      float64     `json:"peak_v"`
	Stages    []stageJSON `json:"stages"`
	Misfit    struct {
		Force     float64 `json:"force_n"`
		Curvature float64 `json:"curvature"`
		Trace     float64 `json:"trace"`
	} `json:"misfit"`
	Limit protocol.Constraint `json:"binding_limit,omitempty"`
	Sweep []sweepJSON         `json:"sweep,omitempty"`
}

type sweepJSON struct {
	Duration float64 `json:"duration_s"`
	Nbar     orNull  `json:"lab_nbar"` // null if the move cannot be made
}

type stageJSON struct {
	Name protocol.StageName `json:"name"`
	Nbar orNull             `json:"nbar"` // null if an ion is lost
}

func (g generated) json() generateJSON {
	t := g.transport
	j := generateJSON{
		resultJSON: g.result.json(), WorstNbar: min(t.WorstNbar, math.MaxFloat64),
		Uncertain: t.UncertainNbar, Duration: t.Duration, Samples: t.Waveform.Len(), Peak: g.peak(),
	}
	j.Misfit.Force, j.Misfit.Curvature, j.Misfit.Trace = t.Misfit.Force, t.Misfit.Curvature, t.Misfit.Trace
	for _, s := range t.Stages {
		j.Stages = append(j.Stages, stageJSON{s.Name, orNull(s.Nbar)})
	}
	for _, s := range g.sweep {
		j.Sweep = append(j.Sweep, sweepJSON{s.Duration, orNull(s.Nbar)})
	}
	if g.binding != nil {
		j.Limit = g.binding.Constraint
	}
	return j
}
