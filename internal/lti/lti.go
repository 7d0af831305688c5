// Package lti steps a linear filter exactly through inputs that are held
// constant.
//
// A filter is x' = A x + B u, y = C x, with unit gain at dc. Its state is kept
// as the lag e = x - (the steady state of the present input): a held input then
// gives e' = A e and y = u + C e, and a step du in the input adds Kick du to e.
// In this form a settled filter is exactly zero, however large u is.
package lti

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Filter is a stable filter of Order states. The zero value passes its input through.
type Filter struct {
	Order int
	Kick  []float64 // the change in the lag for a unit step of the input
	// Fastest is the largest modulus of a pole and Slowest the least decay rate, in 1/s.
	Fastest, Slowest float64

	a *mat.Dense
	c []float64
}

// New returns the filter with matrices a, b and c. A nil a gives no filter.
// It panics if a is singular.
func New(a *mat.Dense, b, c []float64) *Filter {
	if a == nil {
		return &Filter{}
	}
	n := len(b)
	f := &Filter{Order: n, a: a, c: c, Kick: make([]float64, n), Slowest: math.Inf(1)}
	var lu mat.LU
	lu.Factorize(a)
	if lu.Det() == 0 {
		panic("lti: singular filter")
	}
	// Poles decades apart draw a warning on the condition number that does not apply to a cascade.
	_ = lu.SolveVecTo(mat.NewVecDense(n, f.Kick), false, mat.NewVecDense(n, b))
	var eig mat.Eigen
	eig.Factorize(a, mat.EigenNone)
	for _, p := range eig.Values(nil) {
		f.Fastest = max(f.Fastest, cmplx.Abs(p))
		f.Slowest = min(f.Slowest, -real(p))
	}
	return f
}

// Advance returns exp(A t), row by row: it carries the lag through a time t.
func (f *Filter) Advance(t float64) []float64 {
	if f.Order == 0 {
		return nil
	}
	var at, e mat.Dense
	at.Scale(t, f.a)
	e.Exp(&at)
	return e.RawMatrix().Data
}

// Readout returns C exp(A t): its product with the lag now is y - u a time t later.
func (f *Filter) Readout(t float64) []float64 {
	out := make([]float64, f.Order)
	MulTransTo(out, f.Advance(t), f.c)
	return out
}

// Output returns y - u for the lag whose entries lie stride apart in the slice.
func (f *Filter) Output(lag []float64, stride int) (sum float64) {
	for i, c := range f.c {
		sum += c * lag[i*stride]
	}
	return sum
}

// Step returns the output a time t after the input steps from 0 to 1.
func (f *Filter) Step(t float64) float64 {
	if t < 0 {
		return 0
	}
	return 1 + floats.Dot(f.Readout(t), f.Kick)
}

// Alternating returns the gain, in the middle of a sample, for samples of the given period that alternate in sign.
func (f *Filter) Alternating(period float64) float64 {
	n := f.Order
	if n == 0 {
		return 1
	}
	// Just after a step up of 2, the lag e satisfies e = -exp(A period) e + 2 Kick.
	m := mat.NewDense(n, n, f.Advance(period))
	for i := range n {
		m.Set(i, i, m.At(i, i)+1)
	}
	var e mat.VecDense
	_ = e.SolveVec(m, mat.NewVecDense(n, f.Kick)) // a stable filter has no pole at -1
	return min(1, math.Abs(1+2*floats.Dot(f.Readout(period/2), e.RawVector().Data)))
}

// Delay returns the group delay at dc, in seconds.
func (f *Filter) Delay() float64 {
	if f.Order == 0 {
		return 0
	}
	var x mat.VecDense
	_ = x.SolveVec(f.a, mat.NewVecDense(f.Order, f.Kick)) // as in New
	return floats.Dot(f.c, x.RawVector().Data)
}

// Settling returns a time after which a step has settled to about the fraction tol.
func (f *Filter) Settling(tol float64) float64 {
	if f.Order == 0 {
		return 0
	}
	t := -math.Log(tol) / f.Slowest
	lag := make([]float64, f.Order)
	for range 100 { // equal poles decay more slowly than any one of them
		MulTo(lag, f.Advance(t), f.Kick)
		if floats.Norm(lag, math.Inf(1)) <= 1.001*tol {
			break
		}
		t += 0.5 / f.Slowest
	}
	return t
}

// MulTo stores m x in dst, for a square m held row by row. dst must not alias x.
func MulTo(dst, m, x []float64) {
	n := len(x)
	for i := range dst {
		s := 0.0
		for j, v := range m[i*n:][:n] {
			s += v * x[j]
		}
		dst[i] = s
	}
}

// MulTransTo stores mᵀ x in dst, for a square m held row by row. dst must not alias x.
func MulTransTo(dst, m, x []float64) {
	n := len(dst)
	clear(dst)
	for i, xi := range x {
		for j, v := range m[i*n:][:n] {
			dst[j] += v * xi
		}
	}
}

// CutoffDerivative returns the system whose Readout gives the derivative of f's
// output with respect to a relative change in all of its poles. Its state is f's
// lag e, and then the derivative d of that lag, for which d' = A d + A e.
func (f *Filter) CutoffDerivative() *Filter {
	n := f.Order
	if n == 0 {
		return f
	}
	a := mat.NewDense(2*n, 2*n, nil)
	for _, corner := range [][2]int{{0, 0}, {n, 0}, {n, n}} {
		a.Slice(corner[0], corner[0]+n, corner[1], corner[1]+n).(*mat.Dense).Copy(f.a)
	}
	zeros := make([]float64, n)
	return &Filter{Order: 2 * n, Kick: slices.Concat(f.Kick, zeros), Fastest: f.Fastest, Slowest: f.Slowest, a: a, c: slices.Concat(zeros, f.c)}
}

// DelayDerivative returns the system whose Readout gives the derivative of f's
// output with respect to a delay, which is minus its rate of change. f must have a pole.
func (f *Filter) DelayDerivative() *Filter {
	g := *f
	g.c = make([]float64, f.Order)
	MulTransTo(g.c, f.a.RawMatrix().Data, f.c)
	floats.Scale(-1, g.c)
	return &g
}
