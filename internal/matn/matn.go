// Package matn holds the functions of symmetric matrices that mat3 has for three
// dimensions, in any number of them.
package matn

import (
	"math"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
)

// Eigen returns the eigenvalues of m in ascending order, and the unit
// eigenvector of values[i] in row i of vectors, with its largest component
// positive. If m is not finite, the values are NaN.
func Eigen(m *mat.SymDense) (values []float64, vectors *mat.Dense) {
	n := m.SymmetricDim()
	vectors = mat.NewDense(n, n, nil)
	if n == 3 {
		v, axes := mat3.Eigen(Block(m, 0, 0))
		for i := range axes {
			vectors.SetRow(i, axes[i][:])
		}
		return v[:], vectors
	}
	var eigen mat.EigenSym
	values = make([]float64, n)
	if sum := floats.Sum(m.RawSymmetric().Data); math.IsNaN(sum-sum) || !eigen.Factorize(m, true) {
		floats.AddConst(math.NaN(), values)
		return values, vectors
	}
	vectors.Copy(eigen.RawQ().T())
	for i := range n {
		if row := vectors.RawRowView(i); row[blas64.Iamax(blas64.Vector{N: n, Inc: 1, Data: row})] < 0 {
			floats.Scale(-1, row)
		}
	}
	return eigen.Values(values), vectors
}

// Leading returns the first dim rows and columns of m.
func Leading(dim int, m mat3.Mat) *mat.SymDense {
	out := mat.NewSymDense(dim, nil)
	for i := range dim {
		for j := i; j < dim; j++ {
			out.SetSym(i, j, m[i][j])
		}
	}
	return out
}

// Block returns block (a, b) of a matrix of 3×3 blocks.
func Block(m *mat.SymDense, a, b int) (block mat3.Mat) {
	for i := range 3 {
		for j := range 3 {
			block[i][j] = m.At(3*a+i, 3*b+j)
		}
	}
	return block
}

// AddBlock adds s times a symmetric block to blocks (a, b) and (b, a) of m, once if they are the same.
func AddBlock(m *mat.SymDense, a, b int, s float64, block mat3.Mat) {
	for i := range 3 {
		for j := range 3 {
			if r, c := 3*a+i, 3*b+j; a != b || i <= j {
				m.SetSym(r, c, m.At(r, c)+s*block[i][j])
			}
		}
	}
}

// Flatten returns the points' coordinates one after another.
func Flatten(points []mat3.Vec) []float64 {
	flat := make([]float64, 0, 3*len(points))
	for i := range points {
		flat = append(flat, points[i][:]...)
	}
	return flat
}

// Points undoes Flatten.
func Points(flat []float64) []mat3.Vec {
	points := make([]mat3.Vec, len(flat)/3)
	for i := range points {
		points[i] = mat3.Vec(flat[3*i:])
	}
	return points
}
