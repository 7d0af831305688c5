package protocol

import (
	"context"
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/trust"
	"ionglide/internal/units"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// cautions lists reasons to trust a flight less than its quanta suggest.
func (j *Job) cautions(f *sim.Flight, period float64) (warnings []string) {
	switch has := func(kind electrodes.Kind) bool {
		return slices.ContainsFunc(j.Trap.Electrodes, func(e electrodes.Electrode) bool { return e.Kind == kind })
	}; {
	case has(electrodes.Pseudopotential):
		warnings = append(j.pseudopotentialCautions(f, "import the rf electrode's own potential to simulate the full rf"),
			"the trap has a ready pseudopotential, so the ion is simulated in that and not in the full rf field")
	case j.Pseudopotential:
		warnings = j.pseudopotentialCautions(f, "check without --pseudopotential")
	}
	if warning := j.Trap.FitWarning(j.Pseudopotential); warning != "" {
		warnings = append(warnings, warning)
	}
	if m := j.Move; m.NullCurvature && m.FinalAxialFreq == 0 && m.AxialFreq > 0 && math.Abs(f.Final.Freqs[0]/m.AxialFreq-1) > plan.FrequencyTolerance {
		warnings = append(warnings, fmt.Sprintf(`with curvature = "null" the last well's lowest mode is what the trap makes it: %s`, hertz(f.Final.Freqs[0])))
	}
	initial, final := f.Crystals()
	return slices.Concat(warnings, j.resonances(initial, final, period))
}

// offNull says where the rf null is, if a lone ion's end well misses it.
func (j *Job) offNull(f *sim.Flight) (warnings []string) {
	const noticeable = 1e-6 // m, for micromotion of some 100 nm at the usual q
	basis, err := electrodes.NewBasis(j.Trap, j.Ion)
	if err != nil || len(j.Ions) > 1 || !j.System().Oscillates() {
		return nil
	}
	for i, well := range []electrodes.Well{f.Initial, f.Final} {
		if null, err := basis.RFMinimum(well.Position, well.Axes[1], well.Axes[2]); err == nil && mat3.Dist(null, well.Position) > noticeable {
			warnings = append(warnings, fmt.Sprintf("the %s well is %s from the rf null at %s, so the ion has micromotion there; give its point as [x] alone to lie on the null",
				[]string{"first", "last"}[i], metres(mat3.Dist(null, well.Position)), units.FormatPoint(null)))
		}
	}
	return warnings
}

// madeInPseudopotential says so if a waveform is too hot in the full rf, but not in its average.
func (j *Job) madeInPseudopotential(ctx context.Context, p *Playback) []string {
	s := j.System()
	if !s.Oscillates() || p.WorstNbar <= j.Move.Ceiling() {
		return nil
	}
	s.Pseudopotential = true
	if quanta, err := quantaOf(ctx, &s, p.Played); err == nil && quanta <= j.Move.Ceiling() {
		return []string{fmt.Sprintf("the waveform leaves %.2g quanta in the pseudopotential, for which it seems to have been made, but up to %.3g in the full rf; generate it again", quanta, p.WorstNbar)}
	}
	return nil
}

// doubts lists reasons to doubt a forecast.
func (f *Forecast) doubts(j *Job) (warnings []string) {
	const rare = 1e-4 // of the apparatuses: an error of four standard deviations
	switch {
	case f.Lost > rare && !f.Typical:
		warnings = append(warnings, fmt.Sprintf("with the errors in [lab] an ion is lost or misplaced with a chance of %.2g%%, which the mean leaves out", 100*f.Lost))
	case f.Lost > rare && len(j.Ions) > 1: // one ion has too few draws to tell
		warnings = append(warnings, fmt.Sprintf("with a typical lab's errors an ion is lost or misplaced with a chance of %.2g%%; state yours in [lab], to design against them", 100*f.Lost))
	}
	if f.higherOrder() > 0.5 && f.StdError > 0.25*f.Nbar && f.Nbar > j.Move.Ceiling() {
		warnings = append(warnings, "the quanta to expect come mostly from rare, large errors, so their mean is uncertain and may be several times higher")
	}
	if f.NonGaussian > j.Move.Ceiling()/10 {
		warnings = append(warnings, fmt.Sprintf("the potential is anharmonic across the wave packet, so the Gaussian state misses about %.2g quanta", f.NonGaussian))
	}
	return warnings
}

// unfinished says so if the correction was cut short while it still mattered.
func (a attempt) unfinished(j *Job) []string {
	if a.smooth.Trial == nil || a.smooth.Status != trust.IterationLimit || a.smooth.Cost < j.Move.Ceiling()/100 {
		return nil
	}
	return []string{fmt.Sprintf("the correction stopped at its iteration limit with %.2g quanta, so a colder waveform may exist", a.smooth.Cost)}
}

// pseudopotentialCautions says where on a flight the pseudopotential is a poor model.
func (j *Job) pseudopotentialCautions(f *sim.Flight, advice string) (warnings []string) {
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
	if highest > electrodes.UnstableQ {
		warnings = append(warnings, fmt.Sprintf("Mathieu q reaches %.2f at %s, and stability ends near %.3f: the pseudopotential has a well where the rf holds no ion, so lower the rf amplitude or raise its frequency",
			highest, units.FormatPoint(where), electrodes.UnstableQ))
	} else if highest > electrodes.MaxMathieuQ {
		warnings = append(warnings, fmt.Sprintf("Mathieu q reaches %.2f at %s; above %g the pseudopotential is a poor model, so %s",
			highest, units.FormatPoint(where), electrodes.MaxMathieuQ, advice))
	}
	if shift > harmless {
		warnings = append(warnings, "the ion leaves the rf null, where the pseudopotential's force errs by about q² of itself; in the real rf field it may arrive far hotter, so "+advice)
	}
	return warnings
}
