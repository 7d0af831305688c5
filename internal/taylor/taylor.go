// Package taylor holds a potential near a point as its first three derivatives,
// packed so that a sum over electrodes is a matrix product.
package taylor

import "slices"

// Size is the length of a Cubic. The last entry is zero, and pads it to whole vector registers.
const Size = 20

// Where the derivatives of each order start.
const (
	Gradient = 0 // x, y, z
	Hessian  = 3 // xx, yy, zz, xy, xz, yz
	Third    = 9 // xxx, yyy, zzz, xxy, xxz, xyy, yyz, xzz, yzz, xyz
)

// Cubic holds the derivatives of orders one to three at a point.
type Cubic [Size]float64

// Row returns Cubic i of a flat list.
func Row(list []float64, i int) *Cubic { return (*Cubic)(list[i*Size:]) }

// AddScaled adds s times the symmetric derivatives g, h and t.
func (c *Cubic) AddScaled(s float64, g *[3]float64, h *[3][3]float64, t *[3][3][3]float64) {
	for i, v := range &(Cubic{
		g[0], g[1], g[2], h[0][0], h[1][1], h[2][2], h[0][1], h[0][2], h[1][2],
		t[0][0][0], t[1][1][1], t[2][2][2], t[0][0][1], t[0][0][2], t[0][1][1], t[1][1][2], t[0][2][2], t[1][2][2], t[0][1][2],
	}) {
		c[i] += s * v
	}
}

// Symmetric is a symmetric 3×3 matrix: xx, yy, zz, xy, xz, yz.
type Symmetric [6]float64

// Times returns the product with the vector (x, y, z).
func (m *Symmetric) Times(x, y, z float64) (float64, float64, float64) {
	return m[0]*x + m[3]*y + m[4]*z, m[3]*x + m[1]*y + m[5]*z, m[4]*x + m[5]*y + m[2]*z
}

// Matrix returns m in full.
func (m *Symmetric) Matrix() [3][3]float64 {
	return [3][3]float64{{m[0], m[3], m[4]}, {m[3], m[1], m[5]}, {m[4], m[5], m[2]}}
}

// Hessian returns the second derivatives at the point of expansion.
func (c *Cubic) Hessian() *Symmetric { return (*Symmetric)(c[Hessian:]) }

// ThirdTo stores in dst the derivative of the Hessian along (x, y, z).
func (c *Cubic) ThirdTo(dst *Symmetric, x, y, z float64) {
	dst[0] = c[9]*x + c[12]*y + c[13]*z
	dst[1] = c[14]*x + c[10]*y + c[15]*z
	dst[2] = c[16]*x + c[17]*y + c[11]*z
	dst[3] = c[12]*x + c[14]*y + c[18]*z
	dst[4] = c[13]*x + c[18]*y + c[16]*z
	dst[5] = c[18]*x + c[15]*y + c[17]*z
}

// At stores in hessian, and returns, the Hessian and the gradient at (x, y, z) from the point of expansion.
func (c *Cubic) At(hessian *Symmetric, x, y, z float64) (gx, gy, gz float64) {
	xx, yy, zz := c[9]*x+c[12]*y+c[13]*z, c[14]*x+c[10]*y+c[15]*z, c[16]*x+c[17]*y+c[11]*z
	xy, xz, yz := c[12]*x+c[14]*y+c[18]*z, c[13]*x+c[18]*y+c[16]*z, c[18]*x+c[15]*y+c[17]*z
	hessian[0], hessian[1], hessian[2] = c[3]+xx, c[4]+yy, c[5]+zz
	hessian[3], hessian[4], hessian[5] = c[6]+xy, c[7]+xz, c[8]+yz
	xx, yy, zz, xy, xz, yz = c[3]+xx/2, c[4]+yy/2, c[5]+zz/2, c[6]+xy/2, c[7]+xz/2, c[8]+yz/2
	return c[0] + xx*x + xy*y + xz*z, c[1] + xy*x + yy*y + yz*z, c[2] + xz*x + yz*y + zz*z
}

// ShiftWidth is the length of a row of a Shift: gradient, Hessian, and padding to whole vector registers.
const ShiftWidth = 12

// Shift is the matrix by which a Cubic, as a row, is multiplied to give the gradient and Hessian at an offset.
type Shift [Size * ShiftWidth]float64

// Set makes s the shift to (x, y, z). s must be zero, or the result of an earlier Set.
func (s *Shift) Set(x, y, z float64) {
	powers := [10]float64{1, x, y, z, x * x / 2, y * y / 2, z * z / 2, x * y, x * z, y * z}
	for _, t := range shiftTerms {
		s[t.at] = powers[t.power]
	}
}

// shiftTerms lists a Shift's entries that are not zero. Derivative α gains derivative α+β times dᵝ/β!.
var shiftTerms = func() (terms []struct{ at, power int }) {
	orders := [Size][3]int{
		{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {2, 0, 0}, {0, 2, 0}, {0, 0, 2}, {1, 1, 0}, {1, 0, 1}, {0, 1, 1},
		{3, 0, 0}, {0, 3, 0}, {0, 0, 3}, {2, 1, 0}, {2, 0, 1}, {1, 2, 0}, {0, 2, 1}, {1, 0, 2}, {0, 1, 2}, {1, 1, 1},
	}
	for column, a := range orders[:Third] {
		for power, b := range append([][3]int{{}}, orders[:Third]...) {
			if row := slices.Index(orders[:], [3]int{a[0] + b[0], a[1] + b[1], a[2] + b[2]}); row >= 0 {
				terms = append(terms, struct{ at, power int }{row*ShiftWidth + column, power})
			}
		}
	}
	return terms
}()
