package report

import (
	"cmp"
	"fmt"
	"strings"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/dac"
	"ionglide/internal/units"
)

// setup lists what was simulated, so that the page can stand alone in a lab book.
func setup(run Run) [][2]string {
	job, w := run.Job, run.Playback.Played
	trap := fmt.Sprintf("%d dc electrodes", len(w.Names))
	if rf := job.Trap.RF; rf.Freq > 0 {
		trap += fmt.Sprintf("; rf of %s at %s", quantity(rf.Amplitude, units.Volt), quantity(rf.Freq, units.Hertz))
	}
	rows := [][2]string{
		{"Job", job.Path},
		{"Waveform", fmt.Sprintf("%s: %d samples, %s apart", run.Waveform, w.Len(), quantity(w.Period, units.Second))},
	}
	for i, named := range outcome.Ions(job) {
		ion := named.Ion
		text := strings.TrimPrefix(ion.Name+", ", ", ") + quantity(ion.Mass, units.Kilogram) + ", " + quantity(ion.Charge, units.Coulomb)
		if run.Lost == nil {
			initial, final := run.Playback.Crystals()
			text += "; from " + point(initial.Positions[i]) + " to " + point(final.Positions[i])
		}
		rows = append(rows, [2]string{outcome.Plural(job, "Ion", "Ion "+named.Name), text})
	}
	filter := filterWords(job.Filter)
	if n := len(job.Filters); n > 0 {
		filter += fmt.Sprintf("; %d of the electrodes have their own", n)
	}
	return append(rows,
		[2]string{"Trap", trap},
		[2]string{"DAC", fmt.Sprintf("%s, %d bits from %s to %s", job.DAC.Model, job.DAC.Bits, quantity(job.DAC.Low, units.Volt), quantity(job.DAC.High, units.Volt))},
		[2]string{"Filter", filter},
		[2]string{"Model", "a Gaussian state in " + outcome.Model(job).Words() + ", starting in the ground state"},
	)
}

func filterWords(f dac.Filter) string {
	var stages []string
	for _, pole := range f.Poles {
		stages = append(stages, "a pole at "+quantity(pole, units.Hertz))
	}
	if b := f.Butterworth; b.Order > 0 {
		stages = append(stages, fmt.Sprintf("Butterworth of order %d at %s", b.Order, quantity(b.Cutoff, units.Hertz)))
	}
	return cmp.Or(strings.Join(stages, ", "), "none")
}
