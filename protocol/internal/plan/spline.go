package plan

import (
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

// curve is a uniform quintic B-spline over [0, 1] whose control points are the
// slice. It has four continuous derivatives, passes through the first and last
// point, and smooths the rest slightly. It needs at least four points.
type curve []mat3.Vec

// quinticBasis holds the six B-splines that cover a span, by rising power, times 120.
var quinticBasis = [6][6]float64{
	{1, -5, 10, -10, 5, -1},
	{26, -50, 20, 20, -20, 5},
	{66, 0, -60, 0, 30, -10},
	{26, 50, 20, -20, -20, 10},
	{1, 5, 10, 10, 5, -5},
	{0, 0, 0, 0, 0, 1},
}

// splineTerms calls add with the control points, from 0 to last, that a spline has at x, and
// their weights in its value and two derivatives. Beyond an end, the points are mirrored through it.
func splineTerms(last int, x float64, add func(point int, w, dw, ddw float64)) {
	n := float64(last)
	span := max(0, min(last-1, int(math.Floor(x*n))))
	u := x*n - float64(span)
	for j := range quinticBasis {
		b := &quinticBasis[j]
		w := (b[0] + u*(b[1]+u*(b[2]+u*(b[3]+u*(b[4]+u*b[5]))))) / 120
		dw := (b[1] + u*(2*b[2]+u*(3*b[3]+u*(4*b[4]+u*5*b[5])))) * n / 120
		ddw := (2*b[2] + u*(6*b[3]+u*(12*b[4]+u*20*b[5]))) * n * n / 120
		i := span + j - 2
		if end := max(0, min(last, i)); end != i {
			add(end, 2*w, 2*dw, 2*ddw)
			i, w, dw, ddw = 2*end-i, -w, -dw, -ddw
		}
		add(i, w, dw, ddw)
	}
}

// at returns the curve and its first two derivatives at x.
func (c curve) at(x float64) (p, dp, ddp mat3.Vec) {
	splineTerms(len(c)-1, x, func(point int, w, dw, ddw float64) {
		for k, v := range &c[point] {
			p[k], dp[k], ddp[k] = p[k]+w*v, dp[k]+dw*v, ddp[k]+ddw*v
		}
	})
	return p, dp, ddp
}

// table is a curve whose points are vectors of any one length.
type table [][]float64

// interpolating returns the table whose spline passes through the rows, to fourth order.
func interpolating(rows [][]float64) table {
	t := make(table, len(rows))
	for k := range t {
		if t[k] = slices.Clone(rows[k]); k > 0 && k < len(t)-1 {
			for i := range t[k] { // a quintic B-spline has a variance of half a squared interval
				t[k][i] -= (rows[k-1][i] - 2*rows[k][i] + rows[k+1][i]) / 4
			}
		}
	}
	return t
}

// addTo adds to dst the table's value at x times scale, and returns dst. A nil dst stands for zero.
func (t table) addTo(dst []float64, scale, x float64) []float64 {
	if dst == nil {
		dst = make([]float64, len(t[0]))
	}
	splineTerms(len(t)-1, x, func(point int, w, _, _ float64) { floats.AddScaled(dst, scale*w, t[point]) })
	return dst
}

// derivatives returns the first two at x.
func (t table) derivatives(x float64) (d, dd []float64) {
	d, dd = make([]float64, len(t[0])), make([]float64, len(t[0]))
	splineTerms(len(t)-1, x, func(point int, _, dw, ddw float64) {
		floats.AddScaled(d, dw, t[point])
		floats.AddScaled(dd, ddw, t[point])
	})
	return d, dd
}

// smoothed returns the rows under a Gaussian whose width is a share of them all. The first and the last stay.
func smoothed(rows [][]float64, width float64) [][]float64 {
	now, next := make([][]float64, len(rows)), make([][]float64, len(rows))
	for k := range rows {
		now[k], next[k] = slices.Clone(rows[k]), slices.Clone(rows[k])
	}
	for range int(2 * math.Pow(width*float64(len(rows)-1), 2)) { // each pass adds a variance of 1/2
		for k := 1; k < len(rows)-1; k++ {
			for i := range next[k] {
				next[k][i] = (now[k-1][i] + 2*now[k][i] + now[k+1][i]) / 4
			}
		}
		now, next = next, now
	}
	return now
}

// matrixTable holds matrices at even steps over [0, 1], at least four of them.
type matrixTable []mat3.Mat

// at interpolates by the cubic through the four nearest entries.
func (t matrixTable) at(x float64) (m mat3.Mat) {
	x *= float64(len(t) - 1)
	first := max(0, min(len(t)-4, int(x)-1))
	u := x - float64(first)
	w0, w1, w2, w3 := -(u-1)*(u-2)*(u-3)/6, u*(u-2)*(u-3)/2, -u*(u-1)*(u-3)/2, u*(u-1)*(u-2)/6
	a, b, c, d := &t[first], &t[first+1], &t[first+2], &t[first+3]
	for i := range 3 {
		for j := range 3 {
			m[i][j] = w0*a[i][j] + w1*b[i][j] + w2*c[i][j] + w3*d[i][j]
		}
	}
	return m
}

// inverse takes a function that rises from zero, at even steps over [0, 1]. It
// returns the curve, with these intervals, whose x is where each share of the rise is reached.
func inverse(rising []float64, intervals int) curve {
	c, last := make(curve, intervals+1), len(rising)-1
	for k := 1; k <= intervals; k++ {
		want := rising[last] * float64(k) / float64(intervals)
		i := min(last, sort.SearchFloat64s(rising, want))
		c[k][0] = (float64(i) - (rising[i]-want)/(rising[i]-rising[i-1])) / float64(last)
	}
	return c
}
