package minimax

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/parallel"
)

// shares is the number of parts into which the sites are split. It is fixed so
// that sums are taken in the same order on every machine.
const shares = 4

// newton is the linear system for a step, with slacks and multipliers eliminated.
type newton struct {
	work       [shares]scratch
	cholesky   []float64
	unfactored bool          // sites have been added since
	metric     *mat.SymDense // of x
	shift      float64       // times the metric is added to the matrix in this iteration
	needed     float64       // the last shift that the matrix needed to be positive
	damping    float64       // the least shift; grows when steps are too long

	gradient, dy  []float64
	slope         float64 // of the barrier problem along the step
	infeasibility float64 // the length of all residuals
	merit         float64 // the barrier problem's value
}

func (s *solver) allocate() {
	size := len(s.y)
	for k := range s.work {
		s.work[k].matrix = make([]float64, size*size)
	}
	s.cholesky = make([]float64, size*size)
	s.gradient, s.dy, s.trialY = make([]float64, size), make([]float64, size), make([]float64, size)

	metric := make([]float64, s.n*s.n)
	for i := range s.n {
		metric[i*s.n+i] = 1e-12 // for variables that no row sizes
	}
	for _, site := range s.Sites {
		for _, row := range site.Rows {
			for k := 0; k < len(row.Weights) && row.Size > 0; k++ {
				floats.AddScaled(metric[(row.Offset+k)*s.n+row.Offset:][:len(row.Weights)],
					row.Weights[k]/(row.Size*row.Size*float64(len(s.Sites))), row.Weights)
			}
		}
	}
	s.metric = mat.NewSymDense(s.n, metric)
}

// length returns the norm of the part of y that is x.
func (s *solver) length(y []float64) float64 {
	x := mat.NewVecDense(s.n, y[:s.n])
	return math.Sqrt(max(mat.Inner(x, s.metric, x), 0))
}

// each calls f for every site, concurrently for sites in different shares.
func (s *solver) each(f func(t *site, share int)) {
	_ = parallel.Each(shares, func(share int) error {
		for i := share; i < len(s.sites); i += shares {
			f(s.sites[i], share)
		}
		return nil
	})
}

// factor builds the Newton matrix at the present point and factors it.
func (s *solver) factor() bool {
	for k := range s.work {
		clear(s.work[k].matrix)
	}
	s.each(func(t *site, share int) {
		t.differentiate(s.mu, &s.work[share])
		t.assemble(&s.work[share], s.n, len(s.y))
	})
	for k := 1; k < shares; k++ {
		floats.Add(s.work[0].matrix, s.work[k].matrix)
	}
	s.unfactored = false
	return s.refactor()
}

// refactor factors the matrix with about the least shift that makes it positive.
func (s *solver) refactor() bool {
	size := len(s.y)
	for s.shift = s.damping; s.shift < 1e20; {
		copy(s.cholesky, s.work[0].matrix)
		for i := range size {
			s.cholesky[i*size+i] *= 1 + 1e-14 // against rounding
			if i < s.n {
				floats.AddScaled(s.cholesky[i*size+i:i*size+s.n], s.shift+s.spring(), s.metric.RawSymmetric().Data[i*s.n+i:(i+1)*s.n])
			}
		}
		if _, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: size, Stride: size, Data: s.cholesky}); ok {
			if s.shift > s.damping {
				s.needed = s.shift
			}
			return true
		}
		s.shift = max(4*s.shift, s.needed/3, s.spring())
	}
	return false
}

// direct computes the Newton step, and the merit, slope and infeasibility that
// the line search starts from.
func (s *solver) direct() {
	s.merit, s.infeasibility = s.measure(s.y, func(t *site) *iterate { return &t.point })
	for _, t := range s.sites {
		copy(t.target, t.point.r)
	}
	s.substitute()
	s.slope = floats.Dot(s.gradient, s.dy)
	for _, t := range s.sites {
		s.slope += s.mu * (floats.Dot(t.rest, t.ds) - floats.Dot(t.inverse, t.ds))
	}
}

// substitute computes the step that removes the sites' target residuals.
func (s *solver) substitute() {
	w, size := &s.work[0], len(s.y)
	s.gradientTo(s.gradient)
	copy(s.dy, s.gradient)
	for _, t := range s.sites {
		t.multipliersTo(t.dz, s.mu, 1, t.target)
		floats.AddScaled(t.dz, -s.mu, t.rest)
		t.addTransposed(s.dy, t.dz, w)
	}
	floats.Scale(-1, s.dy)
	u := blas64.Triangular{Uplo: blas.Upper, Diag: blas.NonUnit, N: size, Stride: size, Data: s.cholesky}
	v := blas64.Vector{N: size, Inc: 1, Data: s.dy}
	blas64.Trsv(blas.Trans, u, v)
	blas64.Trsv(blas.NoTrans, u, v)
	for _, t := range s.sites {
		t.follow(s.dy, s.mu, w)
	}
}
