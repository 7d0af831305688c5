package hmatrix

import (
	"context"
	"errors"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/lapack/gonum"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/internal/parallel"
)

// invertDiagonal sets up the block Jacobi preconditioner.
func (s *Symmetric) invertDiagonal(ctx context.Context) error {
	const size = 128 // rows in a block; larger ones cost more to invert than they save in iterations
	nodes := s.root.Cover(size)
	within := make([][]block, len(nodes))
	for _, b := range s.blocks {
		k := sort.Search(len(nodes), func(k int) bool { return nodes[k].Hi > b.rows.Lo })
		if b.rows.Hi <= nodes[k].Hi && b.cols.Lo >= nodes[k].Lo {
			within[k] = append(within[k], b)
		}
	}
	s.inverse = make([]block, len(nodes))
	return parallel.Each(len(nodes), func(k int) (err error) {
		if err = ctx.Err(); err == nil {
			s.inverse[k] = block{rows: nodes[k], cols: nodes[k]}
			s.inverse[k].v, err = invert(expand(nodes[k], within[k]), nodes[k].Len())
		}
		return err
	})
}

// expand returns the upper triangle of a cluster's block, from the blocks within it.
func expand(node *cluster.Node, blocks []block) []float64 {
	n := node.Len()
	a := make([]float64, n*n)
	for _, b := range blocks {
		rows, cols := b.rows.Len(), b.cols.Len()
		for j := range cols {
			dst := a[(b.cols.Lo-node.Lo+j)*n+b.rows.Lo-node.Lo:][:rows]
			for k := range b.rank() {
				v := float64(b.v[k*cols+j])
				if b.u == nil {
					dst[k] = v
					continue
				}
				for i, u := range b.u[k*rows:][:rows] {
					dst[i] += v * float64(u)
				}
			}
		}
	}
	return a
}

// invert returns the inverse of a symmetric matrix, with its diagonal raised a little,
// so that rows which the entries' errors leave alike are not magnified.
func invert(upper []float64, n int) ([]float32, error) {
	const leastShift = 1e-4
	var lapack gonum.Implementation
	for shift := leastShift; shift < 100; shift *= 10 {
		a := slices.Clone(upper)
		for i := range n {
			a[i*n+i] *= 1 + shift
		}
		if !lapack.Dpotrf(blas.Upper, n, a, n) || !lapack.Dpotri(blas.Upper, n, a, n) {
			continue
		}
		inverse := make([]float32, n*n)
		for i := range n {
			for j := i; j < n; j++ {
				inverse[i*n+j], inverse[j*n+i] = float32(a[i*n+j]), float32(a[i*n+j])
			}
		}
		return inverse, nil
	}
	return nil, errors.New("the matrix is not positive definite")
}

func (s *Symmetric) precondition(dst, r Vectors) {
	clear(dst)
	_ = parallel.Each(len(s.inverse), func(k int) error {
		b := &s.inverse[k]
		b.mulAdd(dst[b.rows.Lo:b.rows.Hi], r[b.rows.Lo:b.rows.Hi], nil)
		return nil
	})
}

// columns holds a number for each of the vectors.
type columns = [kernel.Width]float64

func dots(a, b Vectors) (sum columns) {
	for i := range a {
		x, y := &a[i], &b[i]
		for c := range sum {
			sum[c] += float64(x[c] * y[c])
		}
	}
	return sum
}

// addScaledTo stores a + scale b in dst.
func addScaledTo(dst, a Vectors, scale kernel.Row, b Vectors) {
	for i := range dst {
		d, x, y := &dst[i], &a[i], &b[i]
		for c := range d {
			d[c] = x[c] + scale[c]*y[c]
		}
	}
}

// Outcome says how far Solve came.
type Outcome struct {
	Iterations int
	Converged  bool // false at the limit of iterations
}

// Solve improves x towards the solution for b, by preconditioned conjugate gradients.
// It stops when each residual, in the preconditioner's norm, is within tolerance of
// the solution's own norm, the square root of b·x.
func (s *Symmetric) Solve(ctx context.Context, x, b Vectors, tolerance float64) (Outcome, error) {
	const maxIterations = 600 // ten times what a trap takes
	n := len(x)
	r, z, p, ap := make(Vectors, n), make(Vectors, n), make(Vectors, n), make(Vectors, n)
	var alpha, minus, beta kernel.Row
	for c := range minus {
		minus[c] = -1
	}
	s.MulTo(ap, x)
	addScaledTo(r, b, minus, ap)
	var (
		before columns
		done   [kernel.Width]bool
	)
	for iteration := 0; ; iteration++ {
		s.precondition(z, r)
		rz, energy := dots(r, z), dots(b, x)
		for c := range done {
			done[c] = done[c] || rz[c] <= tolerance*tolerance*math.Abs(energy[c])
			if beta[c] = 0; !done[c] && iteration > 0 {
				beta[c] = float32(rz[c] / before[c])
			}
		}
		if converged := !slices.Contains(done[:], false); converged || iteration == maxIterations || ctx.Err() != nil {
			return Outcome{iteration, converged}, ctx.Err()
		}
		addScaledTo(p, z, beta, p)
		s.MulTo(ap, p)
		for c, pap := range dots(p, ap) {
			if alpha[c] = 0; !done[c] {
				alpha[c] = float32(rz[c] / pap)
			}
			minus[c] = -alpha[c]
		}
		addScaledTo(x, x, alpha, p)
		addScaledTo(r, r, minus, ap)
		before = rz
	}
}
