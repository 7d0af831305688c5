package protocol

import (
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol/internal/plan"
)

// Constraint names what stops a job.
type Constraint string

// The constraints.
const (
	ConstraintConfinement  Constraint = "confinement"
	ConstraintRange        Constraint = "voltage range"
	ConstraintSlew         Constraint = "slew rate"
	ConstraintFilter       Constraint = "filter"
	ConstraintResolution   Constraint = "resolution"
	ConstraintSamplePeriod Constraint = "sample period"
	ConstraintMemory       Constraint = "memory"
	ConstraintElectrodes   Constraint = "electrodes"
	ConstraintRobustness   Constraint = "robustness"
	ConstraintDuration     Constraint = "duration"
)

// LimitError says that a sound job cannot be met.
type LimitError struct {
	Constraint Constraint // the one that binds
	Reason     string
	Advice     string // what to change
}

func (e *LimitError) Error() string {
	return fmt.Sprintf("the job cannot be met: %s\n  binding limit: %s\n  to mend it: %s", e.Reason, e.Constraint, e.Advice)
}

// maxUnknowns bounds samples × electrodes, each of which takes about a kilobyte to correct.
const maxUnknowns = 5_000_000

// checkRows refuses a move that the DAC has too few or too many samples for.
func (g *maker) checkRows() error {
	spec, rows := g.job.DAC, g.job.rows()
	if n := g.basis.Len(); rows*n > maxUnknowns {
		return input.KeyErrorf("", "move.duration", "%d samples of %s on %d electrodes are more than the limit of %d voltages in a generated waveform",
			rows, seconds(spec.Period), n, maxUnknowns)
	}
	if rows < 3 {
		return &LimitError{ConstraintSamplePeriod,
			fmt.Sprintf("move.duration, %s, is less than one sample of %s", seconds(g.job.Move.Duration), seconds(spec.Period)),
			"lengthen move.duration or shorten dac.sample_period"}
	}
	if spec.Memory > 0 && rows > spec.Memory {
		return &LimitError{ConstraintMemory,
			fmt.Sprintf("the move takes %d samples, and the DAC holds %d", rows, spec.Memory),
			fmt.Sprintf("shorten move.duration to %s, or lengthen dac.sample_period", seconds(float64(spec.Memory-2)*spec.Period))}
	}
	return nil
}

// pinned names the channels that reach an end of their range in w, and those that reach their slew limit.
func (g *maker) pinned(w *dac.Waveform) (atRange, atSlew []string) {
	for _, ch := range g.channels {
		var ranged, slewed bool
		margin := 1 + 1e-4*float64(ch.high-ch.low)
		for k := range w.Len() {
			code := ch.code(w.Row(k)[ch.electrodes[0]])
			ranged = ranged || code < float64(ch.low)+margin || code > float64(ch.high)-margin
			slewed = slewed || k > 0 && math.Abs(code-ch.code(w.Row(k - 1)[ch.electrodes[0]])) > 0.79*ch.smoothStep()
		}
		if ranged && !ch.held() {
			atRange = append(atRange, ch.names[0])
		}
		if slewed {
			atSlew = append(atSlew, ch.names[0])
		}
	}
	return atRange, atSlew
}

// diagnose says which limit kept an attempt from meeting the job.
func (g *maker) diagnose(a *attempt) error {
	reason, most := strings.Join(a.faults, "; "), g.job.Move.Ceiling()
	w := a.plan.Filtered
	if a.smooth != nil {
		w = a.smooth.wave
		if f := a.smooth.flights[0]; g.job.pathFaults(f) == nil {
			if a.smooth.cost < most/2 && (a.final == nil || a.final.worst() > most) {
				return &LimitError{ConstraintResolution,
					fmt.Sprintf("%s; before rounding to the DAC's codes it has %.2g", reason, f.Nbar),
					"raise dac.bits, narrow dac.range, or raise move.max_quanta"}
			}
			if len(g.systems) > 1 {
				return &LimitError{ConstraintRobustness, reason, "make the errors in [robust] smaller, lengthen move.duration, or raise move.max_quanta"}
			}
		}
	}
	if at := a.plan.OffNull; at != nil {
		return &LimitError{ConstraintConfinement, fmt.Sprintf("%s; the path runs far from any rf null at %s", reason, units.FormatPoint(*at)),
			"add move.via points along the rf null, such as the centre of a junction"}
	}
	peak, slew, err := a.plan.Demand()
	if err != nil {
		return err
	}
	atRange, atSlew := g.pinned(w)
	bare, _ := g.pinned(a.plan.Ideal)
	misfit := a.plan.Misfit.Force / (g.job.Ion.Mass * omegaSquared(max(g.job.Move.AxialFreq, 1e5)))
	var resonant []string
	if a.smooth != nil {
		resonant = g.job.resonances(a.smooth.flights[0], g.job.DAC.Period)
	}
	takes := "" // the correction can need more than the plan, which then says nothing
	if a.plan.Limited && peak > floats.Norm(a.plan.Filtered.Volts, math.Inf(1)) {
		takes = fmt.Sprintf(", where the plan would take about %.3g V", peak)
	}
	switch rows := g.job.rows(); {
	case atSlew != nil:
		return &LimitError{ConstraintSlew,
			fmt.Sprintf("%s; the slew limit is reached on %s, and the plan would take about %s", reason, plan.SomeOf(atSlew), units.Format(slew, units.VoltPerSecond)),
			"lengthen move.duration or raise the slew limit"}
	case atRange != nil && bare == nil && g.filter.Order > 0:
		return &LimitError{ConstraintRange,
			fmt.Sprintf("%s; driving the filter this fast reaches the voltage limit on %s%s", reason, plan.SomeOf(atRange), takes),
			"lengthen move.duration, widen dac.range, or raise the filter's cut-off"}
	case atRange != nil:
		return &LimitError{ConstraintRange,
			fmt.Sprintf("%s; the voltage limit is reached on %s%s", reason, plan.SomeOf(atRange), takes),
			"lengthen move.duration, widen dac.range, or lower the axial frequency"}
	case resonant != nil:
		return &LimitError{ConstraintSamplePeriod, reason + "; " + resonant[0], "change dac.sample_period, or the trap's frequencies"}
	case rows < 12 || g.lines != nil && len(g.lines) < 6:
		return &LimitError{ConstraintSamplePeriod,
			fmt.Sprintf("%s; the DAC has only %d updates in the move", reason, rows-1),
			"lengthen move.duration or shorten dac.sample_period"}
	case misfit > wellTolerance:
		return &LimitError{ConstraintElectrodes,
			fmt.Sprintf("%s; on the way the electrodes miss the force by enough to shift the well %s", reason, metres(misfit)),
			"keep the path among the electrodes with move.via, free tied and held electrodes, or lengthen move.duration"}
	case g.filter.Delay() > g.job.Move.Duration/10:
		return &LimitError{ConstraintFilter,
			fmt.Sprintf("%s; the filter delays the voltages by %s", reason, seconds(g.filter.Delay())),
			"lengthen move.duration or raise the filter's cut-off"}
	}
	return &LimitError{ConstraintDuration, reason, "lengthen move.duration, or raise move.max_quanta"}
}
