package plan

import (
	"math"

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

// at returns the curve and its first two derivatives at x.
func (c curve) at(x float64) (p, dp, ddp mat3.Vec) {
	last := len(c) - 1
	n := float64(last)
	span := max(0, min(last-1, int(math.Floor(x*n))))
	u := x*n - float64(span)
	for j := range quinticBasis {
		var point mat3.Vec
		switch i := span + j - 2; { // beyond an end, the points are mirrored through it
		case i < 0:
			point = mat3.Sub(mat3.Scale(2, c[0]), c[-i])
		case i > last:
			point = mat3.Sub(mat3.Scale(2, c[last]), c[2*last-i])
		default:
			point = c[i]
		}
		b := &quinticBasis[j]
		w := b[0] + u*(b[1]+u*(b[2]+u*(b[3]+u*(b[4]+u*b[5]))))
		dw := b[1] + u*(2*b[2]+u*(3*b[3]+u*(4*b[4]+u*5*b[5])))
		ddw := 2*b[2] + u*(6*b[3]+u*(12*b[4]+u*20*b[5]))
		for k, v := range point {
			p[k] += w / 120 * v
			dp[k] += dw * n / 120 * v
			ddp[k] += ddw * n * n / 120 * v
		}
	}
	return p, dp, ddp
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
