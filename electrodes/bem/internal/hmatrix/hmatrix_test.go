package hmatrix

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
)

// cloud is the positive definite matrix 1/√(r² + a²) of points on a spiral over a sphere.
type cloud []r3.Vec

func newCloud(n int) (cloud, *cluster.Node) {
	boxes := make([]cluster.Box, n)
	for i := range boxes {
		z := (2*float64(i)+1)/float64(n) - 1
		sin, cos := math.Sincos(2 * math.Pi * math.Phi * float64(i))
		boxes[i] = cluster.Around(r3.Vec{X: cos * math.Sqrt(1-z*z), Y: sin * math.Sqrt(1-z*z), Z: z})
	}
	tree, c := cluster.New(boxes, 32), make(cloud, n)
	for i, given := range tree.Order {
		c[i] = boxes[given].Lo
	}
	return c, tree.Root
}

func (c cloud) at(i, j int) float64 {
	return 1 / math.Sqrt(r3.Norm2(r3.Sub(c[i], c[j]))+0.8/float64(len(c)))
}

func (c cloud) RowTo(dst []float64, i, lo, hi int) {
	for j := lo; j < hi; j++ {
		dst[j-lo] = c.at(i, j)
	}
}

func (c cloud) ColumnTo(dst []float64, j, lo, hi int) { c.RowTo(dst, j, lo, hi) }

func (c cloud) sampler() Sampler { return c }

// A unit sphere at 1 V holds a unit charge.
func ExampleSymmetric_Solve() {
	c, root := newCloud(1001)
	matrix, _ := NewSymmetric(context.Background(), root, 1e-5, c.sampler)
	x, b, charge := make(Vectors, len(c)), make(Vectors, len(c)), float32(0)
	for i := range b {
		b[i][0] = 1
	}
	outcome, _ := matrix.Solve(context.Background(), x, b, 1e-5)
	for _, row := range x {
		charge += row[0]
	}
	fmt.Printf("%v %.2f\n", outcome.Converged, charge)
	// Output: true 1.00
}

func TestProductsAgainstTheFullMatrix(t *testing.T) {
	const accuracy = 1e-5
	c, root := newCloud(3003)
	x, y := make(Vectors, len(c)), make(Vectors, len(c))
	for i, p := range c {
		x[i][7] = float32(2 + math.Sin(9*p.X+float64(i%3)))
	}
	matrix, err := NewSymmetric(context.Background(), root, accuracy, c.sampler)
	require.NoError(t, err)
	require.Less(t, matrix.entries(), len(c)*len(c)/5)
	matrix.MulTo(y, x)
	_, rows := newCloud(len(c))
	once, err := Product(context.Background(), rows, root, accuracy, c.sampler, []Vectors{x})
	require.NoError(t, err)
	for i := 0; i < len(c); i += 7 {
		want := 0.0
		for j := range c {
			want += c.at(i, j) * float64(x[j][7])
		}
		require.InEpsilon(t, want, y[i][7], accuracy)
		require.InEpsilon(t, want, once[0][i][7], accuracy)
	}
}
