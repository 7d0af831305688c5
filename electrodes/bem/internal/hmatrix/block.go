package hmatrix

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/kernel"
)

// Sampler works out parts of a matrix, for one goroutine. In both methods lo is a
// multiple of kernel.Lanes, and dst is padded to one; the padding may be overwritten.
type Sampler interface {
	// RowTo stores the entries of row i in the columns from lo to hi-1.
	RowTo(dst []float64, i, lo, hi int)
	// ColumnTo stores the entries of column j in the rows from lo to hi-1.
	ColumnTo(dst []float64, j, lo, hi int)
}

// Vectors holds kernel.Width vectors side by side.
type Vectors = []kernel.Row

// block is the part of a matrix between two clusters. It is u transposed times v,
// each of rank rows; or, if u is nil, v itself. Both are stored by rows.
type block struct {
	rows, cols *cluster.Node
	u, v       []float32
}

func (b *block) rank() int { return len(b.v) / b.cols.Len() }

// apart reports whether a block is worth compressing. The rank depends on how large the
// smaller cluster looks from the other.
func apart(a, b *cluster.Node) bool {
	const widest = 4 // diameter over distance; larger blocks save little memory, and take longer
	return min(a.Box.Diameter(), b.Box.Diameter()) < widest*a.Box.Distance(&b.Box)
}

// partition appends the blocks between two clusters. Of a cluster with itself, only
// those on and below the diagonal are taken.
func partition(blocks []block, a, b *cluster.Node) []block {
	switch {
	case a.Left == nil && b.Left == nil || apart(a, b):
		return append(blocks, block{rows: a, cols: b})
	case a == b:
		return partition(partition(partition(blocks, a.Left, a.Left), a.Right, a.Left), a.Right, a.Right)
	case b.Left == nil || a.Left != nil && a.Box.Diameter() >= b.Box.Diameter():
		return partition(partition(blocks, a.Left, b), a.Right, b)
	}
	return partition(partition(blocks, a, b.Left), a, b.Right)
}

// filler computes blocks, and keeps its memory from one to the next.
type filler struct {
	Sampler
	accuracy    float64
	u, v, coefs []float64
	used        []bool
	out         []float32
}

