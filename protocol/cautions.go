package protocol

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

// cautions lists reasons to trust a flight less than its quanta suggest.
func (j *Job) cautions(f *sim.Flight, period float64) (warnings []string) {
	warnings = j.pseudopotentialCautions(f)
	if m := j.Move; m.NullCurvature && m.FinalAxialFreq == 0 && m.AxialFreq > 0 && math.Abs(f.Final.Freqs[0]/m.AxialFreq-1) > frequencyTolerance {
		warnings = append(warnings, fmt.Sprintf(`with curvature = "null" the last well's lowest mode is what the trap makes it: %s`, hertz(f.Final.Freqs[0])))
	}
	return append(warnings, j.resonances(f, period)...)
}

// resonances lists the modes on which the DAC's update rate, or a harmonic of it, sits.
func (j *Job) resonances(f *sim.Flight, period float64) (warnings []string) {
	// A drive that lasts for the move is resonant over a width of one over its duration.
	rate := 1 / period
	width := min(1/j.Move.Duration, rate/8)
	for mode := range 3 {
		lo, hi := min(f.Initial.Freqs[mode], f.Final.Freqs[mode]), max(f.Initial.Freqs[mode], f.Final.Freqs[mode])
		if harmonic := max(1, math.Ceil((lo-width)/rate)); harmonic*rate <= hi+width {
			warnings = append(warnings, fmt.Sprintf("harmonic %.0f of the DAC's update rate, %s, sits on mode %d (%s), so its steps drive the ion resonantly",
				harmonic, hertz(harmonic*rate), mode+1, hertz(f.Final.Freqs[mode])))
		}
	}
	return warnings
}

// pseudopotentialCautions says where on a flight the pseudopotential is a poor model.
func (j *Job) pseudopotentialCautions(f *sim.Flight) (warnings []string) {
	// The pseudopotential's force errs by about q² of itself. That matters once
	// it would shift even the stiffest mode by a few widths of the packet.
	const harmless = 30e-9 // m
	basis, err := electrodes.NewBasis(j.Trap, j.Ion)
	if err != nil {
		return nil
	}
	var (
		local          electrodes.Local
		highest, shift float64
		where          mat3.Vec
	)
	for i := 0; i < f.Len(); i += 1 + f.Len()/128 {
		at := f.At(i).Position
		q, err := basis.MathieuQ(at)
		if err != nil || basis.LocalTo(&local, at, electrodes.Gradient) != nil {
			continue
		}
		if q > highest {
			highest, where = q, at
		}
		shift = max(shift, q*q*math.Abs(j.Ion.Charge/j.Ion.Mass)*mat3.Norm(local.Pseudo.Gradient)/omegaSquared(f.Final.Freqs[2]))
	}
	if highest > electrodes.MaxMathieuQ {
		warnings = append(warnings, fmt.Sprintf("Mathieu q reaches %.2f at %s; above %g the pseudopotential is a poor model, so check with dry-run --full-rf",
			highest, units.FormatPoint(where), electrodes.MaxMathieuQ))
	}
	if shift > harmless {
		warnings = append(warnings, "the ion leaves the rf null, where the pseudopotential's force errs by about q² of itself; in the real rf field it may arrive far hotter, so check with dry-run --full-rf")
	}
	return warnings
}
