package sim

import (
	"ionglide/internal/units"
)

// cubicMeter estimates the quanta that a Gaussian state leaves out, from the
// cubic term of the potential across the packet, in first-order perturbation theory.
//
// With Z a mode's complex solution, T the third derivatives and Σ the sum of
// |Z⟩⟨Z| over the modes, one quantum is made with the amplitude ∫ T(Z, Σ) dt / 2
// and three in one mode with ∫ T(Z, Z, Z) dt / √6, both times √(ħ/8m).
type cubicMeter struct {
	model      *model
	one, three []complex128 // by mode
	site       site
}

func (m *model) newCubicMeter() *cubicMeter {
	return &cubicMeter{model: m, one: make([]complex128, m.width()/2), three: make([]complex128, m.width()/2)}
}

func (c *cubicMeter) add(s *step) {
	w := c.model.width()
	for at := range c.site.each(c.model, s, 1) {
		strength := complex(at.strength/gaussWeight[1], 0) // the middle node stands for the whole step
		var spread [6]float64
		for a := range w {
			x := column(at.x, w, a)
			for i, v := range [6]float64{x[0] * x[0], x[1] * x[1], x[2] * x[2], 2 * x[0] * x[1], 2 * x[0] * x[2], 2 * x[1] * x[2]} {
				spread[i] += v
			}
		}
		for mode := range c.one {
			var z [3]complex128
			for k := range z {
				z[k] = complex(at.x[k*w+2*mode], at.x[k*w+2*mode+1])
			}
			square := [6]complex128{z[0] * z[0], z[1] * z[1], z[2] * z[2], 2 * z[0] * z[1], 2 * z[0] * z[2], 2 * z[1] * z[2]}
			for k := range z {
				var mean, re, im float64
				for i, t := range at.third[6*k:][:6] {
					mean, re, im = mean+t*spread[i], re+t*real(square[i]), im+t*imag(square[i])
				}
				c.one[mode] += strength * z[k] * complex(mean, 0)
				c.three[mode] += strength * z[k] * complex(re, im)
			}
		}
	}
}

func (c *cubicMeter) quanta() (sum float64) {
	for mode := range c.one {
		sum += abs2(c.one[mode])/4 + 3*abs2(c.three[mode])/6
	}
	return sum * units.HBar / (8 * c.model.mass())
}
