package electrodes

import (
	"errors"

	"ionglide/internal/mat3"
)

// Order is the highest derivative asked of a Field.
type Order int

// The orders of derivative.
const (
	Potential Order = iota
	Gradient
	Hessian
	Third
)

// Derivatives holds a potential in volts and its derivatives with respect to
// x, y and z in metres. Hessian and Third are filled in symmetrically.
type Derivatives struct {
	Potential float64
	Gradient  [3]float64
	Hessian   [3][3]float64
	Third     [3][3][3]float64
}

// Field is the potential of one electrode at 1 V with the rest grounded.
// Implementations are safe for concurrent use, and allocate nothing where they have been asked before.
type Field interface {
	// DerivativesTo overwrites the derivatives of orders 1 to order at p, or
	// the potential alone if order is Potential. The rest of dst is then
	// unspecified. Where the field is not known, the error wraps ErrOutside.
	DerivativesTo(dst *Derivatives, p [3]float64, order Order) error
}

// Bounded is a Field that is known only inside a box.
type Bounded interface {
	Bounds() (lo, hi [3]float64)
}

// ErrOutside marks a point at which a field is not known.
var ErrOutside = errors.New("outside the field's domain")

// addScaled adds s × the derivatives that a request of this order fills in.
func (d *Derivatives) addScaled(s float64, e *Derivatives, order Order) {
	if order == Potential {
		d.Potential += s * e.Potential
		return
	}
	for i := range 3 {
		d.Gradient[i] += s * e.Gradient[i]
		if order >= Hessian {
			d.Hessian[i][0] += s * e.Hessian[i][0]
			d.Hessian[i][1] += s * e.Hessian[i][1]
			d.Hessian[i][2] += s * e.Hessian[i][2]
		}
		if order >= Third {
			d.Third[i] = mat3.AddScaledMat(d.Third[i], s, e.Third[i])
		}
	}
}

// scale multiplies the potential, gradient and Hessian by s.
func (d *Derivatives) scale(s float64) {
	d.Potential *= s
	d.Gradient = mat3.Scale(s, d.Gradient)
	d.Hessian = mat3.ScaleMat(s, d.Hessian)
}
