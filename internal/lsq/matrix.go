package lsq

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/dense"
	"ionglide/internal/parallel"
)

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
	dense.MulAdd(1, a.Rows, len(x), dense.Matrix{Data: dst}, dense.Matrix{Data: x}, dense.Matrix{Data: a.Data, Stride: a.Rows})
}

// long is the length from which gonum's vector routines beat a plain loop.
const long = 16

func dot(a, b []float64) float64 {
	b = b[:len(a)]
	if len(a) >= long {
		return floats.Dot(a, b)
	}
	s := 0.0
	for i, v := range a {
		s += v * b[i]
	}
	return s
}

func axpy(dst []float64, s float64, x []float64) {
	dst = dst[:len(x)]
	if len(x) >= long {
		floats.AddScaled(dst, s, x)
		return
	}
	for i, v := range x {
		dst[i] += s * v
	}
}

const (
	band  = 24 // rows of a gram that are updated together: whole tiles of the vector kernel
	large = 96 // rows, from which a second core pays
)

// gram is the lower triangle of a symmetric m × m matrix, row by row in m² entries.
type gram struct {
	m int
	g []float64

	packed, signed, diagonal []float64 // work space
}

// reset makes g the m × m matrix ridge × identity.
func (g *gram) reset(m int, ridge float64) {
	g.m, g.g = m, resize(g.g, m*m)
	clear(g.g)
	for i := range m {
		g.g[i*m+i] = ridge
	}
}

// add adds sign × c cᵀ for each of the listed columns of a. It also writes just above the diagonal.
func (g *gram) add(a Matrix, cols []int, sign float64) {
	const batch = 128 // columns, which then stay in the second cache
	m := g.m
	g.packed, g.signed = resize(g.packed, min(batch, len(cols))*m), resize(g.signed, min(batch, len(cols))*m)
	for some := range slices.Chunk(cols, batch) {
		for k, j := range some {
			copy(g.packed[k*m:], a.Col(j))
		}
		left := g.packed
		if sign != 1 {
			left = floats.ScaleTo(g.signed, sign, g.packed)
		}
		if m < large {
			g.addBand(left, 0, m, len(some))
			continue
		}
		_ = parallel.Blocks(m, band, func(lo, hi int) error {
			g.addBand(left, lo, hi, len(some))
			return nil
		})
	}
}

func (g *gram) addBand(left []float64, lo, hi, columns int) {
	m := g.m
	dense.MulTransAdd(hi-lo, hi, columns, dense.Matrix{Data: g.g[lo*m:], Stride: m}, dense.Matrix{Data: left[lo:], Stride: m}, dense.Matrix{Data: g.packed, Stride: m})
}

// set makes g the matrix of with ridge added to its diagonal.
func (g *gram) set(of *gram, ridge float64) {
	g.m, g.g = of.m, append(g.g[:0], of.g...)
	for i := range g.m {
		g.g[i*g.m+i] += ridge
	}
}

// factor replaces g by its Cholesky factor. A pivot that rounding has eaten is
// raised to the rounding level, which acts as a slightly larger ridge.
func (g *gram) factor() {
	const panel = 48 // columns; the rest of the matrix is updated once for each, by the vector kernel
	m := g.m
	g.diagonal = resize(g.diagonal, m)
	for i := range m {
		g.diagonal[i] = g.g[i*m+i]
	}
	for first := 0; first < m; first += panel {
		end := min(m, first+panel)
		for i := first; i < m; i++ {
			row := g.g[i*m:][first:min(i+1, end)]
			for j := range min(i, end) - first {
				above := g.g[(first+j)*m+first:]
				row[j] = (row[j] - dot(row[:j], above)) / above[j]
			}
			if k := i - first; i < end {
				row[k] = math.Sqrt(max(row[k]-dot(row[:k], row), 1e-14*g.diagonal[i]))
			}
		}
		if end < m {
			g.eliminate(first, end)
		}
	}
}

// eliminate takes the product of the factor's columns from first to end out of the rows and columns after them.
func (g *gram) eliminate(first, end int) {
	m, rest := g.m, g.m-end
	g.packed = resize(g.packed, (end-first)*rest)
	for i := range rest {
		for k, v := range g.g[(end+i)*m:][first:end] {
			g.packed[k*rest+i] = -v
		}
	}
	update := func(lo, hi int) error {
		rows := g.g[(end+lo)*m:]
		dense.MulAdd(hi-lo, hi, end-first, dense.Matrix{Data: rows[end:], Stride: m}, dense.Matrix{Data: rows[first:], Stride: m}, dense.Matrix{Data: g.packed, Stride: rest})
		return nil
	}
	if rest < large {
		_ = update(0, rest)
	} else {
		_ = parallel.Blocks(rest, band, update)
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

func resize[T float64 | int | bool](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n)
	}
	return s[:n]
}
