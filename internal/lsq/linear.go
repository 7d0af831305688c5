package lsq

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Linear is the model |r + A x|² of a cost, for steps x within bounds.
type Linear struct {
	a             Matrix
	goal, lo, hi  []float64
	fixed         float64 // the part of the cost that no step reaches
	whole, factor gram    // A Aᵀ over the unknowns that have room, and a factor of it
	box           Box
	used          float64 // the ridge of the last Step
}

// NewLinear returns the model with derivatives a and residuals r. It keeps a, lo and hi.
func NewLinear(a Matrix, r, lo, hi []float64) *Linear {
	l := &Linear{a: a, goal: floats.ScaleTo(make([]float64, len(r)), -1, r), lo: lo, hi: hi}
	if a.Rows > a.Cols() && a.Cols() > 0 {
		l.compress()
	}
	l.box.forget(l.a)
	for j := range lo {
		if lo[j] < hi[j] {
			l.box.free = append(l.box.free, j)
		}
	}
	l.box.count(l.a)
	l.whole.set(&l.box.sum, 0)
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
	// The ridge is chosen without the bounds. Where they keep the step much shorter, a smaller one is tried.
	const tries, smaller = 4, 8
	floor, longer := l.floor(ridge), make([]float64, len(x))
	ridge = l.ridge(radius, floor)
	l.box.solve(x, l.a, l.goal, nil, l.lo, l.hi, ridge)
	l.used = ridge
	for try := 0; try < tries && ridge > floor && floats.Norm(x, 2) < radius/2; try++ {
		ridge = max(floor, ridge/smaller)
		if l.box.solve(longer, l.a, l.goal, nil, l.lo, l.hi, ridge); floats.Norm(longer, 2) > radius {
			break
		}
		x, longer, l.used = longer, x, ridge
	}
	r := floats.ScaleTo(make([]float64, len(l.goal)), -1, l.goal)
	l.a.AddMulTo(r, x)
	return x, l.fixed + dot(r, r)
}

// Bend returns x, which is the last Step, corrected for the curvature that the true
// residuals after it have shown. It panics for a model with more residuals than unknowns.
func (l *Linear) Bend(x, after []float64) []float64 {
	goal, bent := floats.ScaleTo(make([]float64, len(l.goal)), -1, after), make([]float64, len(x))
	l.a.AddMulTo(goal, x)
	l.box.solve(bent, l.a, goal, nil, l.lo, l.hi, l.used)
	return bent
}

// floor returns the least ridge, from the given one upwards, that is not lost in the factorisation.
func (l *Linear) floor(ridge float64) float64 {
	const rounding = 1e-14 // of the largest entry
	largest := math.Sqrt(math.SmallestNonzeroFloat64)
	for i := range l.whole.m {
		largest = max(largest, l.whole.g[i*l.whole.m+i])
	}
	return max(ridge, rounding*largest)
}

// ridge returns the least ridge, from low upwards, whose unbounded minimiser is about as long as radius or shorter.
func (l *Linear) ridge(radius, low float64) float64 {
	const precision = 0.8 // the least share of the radius that a step takes
	long := l.length(low)
	if !(long > radius) {
		return low
	}
	// No minimiser is longer than |goal| / 2√ridge. Between the two, interpolate the logarithms.
	high := max(low, dot(l.goal, l.goal)/(4*radius*radius))
	for short := l.length(high); short < precision*radius && high > 1.1*low; {
		share := math.Log(long/(0.9*radius)) / math.Log(long/short)
		middle := low * math.Pow(high/low, max(0.2, min(0.8, share)))
		if length := l.length(middle); length > radius {
			low, long = middle, length
		} else {
			high, short = middle, length
		}
	}
	return high
}

// length returns that of the unbounded minimiser Aᵀ y, where (A Aᵀ + ridge) y = goal.
func (l *Linear) length(ridge float64) float64 {
	l.factor.set(&l.whole, ridge)
	l.factor.factor()
	y, m, square := slices.Clone(l.goal), l.whole.m, 0.0
	l.factor.solve(y)
	for i, v := range y {
		square += v * (2*dot(y[:i], l.whole.g[i*m:]) + v*l.whole.g[i*m+i])
	}
	return math.Sqrt(max(0, square))
}
