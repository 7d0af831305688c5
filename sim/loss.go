package sim

import (
	"context"
	"errors"
	"fmt"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// LostError says that the ion left the trap.
type LostError struct {
	Time     float64
	Position [3]float64
	Err      error // how it was noticed
	// Flight is what was recorded up to the loss, for its points alone. It is nil for a run that records nothing.
	Flight *Flight
	// Misplaced is set if every ion is held, but in the wrong order or the wrong well. Err then says where.
	Misplaced bool
}

func (e *LostError) Error() string {
	if e.Misplaced {
		return e.Err.Error()
	}
	return fmt.Sprintf("the ion is lost at %s, near %s: %v",
		units.Format(e.Time, units.Second), units.FormatPoint(e.Position), e.Err)
}

func (e *LostError) Unwrap() error { return e.Err }

// keepInLoss puts a recorded flight into the *LostError that ended it, if one did.
func (f *Flight) keepInLoss(err error) error {
	if lost, ok := errors.AsType[*LostError](err); ok && f.track != nil {
		lost.Flight = f
	}
	return err
}

// IsLoss reports whether a simulation failed because the waveform does not keep its ions, or never holds them.
func IsLoss(err error) bool {
	_, lost := errors.AsType[*LostError](err)
	return lost || errors.Is(err, electrodes.ErrNoWell) || errors.Is(err, ErrUnstable)
}

var (
	errAdrift = errors.New("the last row has no well there to hold it")
	errTooHot = errors.New("it is too hot to stay in one well")
)

// staysIn follows hot ions for a few more periods, since they may merely be passing over their wells.
func (p *player) staysIn(ctx context.Context, c *electrodes.Crystal, swing float64) error {
	const (
		harmonic = 2e-6 // m; an ion that swings less is taken to be bound
		periods  = 2
		longest  = 100 // periods of the fastest mode, for a well that hardly confines
		looks    = 5
		same     = 1e-7 // m between two searches that found one well
	)
	if swing < harmonic {
		return nil
	}
	for _, mode := range c.Modes {
		if len(c.Ions) == 1 && p.clearsBarrier(c.Positions[0], mode.Vector[0]) {
			return p.lost(errTooHot)
		}
	}
	for range looks {
		if err := p.coastFor(ctx, min(periods/c.Modes[0].Freq, longest/c.Modes[len(c.Modes)-1].Freq)/looks); err != nil {
			return err
		}
		now, err := electrodes.FindCrystal(p.system.Trap, c.Ions, p.input(), p.secular().positions())
		if err != nil {
			return p.lost(errAdrift)
		}
		for i, at := range now.Positions {
			if mat3.Dist(at, c.Positions[i]) > same {
				return p.lost(errTooHot)
			}
		}
	}
	return nil
}

// clearsBarrier reports whether the ion's motion along one axis of a well has
// the energy to get over the potential on that line, to either side.
func (p *player) clearsBarrier(well, axis mat3.Vec) bool {
	var local electrodes.Local
	ion, now := p.model.ions[0], p.secular()
	height := func(s float64) (float64, bool) {
		if p.bases[0].LocalTo(&local, mat3.AddScaled(well, s, axis), electrodes.Potential) != nil {
			return 0, false
		}
		return ion.Charge / ion.Mass * local.TotalPotential(p.input()), true
	}
	speed := mat3.Dot(*now.velocity(0), axis)
	energy, known := height(mat3.Dot(mat3.Sub(*now.position(0), well), axis))
	energy += speed * speed / 2
	for _, side := range []float64{1, -1} {
		before, _ := height(0)
		for s := 1e-6; known && s < escaped; s *= 1.1 {
			now, inside := height(side * s)
			if !inside || now > energy { // where the field is not known, the coasting tells
				break
			}
			if now < before {
				return true
			}
			before = now
		}
	}
	return false
}
