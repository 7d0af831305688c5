package design

import (
	"math"

	"ionglide/internal/mat3"
	"ionglide/invariant"
)

// Objective is one term of a cost: Weight times the peak of a Quantity during a
// Window. A [Measure] that has a sign, such as one component of the force,
// counts by its magnitude.
type Objective struct {
	Name     string // for reports; may be empty
	Quantity Quantity
	Weight   float64 // 0 stands for 1
	Window   Window
	Relative bool // the peak counts in units of the Quantity's value in the first well
}

// Instant is a design at one time.
type Instant struct {
	// State.M is the curvature that the ion meets.
	invariant.State
	// InvariantM is the curvature that R calls for. It differs from M only in a
	// problem with a [Potential].
	InvariantM [3][3]float64

	Dim        int
	Tau        float64 // time over the duration
	Duration   float64
	Mass, Hbar float64 // both 1, unless the problem is in SI

	midpoint mat3.Vec // of the end wells
}

// Quantity is a smooth function of a design's state at one time, to be
// minimised or limited. [Measure] has the usual ones; for another, implement
// this interface or use [QuantityFunc].
type Quantity interface {
	// Evaluate returns the value at s. If grad is not nil, it is zero on entry,
	// and Evaluate stores there the derivative with respect to each element of
	// s.State and s.InvariantM. Evaluate is called from several goroutines at
	// once, and must not change s.
	Evaluate(s, grad *Instant) float64
}

// QuantityFunc makes a Quantity of a plain function, with derivatives by
// central differences. Analytic ones are some fifty times faster.
type QuantityFunc func(s *Instant) float64

// Evaluate implements [Quantity].
func (f QuantityFunc) Evaluate(s, grad *Instant) float64 {
	if grad == nil {
		return f(s)
	}
	moved := *s
	differentiate := func(x, slope *float64, size float64) {
		x0, h := *x, 1e-4*size // central differences then err by 1e-8, well above rounding
		*x = x0 + h
		above := f(&moved)
		*x = x0 - h
		*slope = (above - f(&moved)) / (2 * h)
		*x = x0
	}
	// Each step is a small part of that field's own size, or of a natural one
	// where the field passes through zero.
	rate, r := 1/s.Duration, mat3.Frobenius(s.R)
	length := mat3.Dist(s.Z, s.midpoint) + mat3.Norm(s.DZ)/rate + r*math.Sqrt(s.Hbar/s.Mass)
	slopes := grad.vectors()
	for k, v := range moved.vectors() {
		for i := range s.Dim {
			differentiate(&v[i], &slopes[k][i], length*math.Pow(rate, float64(k)))
		}
	}
	sizes := [...]float64{r, r * rate, r * rate * rate, 1 / (r * r * r * r), 1 / (r * r * r * r)}
	for k, m := range moved.matrices() {
		for i := range s.Dim {
			for j := range s.Dim {
				differentiate(&m[i][j], &grad.matrices()[k][i][j], sizes[k]+mat3.Frobenius(*m))
			}
		}
	}
	return f(s)
}

func (s *Instant) vectors() [3]*mat3.Vec { return [...]*mat3.Vec{&s.Z, &s.DZ, &s.DDZ} }

func (s *Instant) matrices() [5]*mat3.Mat {
	return [...]*mat3.Mat{&s.R, &s.DR, &s.DDR, &s.M, &s.InvariantM}
}

// addScaled adds w times the fields of g that have derivatives.
func (s *Instant) addScaled(w float64, g *Instant) {
	for k, v := range s.vectors() {
		*v = mat3.AddScaled(*v, w, *g.vectors()[k])
	}
	for k, m := range s.matrices() {
		*m = mat3.AddScaledMat(*m, w, *g.matrices()[k])
	}
}
