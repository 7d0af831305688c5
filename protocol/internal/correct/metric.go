package correct

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/dac"
	"ionglide/internal/dense"
	"ionglide/internal/lsq"
	"ionglide/internal/parallel"
)

// Penalty returns, for one shape, rows of weights on the channels. A step's
// length counts their products with it as well as its volts.
type Penalty func(shape dac.Shape) ([][]float64, error)

// metric is a change of unknowns, x = M z for each shape, in which a step's length is the plain one.
type metric struct {
	channels int
	mixes    []float64 // each shape's Mᵀ, row by row
}

// newMetric returns the metric of a penalty. An unknown with less room than
// reach counts as longer in proportion, so that steps seldom meet the bounds (affine scaling).
func newMetric(penalty Penalty, shapes []dac.Shape, lo, hi []float64, reach float64) (*metric, error) {
	n := len(lo) / len(shapes)
	m := &metric{n, make([]float64, len(shapes)*n*n)}
	return m, parallel.Blocks(len(shapes), 32, func(first, end int) error {
		var (
			chol           mat.Cholesky
			upper, inverse mat.TriDense
		)
		square, scale := make([]float64, n*n), make([]float64, n)
		for i := first; i < end; i++ {
			rows, err := penalty(shapes[i])
			if err != nil {
				return err
			}
			clear(square)
			for c := range scale {
				scale[c], square[c*n+c] = min(1, min(-lo[i*n+c], hi[i*n+c])/reach), 1
			}
			for _, row := range rows {
				floats.Mul(row, scale)
				dense.MulTransAdd(n, n, 1, dense.Matrix{Data: square, Stride: n}, dense.Matrix{Data: row}, dense.Matrix{Data: row})
			}
			if !chol.Factorize(mat.NewSymDense(n, square)) {
				continue // the weights are not finite, and the shape stays as it is
			}
			chol.UTo(&upper)
			_ = inverse.InverseTri(&upper) // its diagonal is at least one
			for c, s := range scale {
				for k := c; k < n; k++ {
					m.mixes[(i*n+k)*n+c] = s * inverse.At(c, k)
				}
			}
		}
		return nil
	})
}

// apply turns derivatives with respect to x into those with respect to z.
func (m *metric) apply(jac lsq.Matrix) {
	n := m.channels
	_ = parallel.Blocks(jac.Cols()/n, 32, func(first, end int) error {
		before := make([]float64, n*jac.Rows)
		for i := first; i < end; i++ {
			part := jac.Data[i*len(before):][:len(before)]
			copy(before, part)
			clear(part)
			dense.MulAdd(n, jac.Rows, n, dense.Matrix{Data: part, Stride: jac.Rows}, dense.Matrix{Data: m.mixes[i*n*n:], Stride: n}, dense.Matrix{Data: before, Stride: jac.Rows})
		}
		return nil
	})
}

// volts returns the x of z, after it has shortened each shape's part of z that would leave the bounds.
func (m *metric) volts(z, lo, hi []float64) []float64 {
	n, x := m.channels, make([]float64, len(z))
	for at := 0; at < len(z); at += n {
		dense.MulAdd(1, n, n, dense.Matrix{Data: x[at:]}, dense.Matrix{Data: z[at:]}, dense.Matrix{Data: m.mixes[at*n:], Stride: n})
		share := 1.0
		for j := at; j < at+n; j++ {
			if x[j] < lo[j] || x[j] > hi[j] {
				share = min(share, max(lo[j]/x[j], hi[j]/x[j]))
			}
		}
		floats.Scale(share, x[at:at+n])
		floats.Scale(share, z[at:at+n])
	}
	return x
}