func padded(n int) int { return (n + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes }

// extend lengthens a slice by n, and returns it and the new part.
func extend(s []float64, n int) (whole, part []float64) {
	whole = slices.Grow(s, n)[:len(s)+n]
	return whole, whole[len(s):]
}

// fill sets a block's entries, which it appends to f.out.
func (f *filler) fill(b *block) {
	m, n := b.rows.Len(), b.cols.Len()
	start := len(f.out)
	if apart(b.rows, b.cols) && f.cross(b.rows, b.cols) {
		f.emit(f.u, m)
		split := len(f.out)
		f.emit(f.v, n)
		b.u, b.v = f.out[start:split], f.out[split:]
		return
	}
	f.v, _ = extend(f.v[:0], m*padded(n))
	for i := range m {
		row := f.v[i*padded(n):][:padded(n)]
		if b.rows != b.cols {
			f.RowTo(row, b.rows.Lo+i, b.cols.Lo, b.cols.Hi)
			continue
		}
		f.RowTo(row[:padded(i+1)], b.rows.Lo+i, b.cols.Lo, b.cols.Lo+i+1)
		for j := range i {
			f.v[j*padded(n)+i] = row[j]
		}
	}
	f.emit(f.v, n)
	b.v = f.out[start:]
}

// emit appends padded rows of length n to the output.
func (f *filler) emit(rows []float64, n int) {
	for row := range slices.Chunk(rows, padded(n)) {
		at := len(f.out)
		f.out = slices.Grow(f.out, n)[:at+n]
		for i, x := range row[:n] {
			f.out[at+i] = float32(x)
		}
	}
}

// cross finds u and v by cross approximation with partial pivoting. It gives up,
// and returns false, when they would be larger than the block.
func (f *filler) cross(rows, cols *cluster.Node) bool {
	const confirmations = 2 // small terms in a row; one alone may come from a row that is like an earlier one
	m, n := rows.Len(), cols.Len()
	f.u, f.v = f.u[:0], f.v[:0]
	f.used = slices.Grow(f.used[:0], m)[:m]
	clear(f.used)
	total, small := 0.0, 0
	for i, rank := m/2, 0; small < confirmations; rank++ {
		if (rank+1)*(m+n) > m*n {
			return false
		}
		var u, v []float64
		f.u, u = extend(f.u, padded(m))
		f.v, v = extend(f.v, padded(n))
		f.used[i] = true
		f.RowTo(v, rows.Lo+i, cols.Lo, cols.Hi)
		f.subtract(v, n, f.v, f.u[i:], padded(m), rank)
		j := largest(v[:n], nil)
		f.ColumnTo(u, cols.Lo+j, rows.Lo, rows.Hi)
		f.subtract(u, m, f.u, f.v[j:], padded(n), rank)
		// The row and the column may disagree at their crossing, by the error of the
		// entries. Dividing by a pivot that is no larger would magnify that error.
		if pivot := v[j]; math.Abs(u[i]-pivot) < math.Abs(pivot)/2 {
			floats.Scale(1/pivot, v)
		} else {
			clear(v)
		}
		term := floats.Dot(u, u) * floats.Dot(v, v)
		if total += term; term > f.accuracy*f.accuracy*total {
			small, i = 0, largest(u[:m], f.used)
		} else {
			small, i = small+1, farthestFrom(f.used)
		}
	}
	f.u, f.v = f.u[:len(f.u)-padded(m)], f.v[:len(f.v)-padded(n)] // the last term only confirmed
	return true
}

// subtract takes the first rank terms from a new row or column of length n.
func (f *filler) subtract(dst []float64, n int, terms, weights []float64, stride, rank int) {
	f.coefs = f.coefs[:0]
	for k := range rank {
		f.coefs = append(f.coefs, -weights[k*stride])
	}
	clear(dst[n:])
	kernel.Combine(dst, f.coefs, terms)
}

// largest returns the index of the greatest magnitude that is not yet used.
func largest(x []float64, used []bool) (index int) {
	most := -1.0
	for i, v := range x {
		if v*v > most && (used == nil || !used[i]) {
			index, most = i, v*v
		}
	}
	return index
}

// farthestFrom returns the middle of the longest run of rows that are not used.
// Rows are in the order of the tree, so it lies where the block is least explored.
func farthestFrom(used []bool) (index int) {
	run, longest := 0, 0
	for i, u := range used {
		if run++; u {
			run = 0
		} else if run > longest {
			index, longest = i-run/2, run
		}
	}
	return index
}

// mulAdd adds the block times x to y, which hold its own columns and rows.
func (b *block) mulAdd(y, x Vectors, scratch *Vectors) {
	if b.u == nil {
		kernel.MulAdd(y, b.v, len(x), 1, x)
		return
	}
	t := zeroed(scratch, b.rank())
	kernel.MulAdd(t, b.v, len(x), 1, x)
	kernel.MulAdd(y, b.u, 1, len(y), t)
}

// symmetricMulAdd adds the block and its mirror image times x to y, which are whole vectors.
// Each factor is first read by rows, in the order of memory.
func (b *block) symmetricMulAdd(y, x Vectors, scratch *Vectors) {
	r, c := b.rows, b.cols
	if b.u == nil {
		if kernel.MulAdd(y[r.Lo:r.Hi], b.v, c.Len(), 1, x[c.Lo:c.Hi]); r != c {
			kernel.MulAdd(y[c.Lo:c.Hi], b.v, 1, c.Len(), x[r.Lo:r.Hi])
		}
		return
	}
	rank := b.rank()
	t := zeroed(scratch, 2*rank)
	kernel.MulAdd(t[:rank], b.u, r.Len(), 1, x[r.Lo:r.Hi])
	kernel.MulAdd(t[rank:], b.v, c.Len(), 1, x[c.Lo:c.Hi])
	kernel.MulAdd(y[c.Lo:c.Hi], b.v, 1, c.Len(), t[:rank])
	kernel.MulAdd(y[r.Lo:r.Hi], b.u, 1, r.Len(), t[rank:])
}

func zeroed(scratch *Vectors, n int) Vectors {
	*scratch = slices.Grow((*scratch)[:0], n)[:n]
	clear(*scratch)
	return *scratch
}
