// Package spline holds uniform quintic B-splines over [0, 1], which need at least four control points.
package spline

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// quinticBasis holds the six B-splines that cover a span, by rising power, times 120.
var quinticBasis = [6][6]float64{
	{1, -5, 10, -10, 5, -1},
	{26, -50, 20, 20, -20, 5},
	{66, 0, -60, 0, 30, -10},
	{26, 50, 20, -20, -20, 10},
	{1, 5, 10, 10, 5, -5},
	{0, 0, 0, 0, 0, 1},
}

// Terms calls add with the control points, from 0 to last, that a spline has at x, and
// their weights in its value and two derivatives. Beyond an end, the points are mirrored through it.
func Terms(last int, x float64, add func(point int, w, dw, ddw float64)) {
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

// Table is a spline whose control points are vectors of any one length. It has four continuous
// derivatives, passes through the first and last point, and smooths the rest slightly.
type Table [][]float64

// Interpolating returns the table whose spline passes through the rows, to fourth order.
func Interpolating(rows [][]float64) Table {
	t := make(Table, len(rows))
	for k := range t {
		if t[k] = slices.Clone(rows[k]); k > 0 && k < len(t)-1 {
			for i := range t[k] { // a quintic B-spline has a variance of half a squared interval
				t[k][i] -= (rows[k-1][i] - 2*rows[k][i] + rows[k+1][i]) / 4
			}
		}
	}
	return t
}

// AddTo adds to dst the table's value at x times scale, and returns dst. A nil dst stands for zero.
func (t Table) AddTo(dst []float64, scale, x float64) []float64 {
	if dst == nil {
		dst = make([]float64, len(t[0]))
	}
	Terms(len(t)-1, x, func(point int, w, _, _ float64) { floats.AddScaled(dst, scale*w, t[point]) })
	return dst
}

// Derivatives returns the first two at x.
func (t Table) Derivatives(x float64) (d, dd []float64) {
	d, dd = make([]float64, len(t[0])), make([]float64, len(t[0]))
	Terms(len(t)-1, x, func(point int, _, dw, ddw float64) {
		floats.AddScaled(d, dw, t[point])
		floats.AddScaled(dd, ddw, t[point])
	})
	return d, dd
}
