package report

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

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
	Nbar      float64
	Tiles     []tile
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
	job, result := run.Job, run.Playback.Result
	v := verdict{
		Job: filepath.Base(job.Path), Nbar: result.Nbar, Warnings: run.Warnings, Stages: stageBars(run),
		Move: fmt.Sprintf("%s moved %s in %s", cmp.Or(job.Ion.Name, "an ion"),
			length(routeLength(job.Move)), quantity(job.Move.Duration, units.Second)),
		Status: "cold", Headline: "The simulated ion arrives cold",
	}
	switch {
	case !(result.Nbar <= run.Job.Move.Ceiling()):
		v.Status, v.Headline = "hot", "The simulated ion arrives hot"
	case len(run.Warnings) > 0:
		v.Status, v.Headline = "caution", v.Headline+", with warnings"
	}
	quanta := tile{"Quanta", number(result.Nbar), fmt.Sprintf("limit %s\nground-state fidelity %.6f", number(run.Job.Move.Ceiling()), result.Fidelity)}
	if run.Transport != nil && job.Robust != (protocol.Robust{}) {
		quanta.Note += "\nup to " + number(run.Transport.WorstNbar) + " within the job's errors"
	}
	if run.Transport != nil && run.Transport.UncertainNbar > 0 {
		quanta.Note += "\nthe gains' uncertainty adds " + rounded(run.Transport.UncertainNbar, 2) + " on average"
	}
	peak, headroom := voltageTiles(run)
	v.Tiles = []tile{quanta, peak, headroom, toleranceTile(run.Tolerances)}
	if v.Status == "hot" {
		v.Tiles[3].Value, v.Tiles[3].Note = "none", "over the limit even without an error"
	}
	return v
}

func routeLength(m protocol.Move) (total float64) {
	from := m.From
	for _, to := range append(slices.Clone(m.Via), m.To) {
		total, from = total+mat3.Dist(from, to), to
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
		bar := stageBar{run.StageLabels[s.Name], "ion lost", int(100 * max(0.01, min(1, share))), s.Nbar <= run.Job.Move.Ceiling()}
		if !math.IsInf(s.Nbar, 1) {
			bar.Value = number(s.Nbar)
		}
		bars = append(bars, bar)
	}
	return bars
}

// setup lists what was simulated, so that the page can stand alone in a lab book.
func setup(run Run) [][2]string {
	job, w := run.Job, run.Playback.Played
	trap := fmt.Sprintf("%d dc electrodes", len(w.Names))
	if rf := job.Trap.RF; rf.Freq > 0 {
		trap += fmt.Sprintf("; rf of %s at %s", quantity(rf.Amplitude, units.Volt), quantity(rf.Freq, units.Hertz))
	}
	var stages []string
	for _, pole := range job.Filter.Poles {
		stages = append(stages, "a pole at "+quantity(pole, units.Hertz))
	}
	if b := job.Filter.Butterworth; b.Order > 0 {
		stages = append(stages, fmt.Sprintf("Butterworth of order %d at %s", b.Order, quantity(b.Cutoff, units.Hertz)))
	}
	return [][2]string{
		{"Job", job.Path},
		{"Waveform", fmt.Sprintf("%s: %d samples, %s apart", run.Waveform, w.Len(), quantity(w.Period, units.Second))},
		{"Ion", strings.TrimPrefix(job.Ion.Name+", ", ", ") + quantity(job.Ion.Mass, units.Kilogram) + ", " + quantity(job.Ion.Charge, units.Coulomb)},
		{"Trap", trap},
		{"First well", point(run.Playback.Initial.Position)},
		{"Last well", point(run.Playback.Final.Position)},
		{"DAC", fmt.Sprintf("%s, %d bits from %s to %s", job.DAC.Model, job.DAC.Bits, quantity(job.DAC.Low, units.Volt), quantity(job.DAC.High, units.Volt))},
		{"Filter", cmp.Or(strings.Join(stages, ", "), "none")},
	}
}
