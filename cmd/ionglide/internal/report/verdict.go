package report

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// verdict is the top of the page.
type verdict struct {
	Job, Move string
	Status    string // "cold", "caution" or "hot"
	Headline  string
	Cause     string // of a loss
	Nbar      float64
	Tiles     []tile
	Budget    *budget
	Warnings  []string
	Stages    []stageBar
}

type tile struct{ Label, Value, Note string }

type stageBar struct {
	Label, Value string
	Percent      int // of the bar's full length
	Cold         bool
}

func newVerdict(run Run) verdict {
	v := verdict{Job: filepath.Base(run.Job.Path), Move: moveWords(run), Warnings: run.Warnings, Stages: stageBars(run), Budget: newBudget(run)}
	v.Status, v.Headline = judge(run)
	peak, headroom := voltageTiles(run)
	if lost := run.Lost; lost != nil {
		v.Cause = lost.Err.Error()
		v.Cause = strings.ToUpper(v.Cause[:1]) + v.Cause[1:] + "."
		v.Nbar, v.Tiles = math.Inf(1), []tile{{"Noticed at", quantity(lost.Time, units.Second), "near " + point(lost.Position)}, peak, headroom}
		return v
	}
	v.Nbar, v.Tiles = run.Playback.Nbar, []tile{expectedTile(run), nominalTile(run), peak, headroom, toleranceTile(run.Tolerances)}
	if !(run.Tolerances.Nbar < run.Job.Move.Ceiling()) {
		v.Tiles[4].Value, v.Tiles[4].Note = "none", "over the limit even without an error"
	}
	return v
}

// judge is green only if the quanta to expect in the lab are under the limit.
func judge(run Run) (status, headline string) {
	f, most := run.Forecast, run.Job.Move.Ceiling()
	arrives := outcome.Plural(run.Job, "The simulated ion arrives", "The simulated ions arrive")
	switch {
	case run.Lost != nil:
		return "hot", outcome.Plural(run.Job, "The simulated ion is lost", "The simulated ions do not reach their wells")
	case !(run.Playback.WorstNbar <= most):
		return "hot", arrives + " hot, even without errors"
	case f == nil:
		return "caution", arrives + " cold without errors, but there is no forecast for the lab"
	case f.Typical && !(f.Nbar <= most):
		return "caution", "Expect " + number(f.Nbar) + " quanta in a typical apparatus: cold only without errors"
	case !(f.Nbar <= most):
		return "hot", "Expect " + number(f.Nbar) + " quanta in your apparatus: above the limit"
	}
	if headline = arrives + " cold in your apparatus"; f.Typical {
		headline = arrives + " cold in a typical apparatus"
	}
	if len(run.Warnings) > 0 || f.Lost > 0 {
		return "caution", headline + ", with warnings"
	}
	return "cold", headline
}

func moveWords(run Run) string {
	job := run.Job
	duration := job.Move.Duration
	if run.Transport != nil {
		duration = run.Transport.Duration
	}
	way := "moved " + length(routeLength(job))
	if len(job.Ions) > 1 {
		way = outcome.Rearrangement(job)
	}
	return fmt.Sprintf("%s %s in %s", outcome.Species(job), way, quantity(duration, units.Second))
}

func nominalTile(run Run) tile {
	job, p := run.Job, run.Playback
	t := tile{"Without errors", number(p.Nbar), fmt.Sprintf("fidelity %.6f", p.Fidelity)}
	if outcome.Model(job) == outcome.FullRF && job.TriggerPhase == nil {
		t.Note = "worst rf phase " + number(p.WorstNbar) + "\n" + t.Note
	}
	if run.Transport != nil && job.Robust != (protocol.Robust{}) {
		t.Note += "\nup to " + number(run.Transport.WorstNbar) + " within [robust]"
	}
	if run.Transport != nil && run.Transport.UncertainNbar > 0 {
		t.Note += "\nthe gains' uncertainty adds " + rounded(run.Transport.UncertainNbar, 2) + " on average"
	}
	return t
}

func routeLength(job *protocol.Job) (total float64) {
	points := jobPoints(job)
	for i, to := range points[1:] {
		total += mat3.Dist(points[i], to)
	}
	return total
}

// voltageTiles finds the largest voltage, and the nearest that an electrode
// which is free to move comes to the DAC's range or to its own.
func voltageTiles(run Run) (peak, headroom tile) {
	w := run.Playback.Played
	peak, headroom = tile{Label: "Peak voltage"}, tile{"Headroom", "none needed", "every electrode is held"}
	largest, least := -1.0, math.Inf(1)
	for e, name := range w.Names {
		low, high := w.Volts[e], w.Volts[e]
		for k := range w.Len() {
			low, high = min(low, w.Row(k)[e]), max(high, w.Row(k)[e])
		}
		scale := run.Job.DAC.Scale(name)
		floor, ceiling := scale.Low, scale.High()
		if own := run.Job.Wiring.Limits[name]; own.Low < own.High {
			floor, ceiling = max(floor, own.Low), min(ceiling, own.High)
		}
		_, held := run.Job.Wiring.Held[name]
		for _, side := range []struct{ volts, limit, room float64 }{{high, ceiling, ceiling - high}, {low, floor, low - floor}} {
			if math.Abs(side.volts) > largest {
				largest, peak.Value, peak.Note = math.Abs(side.volts), number(side.volts)+" V", "on "+name
			}
			if side.room < least && !held {
				least, headroom.Value = side.room, number(side.room)+" V"
				headroom.Note = fmt.Sprintf("on %s\nto its limit of %s V", name, number(side.limit))
			}
		}
	}
	steepest := 0.0
	for i := len(w.Names); i < len(w.Volts); i++ {
		steepest = max(steepest, math.Abs(w.Volts[i]-w.Volts[i-len(w.Names)]))
	}
	peak.Note += "\nsteepest step " + quantity(steepest/w.Period, units.VoltPerSecond)
	return peak, headroom
}

func toleranceTile(all *sim.Tolerances) tile {
	relative := slices.DeleteFunc(slices.Concat(all.Common, all.Electrodes), func(t sim.Tolerance) bool { return !t.Source.Relative() })
	t := slices.MinFunc(relative, func(a, b sim.Tolerance) int { return cmp.Compare(a.Size(), b.Size()) })
	return tile{"Tightest tolerance", strings.Replace(bound(t, t.Size()), "+", "±", 1), fmt.Sprintf("%s\nto stay under %s quanta", sourceName(t), number(all.Limit))}
}

// stageBars draws the stages' quanta on a logarithmic scale.
func stageBars(run Run) (bars []stageBar) {
	if run.Transport == nil {
		return nil
	}
	const lowest, highest = -12, 8 // decades
	for _, s := range run.Transport.Stages {
		share := (math.Log10(max(s.Nbar, 0)) - lowest) / (highest - lowest)
		bar := stageBar{cmp.Or(run.StageLabels[s.Name], string(s.Name)), "ion lost", int(100 * max(0.01, min(1, share))), s.Nbar <= run.Job.Move.Ceiling()}
		if !math.IsInf(s.Nbar, 1) {
			bar.Value = number(s.Nbar)
		}
		bars = append(bars, bar)
	}
	return bars
}
