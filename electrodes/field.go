package electrodes

import (
	"errors"

	"ionglide/internal/taylor"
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

// unpack overwrites the gradient and Hessian, and the third derivatives if order asks for them.
func (d *Derivatives) unpack(c *taylor.Cubic, order Order) {
	d.Gradient[0], d.Gradient[1], d.Gradient[2] = c[0], c[1], c[2]
	setSymmetric(&d.Hessian, c[3], c[6], c[7], c[4], c[8], c[5])
	if order == Third {
		xxx, yyy, zzz, xxy, xxz, xyy, yyz, xzz, yzz, xyz := c[9], c[10], c[11], c[12], c[13], c[14], c[15], c[16], c[17], c[18]
		setSymmetric(&d.Third[0], xxx, xxy, xxz, xyy, xyz, xzz)
		setSymmetric(&d.Third[1], xxy, xyy, xyz, yyy, yyz, yzz)
		setSymmetric(&d.Third[2], xxz, xyz, xzz, yyz, yzz, zzz)
	}
}

func setSymmetric(m *[3][3]float64, xx, xy, xz, yy, yz, zz float64) {
	m[0][0], m[0][1], m[0][2] = xx, xy, xz
	m[1][0], m[1][1], m[1][2] = xy, yy, yz
	m[2][0], m[2][1], m[2][2] = xz, yz, zz
}
