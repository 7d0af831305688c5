package knob

import (
	"context"
	"math"
	"math/cmplx"

	"ionglide/dac"
	"ionglide/internal/parallel"
	"ionglide/sim"
)

// Component is one complex number of the final state. Its squared modulus is its
// share of the quanta, in the mean over the rf's phase.
type Component struct {
	Mode int // from 1 for the lowest
	// Partner is 0 for the mode's displacement ⟨a⟩. Otherwise this is the
	// squeezing of the mode with that one, which may be itself.
	Partner int
	// Sideband is the harmonic in the rf's phase. A force at Ω - ω excites a mode
	// too, by an amount that turns with that phase: sideband -1.
	Sideband int
}

// layout lists the components at each harmonic: displacements, then the first pairs of sim.Flight.AllResiduals.
func layout(modes, phases int) (list []Component) {
	for h := range phases {
		sideband := (h+phases/2)%phases - phases/2
		for m := 1; m <= modes; m++ {
			list = append(list, Component{m, 0, sideband})
		}
		for m := 1; m <= modes; m++ {
			list = append(list, Component{m, m, sideband})
		}
		if modes == 3 { // a crystal has too many pairs
			list = append(list, Component{1, 2, sideband}, Component{1, 3, sideband}, Component{2, 3, sideband})
		}
	}
	return list
}

// fly plays w in each of the systems.
func fly(ctx context.Context, systems []sim.System, w *dac.Waveform) ([]*sim.Flight, error) {
	flights := make([]*sim.Flight, len(systems))
	return flights, parallel.Each(len(systems), func(i int) (err error) {
		flights[i], err = systems[i].RecordContext(ctx, w)
		return err
	})
}

// fourier returns the weight in a component of the residuals of one of the systems.
func (p *Panel) fourier(c Component, phase int) complex128 {
	return cmplx.Rect(1/float64(len(p.systems)), -float64(c.Sideband)*p.systems[phase].Phase)
}

// analyse returns the components of flights at each phase.
func (p *Panel) analyse(flights []*sim.Flight) []complex128 {
	values, each := make([]complex128, len(p.Components)), len(p.Components)/len(flights)
	for phase, f := range flights {
		r := f.AllResiduals()
		for i, c := range p.Components {
			z := complex(r[2*(i%each)], r[2*(i%each)+1])
			if c.Partner == c.Mode { // from sinh r cosh r to sinh r
				z *= complex(math.Sqrt(2/(1+math.Hypot(1, 2*cmplx.Abs(z)))), 0)
			}
			values[i] += p.fourier(c, phase) * z
		}
	}
	return values
}
