package lsq

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// Spectrum describes the unbounded minimisers of |A x - b|² + ridge |x|² for every ridge at once.
type Spectrum struct {
	values, loads []float64 // the eigenvalues of A Aᵀ, and the squares of b along their vectors
}

// NewSpectrum analyses the problem with matrix a and right-hand side b.
func NewSpectrum(a Matrix, b []float64) Spectrum {
	m, cols := a.Rows, make([]int, a.Cols())
	for j := range cols {
		cols[j] = j
	}
	var g gram
	g.reset(m, 0)
	g.add(a, cols, 1)
	sym := mat.NewSymDense(m, nil)
	for i := range m {
		for j := range i + 1 {
			sym.SetSym(j, i, g.g[i*m+j])
		}
	}
	s := Spectrum{make([]float64, m), make([]float64, m)}
	var (
		eig     mat.EigenSym
		vectors mat.Dense
	)
	if math.IsNaN(sym.Trace()) || !eig.Factorize(sym, true) {
		return s
	}
	eig.Values(s.values)
	eig.VectorsTo(&vectors)
	for i := range m {
		load := mat.Dot(vectors.ColView(i), mat.NewVecDense(m, b))
		s.values[i], s.loads[i] = max(0, s.values[i]), load*load
	}
	return s
}

// Ridge returns the least ridge, from floor upwards, whose minimiser is no longer than radius.
func (s Spectrum) Ridge(radius, floor float64) float64 {
	ridge := max(floor, 1e-14*s.values[len(s.values)-1])
	for ; ; ridge *= 1.2 {
		length := 0.0
		for i, v := range s.values {
			length += s.loads[i] * v / ((v + ridge) * (v + ridge))
		}
		if !(length > radius*radius) {
			return ridge
		}
	}
}
