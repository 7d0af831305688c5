package plan

import (
	"math"
	"slices"
	"sort"

	"ionglide/internal/mat3"
	"ionglide/protocol/internal/spline"
)

// curve is a spline.Table of points in space.
type curve []mat3.Vec

// at returns the curve and its first two derivatives at x.
func (c curve) at(x float64) (p, dp, ddp mat3.Vec) {
	spline.Terms(len(c)-1, x, func(point int, w, dw, ddw float64) {
		for k, v := range &c[point] {
			p[k], dp[k], ddp[k] = p[k]+w*v, dp[k]+dw*v, ddp[k]+ddw*v
		}
	})
	return p, dp, ddp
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
