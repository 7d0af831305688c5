package minimax

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

// Cone says how a constraint's values g are read as one number.
type Cone int

const (
	Scalar Cone = iota // g[0]
	Norm               // g[0] + |g[1:4]|
	Eigen              // the largest eigenvalue of Unpack(g[0:6])
)

// MaxSize is the largest number of values in one constraint.
const MaxSize = 6

// Size returns the number of values in a constraint.
func (c Cone) Size() int { return [...]int{1, 4, MaxSize}[c] }

// Pack stores a symmetric matrix in six values, such that their dot product is
// the trace of the matrices' product.
func Pack(dst []float64, m mat3.Mat) {
	dst[0], dst[1], dst[2] = m[0][0], m[1][1], m[2][2]
	dst[3], dst[4], dst[5] = math.Sqrt2*m[0][1], math.Sqrt2*m[0][2], math.Sqrt2*m[1][2]
}

// Unpack undoes Pack.
func Unpack(g []float64) mat3.Mat {
	xy, xz, yz := g[3]/math.Sqrt2, g[4]/math.Sqrt2, g[5]/math.Sqrt2
	return mat3.Mat{{g[0], xy, xz}, {xy, g[1], yz}, {xz, yz, g[2]}}
}

// Value reads g as one number.
func (c Cone) Value(g []float64) float64 {
	switch c {
	case Norm:
		return g[0] + mat3.Norm(mat3.Vec(g[1:4]))
	case Eigen:
		values, _ := mat3.Eigen(Unpack(g))
		return values[2]
	}
	return g[0]
}

// SlopeTo stores in dst the derivative of Value, or one of them at a corner.
func (c Cone) SlopeTo(dst, g []float64) {
	dst[0] = 1
	switch c {
	case Norm:
		floats.ScaleTo(dst[1:4], 1/max(mat3.Norm(mat3.Vec(g[1:4])), 1e-300), g[1:4])
	case Eigen:
		_, vectors := mat3.Eigen(Unpack(g))
		Pack(dst, mat3.Outer(vectors[2], vectors[2]))
	}
}

// degree is the number of leading values that make up the cone's identity, and
// also its barrier's parameter.
func (c Cone) degree() int { return [...]int{1, 1, 3}[c] }

// Shift adds b to the number that s stands for: b times the identity.
func (c Cone) Shift(s []float64, b float64) {
	for i := range c.degree() {
		s[i] += b
	}
}

// trace returns the dot product of s with the cone's identity.
func (c Cone) trace(s []float64) (sum float64) {
	for _, v := range s[:c.degree()] {
		sum += v
	}
	return sum
}

func lorentz(a, b []float64) float64 { return a[0]*b[0] - a[1]*b[1] - a[2]*b[2] - a[3]*b[3] }

// pivots returns the pivots of Gaussian elimination on m, all of which are
// positive if and only if m is.
func pivots(m mat3.Mat) (a, b, c float64) {
	a = m[0][0]
	b = m[1][1] - m[0][1]*m[0][1]/a
	yz := m[1][2] - m[0][1]*m[0][2]/a
	return a, b, m[2][2] - m[0][2]*m[0][2]/a - yz*yz/b
}

// inside reports whether s is strictly inside the cone.
func (c Cone) inside(s []float64) bool {
	switch c {
	case Norm:
		return s[0] > 0 && lorentz(s, s) > 0
	case Eigen:
		return min(pivots(Unpack(s))) > 0
	}
	return s[0] > 0
}

// barrier returns the logarithmic barrier at an s inside the cone.
func (c Cone) barrier(s []float64) float64 {
	switch c {
	case Norm:
		return -math.Log(lorentz(s, s)) / 2
	case Eigen:
		a, b, d := pivots(Unpack(s))
		return -math.Log(a * b * d)
	}
	return -math.Log(s[0])
}

// inverseTo stores in dst the barrier's gradient, negated.
func (c Cone) inverseTo(dst, s []float64) {
	switch c {
	case Norm:
		floats.ScaleTo(dst, -1/lorentz(s, s), s)
		dst[0] = -dst[0]
	case Eigen:
		Pack(dst, mat3.Apply(Unpack(s), func(x float64) float64 { return 1 / x }))
	default:
		dst[0] = 1 / s[0]
	}
}

// scalingTo stores in w, by rows, the symmetric positive matrix that takes s to
// z and linearises complementarity: Nesterov and Todd's for a length, and the
// HKM matrix for eigenvalues. inverse is the result of inverseTo.
func (c Cone) scalingTo(w, s, inverse, z []float64) {
	switch c {
	case Norm:
		ns, nz := math.Sqrt(lorentz(s, s)), math.Sqrt(lorentz(z, z))
		var v [4]float64
		for i := range v {
			v[i] = z[i]/nz + inverse[i]*ns
		}
		over := 1 / (1 + floats.Dot(s, z)/(ns*nz))
		for i := range v {
			floats.ScaleTo(w[4*i:4*i+4], nz/ns*over*v[i], v[:])
			w[5*i] += nz / ns
		}
		w[0] -= 2 * nz / ns
	case Eigen:
		a, b := Unpack(inverse), Unpack(z)
		for i := range MaxSize {
			var unit [MaxSize]float64
			unit[i] = 0.5
			m := mat3.Mul(mat3.Mul(a, Unpack(unit[:])), b)
			Pack(w[MaxSize*i:], mat3.AddScaledMat(m, 1, mat3.Transpose(m)))
		}
	default:
		w[0] = z[0] / s[0]
	}
}

// reach returns the longest step, up to limit, for which fraction·s + step·ds
// stays inside the cone.
func (c Cone) reach(s, ds []float64, fraction, limit float64) float64 {
	if c == Scalar {
		if fraction*s[0]+limit*ds[0] > 0 {
			return limit
		}
		return -fraction * s[0] / ds[0]
	}
	fits := func(step float64) bool {
		var p [MaxSize]float64
		for i := range s {
			p[i] = fraction*s[i] + step*ds[i]
		}
		return c.inside(p[:])
	}
	if fits(limit) {
		return limit
	}
	low := limit / 2
	for low > 1e-30 && !fits(low) {
		low /= 2
	}
	for gap := low / 2; gap > low/500; gap /= 2 {
		if fits(low + gap) {
			low += gap
		}
	}
	return low
}
