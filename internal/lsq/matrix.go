package lsq

import "math"

// Matrix holds entry (i, j) at Data[j*Rows+i].
type Matrix struct {
	Rows int
	Data []float64
}

// NewMatrix returns a zero matrix.
func NewMatrix(rows, cols int) Matrix { return Matrix{rows, make([]float64, rows*cols)} }

// Cols returns the number of columns.
func (a Matrix) Cols() int { return len(a.Data) / a.Rows }

// Col returns column j, sharing a's memory.
func (a Matrix) Col(j int) []float64 { return a.Data[j*a.Rows:][:a.Rows:a.Rows] }

// AddMulTo adds A x to dst.
func (a Matrix) AddMulTo(dst, x []float64) {
	for j, v := range x {
		if v != 0 {
			axpy(dst, v, a.Col(j))
		}
	}
}

// dot and axpy beat gonum's on the short vectors here, because they are inlined.
func dot(a, b []float64) float64 {
	s := 0.0
	b = b[:len(a)]
	for i, v := range a {
		s += v * b[i]
	}
	return s
}

func axpy(dst []float64, s float64, x []float64) {
	dst = dst[:len(x)]
	for i, v := range x {
		dst[i] += s * v
	}
}

// gram is the lower triangle of a symmetric m × m matrix, row by row in m² entries.
type gram struct {
	m int
	g []float64
}

// reset makes g the m × m matrix ridge × identity.
func (g *gram) reset(m int, ridge float64) {
	g.m, g.g = m, resize(g.g, m*m)
	clear(g.g)
	for i := range m {
		g.g[i*m+i] = ridge
	}
}

// add adds c cᵀ for each of the listed columns of a.
func (g *gram) add(a Matrix, cols []int) {
	m := g.m
	for ; len(cols) >= 4; cols = cols[4:] {
		c0, c1, c2, c3 := a.Col(cols[0]), a.Col(cols[1]), a.Col(cols[2]), a.Col(cols[3])
		for i := range m {
			s0, s1, s2, s3 := c0[i], c1[i], c2[i], c3[i]
			row := g.g[i*m:][:i+1]
			d0, d1, d2, d3 := c0[:len(row)], c1[:len(row)], c2[:len(row)], c3[:len(row)]
			for j := range row {
				row[j] += s0*d0[j] + s1*d1[j] + s2*d2[j] + s3*d3[j]
			}
		}
	}
	for _, col := range cols {
		c := a.Col(col)
		for i := range m {
			axpy(g.g[i*m:], c[i], c[:i+1])
		}
	}
}

// factor replaces g by its Cholesky factor. A pivot that rounding has eaten is
// raised to the rounding level, which acts as a slightly larger ridge.
func (g *gram) factor() {
	m := g.m
	for i := range m {
		row := g.g[i*m:][:i+1]
		for j := range i {
			row[j] = (row[j] - dot(row[:j], g.g[j*m:])) / g.g[j*m+j]
		}
		row[i] = math.Sqrt(max(row[i]-dot(row[:i], row), 1e-14*row[i]))
	}
}

// solve replaces x by G⁻¹ x, after factor.
func (g *gram) solve(x []float64) {
	m := g.m
	for i := range m {
		x[i] = (x[i] - dot(g.g[i*m:][:i], x)) / g.g[i*m+i]
	}
	for i := m - 1; i >= 0; i-- {
		x[i] /= g.g[i*m+i]
		axpy(x, -x[i], g.g[i*m:][:i])
	}
}

func resize[T float64 | int](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n)
	}
	return s[:n]
}
