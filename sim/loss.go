package sim

import (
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
}

func (e *LostError) Error() string {
	return fmt.Sprintf("the ion is lost at %s, near %s: %v",
		units.Format(e.Time, units.Second), units.FormatPoint(e.Position), e.Err)
}

func (e *LostError) Unwrap() error { return e.Err }

var (
	errAdrift = errors.New("the last row has no well there to hold it")
	errTooHot = errors.New("it is too hot to stay in one well")
)

// staysIn follows a hot ion for a few more periods, since it may merely be passing over the well.
func (p *player) staysIn(well electrodes.Well, swing float64) error {
	const (
		harmonic = 2e-6 // m; an ion that swings less is taken to be bound
		periods  = 2
		longest  = 100 // periods of the fastest mode, for a well that hardly confines
		looks    = 5
	)
	if swing < harmonic {
		return nil
	}
	for _, axis := range well.Axes {
		if p.clearsBarrier(well, axis) {
			return p.lost(errTooHot)
		}
	}
	for range looks {
		if err := p.hold(min(periods/well.Freqs[0], longest/well.Freqs[2])/looks, false); err != nil {
			return err
		}
		now, err := p.basis.Well(p.input, p.state.x)
		if err != nil {
			return p.lost(errAdrift)
		}
		if mat3.Dist(now.Position, well.Position) > 1e-7 {
			return p.lost(errTooHot)
		}
	}
	return nil
}

// clearsBarrier reports whether the ion's motion along one axis of a well has
// the energy to get over the potential on that line, to either side.
func (p *player) clearsBarrier(well electrodes.Well, axis mat3.Vec) bool {
	height := func(s float64) (float64, bool) {
		if p.basis.LocalTo(&p.local, mat3.AddScaled(well.Position, s, axis), electrodes.Potential) != nil {
			return 0, false
		}
		return p.qm * p.local.TotalPotential(p.input), true
	}
	speed := mat3.Dot(p.state.v, axis)
	energy, known := height(mat3.Dot(mat3.Sub(p.state.x, well.Position), axis))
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
