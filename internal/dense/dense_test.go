package dense

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"
)

func random(rng *rand.Rand, rows, stride int) Matrix {
	m := Matrix{make([]float64, rows*stride), stride}
	for i := range m.Data {
		m.Data[i] = rng.NormFloat64()
	}
	return m
}

// Every shape of tile is compared with the definition, and the entries beside C must stay.
func TestProductsMatchTheDefinition(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for m := range 10 {
		for n := range 54 {
			for _, k := range []int{0, 1, 5, depth + 3} {
				a, b, c := random(rng, m+k, m+k+1), random(rng, k, n+2), random(rng, m, n+3)
				plain, turned, fallback := Matrix{slices.Clone(c.Data), c.Stride}, Matrix{slices.Clone(c.Data), c.Stride}, slices.Clone(c.Data)
				MulAdd(m, n, k, plain, a, b)
				MulTransAdd(m, n, k, turned, a, b)
				portable(m, n, k, Matrix{fallback, c.Stride}, a.Data, a.Stride, 1, b)
				wantTurned := slices.Clone(c.Data)
				for i := range m {
					for j := range n {
						for l := range k {
							c.Data[i*c.Stride+j] += a.Data[i*a.Stride+l] * b.Data[l*b.Stride+j]
							wantTurned[i*c.Stride+j] += a.Data[l*a.Stride+i] * b.Data[l*b.Stride+j]
						}
					}
				}
				same := floats.EqualApprox(c.Data, plain.Data, 1e-12) && floats.EqualApprox(c.Data, fallback, 1e-12)
				require.True(t, same && floats.EqualApprox(wantTurned, turned.Data, 1e-12), "%d × %d × %d", m, n, k)
			}
		}
	}
}

func BenchmarkMulAdd(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][3]int{{12, 20, 5}, {3, 20, 24}, {24, 18, 9}, {300, 300, 300}} {
		m, n, k := size[0], size[1], size[2]
		c, left, right := random(rng, m, n), random(rng, m, k), random(rng, k, n)
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				MulAdd(m, n, k, c, left, right)
			}
		})
	}
}
