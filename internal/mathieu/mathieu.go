// Package mathieu finds the modes of the coupled Mathieu equations
//
//	x'' + (A + B cos Ωt) x = 0
//
// and their derivatives, for symmetric 3×3 matrices A and B.
//
// A mode is x = Σ cₙ cos (ω + nΩ)t. Eliminating the sidebands by a continued
// fraction of matrices leaves K(ω) c₀ = ω² c₀, which Newton's method solves.
package mathieu

import (
	"math"

	"ionglide/internal/mat3"
)

// Edge is the q at which the first region of stability ends, for A = 0. Here q = 2B/Ω².
const Edge = 0.908046

// sidebands on each side leave ω wrong by under 1e-8 of itself, up to q = 0.9.
const sidebands = 4

// Equation holds the coefficients.
type Equation struct {
	A, B  mat3.Mat
	Omega float64
}

// Mode is a solution in the first region of stability.
type Mode struct {
	// Square is ω². It is negative for a mode that A drives away faster than B confines it, and then approximate.
	Square float64
	// DA and DB are the derivatives of Square: it changes by Σᵢⱼ DAᵢⱼ δAᵢⱼ + DBᵢⱼ δBᵢⱼ.
	DA, DB mat3.Mat
}

// Mode returns mode i, from 0 for the lowest. ok is false if B drives it beyond the first region of stability.
func (e *Equation) Mode(i int) (m Mode, ok bool) {
	const (
		converged = 1e-7 // relative; the step that is then added leaves its square
		most      = 40   // near the edge the root is almost double, and each step only halves the error
		slowest   = 1e-4 // of Ω; below it K(ω) equals K(0) to 1e-8, and the slope would be 0/0
	)
	// λ(ω²) - ω² is convex, so from below the steps rise to the root and never pass it.
	for range most {
		omega := max(math.Sqrt(max(0, m.Square)), slowest*e.Omega)
		if !(omega < e.Omega/2) {
			break
		}
		k, up, down := e.stiffness(omega)
		values, vectors := mat3.Eigen(k)
		norm := 1.0 // Σ (1 + nΩ/ω) |cₙ|², which is 1 - dλ/dω²
		m.DA, m.DB = mat3.Outer(vectors[i], vectors[i]), mat3.Mat{}
		for side, ratios := range [2]*[sidebands]mat3.Mat{&down, &up} {
			c := vectors[i]
			for n, ratio := range ratios {
				next := mat3.MulVec(ratio, c)
				norm += (1 + float64((2*side-1)*(n+1))*e.Omega/omega) * mat3.Dot(next, next)
				m.DA, m.DB = mat3.AddScaledMat(m.DA, 1, mat3.Outer(next, next)), mat3.AddScaledMat(m.DB, 1, mat3.Outer(next, c))
				c = next
			}
		}
		if !(norm > 0) {
			break
		}
		next := omega*omega + (values[i]-omega*omega)/norm
		done := next < slowest*slowest*e.Omega*e.Omega || math.Abs(next-omega*omega) < converged*next
		if m.Square = next; done {
			m.DA, m.DB = mat3.ScaleMat(1/norm, m.DA), mat3.ScaleMat(1/norm, m.DB)
			return m, true
		}
	}
	return Mode{}, false
}

// stiffness returns K(ω), and the matrices that turn each upper and lower sideband into the next.
func (e *Equation) stiffness(omega float64) (k mat3.Mat, up, down [sidebands]mat3.Mat) {
	half, k := mat3.ScaleMat(0.5, e.B), e.A
	for side, ratios := range [2]*[sidebands]mat3.Mat{&down, &up} {
		var beyond mat3.Mat
		for n := sidebands; n > 0; n-- {
			w := omega + float64((2*side-1)*n)*e.Omega
			ratios[n-1] = mat3.Mul(inverse(mat3.AddScaledMat(mat3.Diag(mat3.Vec{w * w, w * w, w * w}), -1, mat3.AddScaledMat(e.A, 1, beyond))), half)
			beyond = mat3.Mul(half, ratios[n-1])
		}
		k = mat3.AddScaledMat(k, 1, beyond)
	}
	return k, up, down
}

// inverse is for a symmetric m.
func inverse(m mat3.Mat) mat3.Mat {
	adjugate := mat3.Mat{mat3.Cross(m[1], m[2]), mat3.Cross(m[2], m[0]), mat3.Cross(m[0], m[1])}
	return mat3.ScaleMat(1/mat3.Dot(m[0], adjugate[0]), adjugate)
}

// Beta returns 2ω/Ω for A = 0 and one coordinate. ok is false beyond Edge.
func Beta(q float64) (beta float64, ok bool) {
	e := Equation{B: mat3.Diag(mat3.Vec{0, 0, 2 * q}), Omega: 2}
	m, ok := e.Mode(2)
	if !ok || math.Abs(q) > Edge {
		return 0, false
	}
	return math.Sqrt(max(0, m.Square)), true
}
