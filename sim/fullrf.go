package sim

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/internal/units"
)

// ErrUnstable marks voltages at which the rf does not hold the ion, although
// the pseudopotential has a well.
var ErrUnstable = errors.New("outside the first region of Mathieu stability")

// RFRun is a waveform's outcome in the oscillating field, at one phase of the rf.
//
// Its wells describe the periodic motion of an ion as cold as can be: the mean
// position, and the exact secular frequencies. Their axes are not quite
// orthogonal unless the rf and the dc curvature share theirs.
type RFRun struct {
	Result
	Phase       float64    // the rf is Amplitude cos(Ωt + Phase)
	Micromotion float64    // how far the rf drives the ion from the final well's position, in metres
	Lost        *LostError // if not nil, Nbar is +Inf and the rest of Result is empty
}

// maxPhases bounds the runs of FullRF.
const maxPhases = 1000

// FullRF plays w in the oscillating rf field in place of the pseudopotential,
// at so many evenly spaced phases of the rf, on all cores.
//
// The ion starts in the Floquet ground state of the first row, and its quanta
// are counted against that of the last row, so micromotion is not heat. A lost
// ion is a result. If the first row is unstable, the error wraps ErrUnstable.
func (s System) FullRF(ctx context.Context, w *dac.Waveform, phases int) ([]RFRun, error) {
	switch {
	case phases < 1 || phases > maxPhases:
		return nil, input.Errorf("", 0, "the full rf takes from 1 to %d phases, not %d", maxPhases, phases)
	case s.has(electrodes.Pseudopotential):
		return nil, input.Errorf("", 0, "the trap has a ready pseudopotential, from which the rf field cannot be recovered; "+
			`the full rf needs the rf electrode's own potential, with kind = "rf"`)
	case !s.has(electrodes.RF):
		return nil, input.Errorf("", 0, "the trap has no rf electrode, so there is no rf field to simulate")
	}
	runs := make([]RFRun, phases)
	err := parallel.Each(phases, func(i int) error {
		run := &runs[i]
		run.Phase = 2 * math.Pi * float64(i) / float64(phases)
		err := s.flyInRF(ctx, w, run)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if lost, ok := errors.AsType[*LostError](err); ok {
			*run = RFRun{Result: Result{Nbar: math.Inf(1)}, Phase: run.Phase, Lost: lost}
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return runs, nil
}

// flyInRF fills in a run whose phase is set.
func (s System) flyInRF(ctx context.Context, w *dac.Waveform, run *RFRun) error {
	p, pseudo, err := s.launch(w)
	if err != nil {
		return err
	}
	freq := s.Trap.RF.Freq
	p.driveWith(rfDrive{ctx, 2 * math.Pi * freq, run.Phase})
	if span := float64(w.Len())*w.Period + p.filter.Settling(1e-9); span*p.rate/maxPhase > maxSteps {
		return input.Errorf("", 0, "the waveform and its filter take %s, or %.2g periods of the rf; the full rf stops at %.2g",
			units.Format(span, units.Second), span*freq, maxSteps*maxPhase/(2*math.Pi))
	}
	initial, err := p.orbit(pseudo, 0)
	if err != nil {
		return fmt.Errorf("the first row holds no ion in the full rf: %w", err)
	}
	p.state = initial.ground
	if err := p.play(); err != nil {
		return err
	}
	if pseudo, err = p.basis.Well(p.input, p.state.x); err != nil {
		return p.lost(err)
	}
	final, err := p.orbit(pseudo, p.time-float64(w.Len()-1)*w.Period)
	if err != nil {
		return p.lost(err)
	}
	run.Result, _ = measure(&p.state, &final.ground, s.Ion.Mass)
	run.Initial, run.Final, run.Micromotion = initial.well, final.well, final.micromotion
	for i := range run.Modes {
		run.Modes[i].Freq = final.well.Freqs[i]
	}
	return p.staysIn(pseudo, run.swing(s.Ion.Mass))
}

// rfDrive is the rf as a player meets it. Runs are long, so it also carries their context.
type rfDrive struct {
	ctx          context.Context
	omega, phase float64
}

func (p *player) driveWith(d rfDrive) { p.drive, p.rate = &d, d.omega }

// replace puts the rf potential at time t in the place of the pseudopotential.
func (d *rfDrive) replace(l *electrodes.Local, t float64) error {
	now := math.Cos(d.omega*t + d.phase)
	l.Pseudo.Gradient, l.Pseudo.Hessian = mat3.Scale(now, l.RF.Gradient), mat3.ScaleMat(now, l.RF.Hessian)
	return d.ctx.Err()
}
