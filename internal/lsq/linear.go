package lsq

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Linear is the model |r + A x|² of a cost, for steps x within bounds.
type Linear struct {
	a            Matrix
	goal, lo, hi []float64
	fixed        float64 // the part of the cost that no step reaches
	spectrum     Spectrum
	box          Box
}

// NewLinear returns the model with derivatives a and residuals r. It keeps a, lo and hi.
func NewLinear(a Matrix, r, lo, hi []float64) *Linear {
	l := &Linear{a: a, goal: floats.ScaleTo(make([]float64, len(r)), -1, r), lo: lo, hi: hi}
	if a.Rows > a.Cols() {
		l.compress()
	}
	l.spectrum = NewSpectrum(l.a, l.goal)
	return l
}

// compress replaces a tall problem by the square one with the same minimisers, through a QR factorisation of [A, goal].
func (l *Linear) compress() {
	m, n := l.a.Rows, l.a.Cols()
	both := mat.NewDense(m, n+1, nil)
	for j := range n {
		both.SetCol(j, l.a.Col(j))
	}
	both.SetCol(n, l.goal)
	var (
		qr mat.QR
		r  mat.Dense
	)
	qr.Factorize(both)
	qr.RTo(&r)
	l.a, l.goal, l.fixed = NewMatrix(n, n), make([]float64, n), r.At(n, n)*r.At(n, n)
	for i := range n {
		for j := i; j < n; j++ {
			l.a.Col(j)[i] = r.At(i, j)
		}
		l.goal[i] = r.At(i, n)
	}
}

// Step returns the best step of about the given length or less, and the model's
// cost after it. A step of unit length is charged at least ridge.
func (l *Linear) Step(radius, ridge float64) (x []float64, cost float64) {
	x = make([]float64, len(l.lo))
	l.box.Solve(x, l.a, l.goal, nil, l.lo, l.hi, l.spectrum.Ridge(radius, max(ridge, math.SmallestNonzeroFloat64*1e100)))
	r := floats.ScaleTo(make([]float64, len(l.goal)), -1, l.goal)
	l.a.AddMulTo(r, x)
	return x, l.fixed + dot(r, r)
}
