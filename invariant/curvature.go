package invariant

import (
	"errors"
	"fmt"

	"ionglide/internal/mat3"
)

// ErrNotPositive reports an R that has an eigenvalue at or below zero.
var ErrNotPositive = errors.New("invariant: R is not positive definite")

// Curvature returns M from the symmetric matrix R and its first two time
// derivatives, in 1 to 3 dimensions. For a diagonal R it is Ermakov's
// M = R⁻⁴ - R̈/R. The error is [ErrNotPositive] unless R is positive definite.
func Curvature(dim int, r, dr, ddr [3][3]float64) ([3][3]float64, error) {
	if dim < 1 || dim > 3 {
		return mat3.Mat{}, fmt.Errorf("invariant: %d dimensions; want 1, 2 or 3", dim)
	}
	var c curvature
	return c.solve(dim, mat3.Leading(dim, r), mat3.Leading(dim, dr), mat3.Leading(dim, ddr))
}

// padded fills the unused diagonal of m, so that it can be inverted.
func padded(dim int, m mat3.Mat) mat3.Mat {
	for i := dim; i < 3; i++ {
		m[i][i] = m[0][0]
	}
	return m
}

func isDiagonal(m *mat3.Mat) bool { return m[0][1] == 0 && m[0][2] == 0 && m[1][2] == 0 }

// anti returns the anticommutator of the symmetric matrices a and b.
func anti(a, b *mat3.Mat) (c mat3.Mat) {
	for i := range 3 {
		for j := i; j < 3; j++ {
			v := a[i][0]*b[j][0] + a[i][1]*b[j][1] + a[i][2]*b[j][2] +
				b[i][0]*a[j][0] + b[i][1]*a[j][1] + b[i][2]*a[j][2]
			c[i][j], c[j][i] = v, v
		}
	}
	return c
}

// curvature keeps the steps from R to M, for differentiating them afterwards.
// The matrices are in the eigenbasis of R, where both anticommutator equations
// are diagonal.
type curvature struct {
	turned             bool // whether axes differs from the identity
	axes               mat3.Mat
	r                  mat3.Vec
	dr, ddr, ds, k, dk mat3.Mat
	over               mat3.Mat // 1/(r_i² + r_j²)
}

func (c *curvature) solve(dim int, r, dr, ddr mat3.Mat) (mat3.Mat, error) {
	r = padded(dim, r)
	if c.turned = !isDiagonal(&r); c.turned {
		c.r, c.axes = mat3.Eigen(r)
		c.dr, c.ddr = mat3.InFrame(c.axes, dr), mat3.InFrame(c.axes, ddr)
	} else {
		c.r, c.dr, c.ddr = mat3.Vec{r[0][0], r[1][1], r[2][2]}, dr, ddr
	}
	if !(min(c.r[0], c.r[1], c.r[2]) > 0) {
		return mat3.Mat{}, ErrNotPositive
	}
	for i := range 3 {
		for j := range 3 {
			c.over[i][j] = 1 / (c.r[i]*c.r[i] + c.r[j]*c.r[j])
			c.ds[i][j] = (c.r[i] + c.r[j]) * c.dr[i][j]
			c.k[i][j] = c.ds[i][j] * c.over[i][j]
		}
	}
	drdr, dsk, kk := anti(&c.dr, &c.dr), anti(&c.ds, &c.k), anti(&c.k, &c.k)
	var m mat3.Mat
	for i := range 3 {
		for j := range 3 {
			c.dk[i][j] = ((c.r[i]+c.r[j])*c.ddr[i][j] + drdr[i][j] - dsk[i][j]) * c.over[i][j]
			m[i][j] = 0 - kk[i][j]/2 - c.dk[i][j]
		}
		m[i][i] += 4 * c.over[i][i] * c.over[i][i]
	}
	if c.turned {
		m = mat3.FromFrame(c.axes, m)
		m[1][0], m[2][0], m[2][1] = m[0][1], m[0][2], m[1][2]
	}
	return mat3.Leading(dim, m), nil
}

// pullback turns a derivative with respect to M into those with respect to R
// and its two time derivatives, by running solve backwards.
func (c *curvature) pullback(gm mat3.Mat) (gr, gdr, gddr mat3.Mat) {
	if c.turned {
		gm = mat3.InFrame(c.axes, gm)
	}
	var gdds, gu, gs, gds mat3.Mat
	for i := range 3 {
		for j := range 3 {
			gdds[i][j] = -gm[i][j] * c.over[i][j]
		}
	}
	a, b := anti(&gm, &c.k), anti(&gdds, &c.ds)
	for i := range 3 {
		for j := range 3 {
			gu[i][j] = -(a[i][j] + b[i][j]) * c.over[i][j]
		}
	}
	a, b = anti(&gdds, &c.dk), anti(&gu, &c.k)
	d := anti(&gdds, &c.k)
	for i := range 3 {
		for j := range 3 {
			inverse := 4 * c.over[i][i] * c.over[j][j] // 1/(s_i s_j)
			gs[i][j] = -a[i][j] - b[i][j] - gm[i][j]*inverse*inverse*(c.r[i]*c.r[i]+c.r[j]*c.r[j])
			gds[i][j] = gu[i][j] - d[i][j]
		}
	}
	a, b, d = anti(&gds, &c.dr), anti(&gdds, &c.ddr), anti(&gdds, &c.dr)
	for i := range 3 {
		for j := range 3 {
			sum := c.r[i] + c.r[j]
			gr[i][j] = sum*gs[i][j] + a[i][j] + b[i][j]
			gdr[i][j] = sum*gds[i][j] + 2*d[i][j]
			gddr[i][j] = sum * gdds[i][j]
		}
	}
	if c.turned {
		return mat3.FromFrame(c.axes, gr), mat3.FromFrame(c.axes, gdr), mat3.FromFrame(c.axes, gddr)
	}
	return gr, gdr, gddr
}
