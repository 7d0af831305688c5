package hmatrix

import (
	"context"
	"slices"
	"sync"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/internal/parallel"
)

// Symmetric is a compressed symmetric matrix. It is not safe for concurrent use.
type Symmetric struct {
	root    *cluster.Node
	blocks  []block   // on and below the diagonal
	shares  [][]block // the same, in runs of equal work
	partial []Vectors // the product of each share
	inverse []block   // of blocks on the diagonal, as a preconditioner
}

// NewSymmetric compresses a matrix to a relative accuracy in each block.
func NewSymmetric(ctx context.Context, root *cluster.Node, accuracy float64, sampler func() Sampler) (*Symmetric, error) {
	const batch = 64 // blocks, which lie together in memory
	s := &Symmetric{root: root, blocks: partition(nil, root, root)}
	fillers := sync.Pool{New: func() any { return &filler{Sampler: sampler(), accuracy: accuracy} }}
	err := parallel.Blocks(len(s.blocks), batch, func(lo, hi int) error {
		f := fillers.Get().(*filler)
		defer fillers.Put(f)
		f.out = f.out[:0]
		for i := lo; i < hi && ctx.Err() == nil; i++ {
			f.fill(&s.blocks[i])
		}
		store := slices.Clone(f.out)
		for i := lo; i < hi; i++ {
			b := &s.blocks[i]
			if b.u != nil {
				b.u, store = store[:len(b.u)], store[len(b.u):]
			}
			b.v, store = store[:len(b.v)], store[len(b.v):]
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	s.share()
	return s, s.invertDiagonal(ctx)
}

// entries returns how many numbers are stored.
func (s *Symmetric) entries() (n int) {
	for _, b := range s.blocks {
		n += len(b.u) + len(b.v)
	}
	return n
}

// share deals the blocks out for MulTo. Each share costs a vector to clear and to add.
func (s *Symmetric) share() {
	const rowsPerShare, fewest, most = 4000, 4, 16
	count := min(max(s.root.Len()/rowsPerShare, fewest), most)
	total, done, first := s.entries(), 0, 0
	for i, b := range s.blocks {
		if done += len(b.u) + len(b.v); done*count >= total*(len(s.shares)+1) {
			s.shares, first = append(s.shares, s.blocks[first:i+1]), i+1
			s.partial = append(s.partial, make(Vectors, s.root.Len()))
		}
	}
}

// rowBatch is the number of rows of a vector that are worth a goroutine.
const rowBatch = 2048

// MulTo stores the matrix times x in dst.
func (s *Symmetric) MulTo(dst, x Vectors) {
	_ = parallel.Each(len(s.shares), func(k int) error {
		var scratch Vectors
		y := s.partial[k]
		clear(y)
		for i := range s.shares[k] {
			s.shares[k][i].symmetricMulAdd(y, x, &scratch)
		}
		return nil
	})
	_ = parallel.Blocks(len(dst), rowBatch, func(lo, hi int) error {
		copy(dst[lo:hi], s.partial[0][lo:hi])
		for _, y := range s.partial[1:] {
			addTo(dst[lo:hi], y[lo:hi])
		}
		return nil
	})
}

func addTo(dst, x Vectors) {
	for i := range dst {
		d, v := &dst[i], &x[i]
		for c := range d {
			d[c] += v[c]
		}
	}
}

// Product returns a matrix times each of xs. It compresses a block at a time, and keeps
// none. Rows and columns have trees of their own.
func Product(ctx context.Context, rows, cols *cluster.Node, accuracy float64, sampler func() Sampler, xs []Vectors) ([]Vectors, error) {
	const bands = 12 // of rows; each goes through all the columns, so more cost more
	ys := make([]Vectors, len(xs))
	for k := range ys {
		ys[k] = make(Vectors, rows.Len())
	}
	parts := rows.Cover(rows.Len() / bands)
	return ys, parallel.Each(len(parts), func(i int) error {
		var scratch Vectors
		f := filler{Sampler: sampler(), accuracy: accuracy}
		for _, b := range partition(nil, parts[i], cols) {
			if err := ctx.Err(); err != nil {
				return err
			}
			f.out = f.out[:0]
			f.fill(&b)
			for k, x := range xs {
				b.mulAdd(ys[k][b.rows.Lo:b.rows.Hi], x[b.cols.Lo:b.cols.Hi], &scratch)
			}
		}
		return nil
	})
}
