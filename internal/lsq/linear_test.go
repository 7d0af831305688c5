package lsq

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"
)

// The size takes several panels and bands, and the bounds make the Gram matrix lose columns.
func TestLargeStepsMeetTheOptimalityConditions(t *testing.T) {
	const rows, cols, ridge = 170, 400, 0.5
	rng, a, r := rand.New(rand.NewPCG(1, 2)), NewMatrix(rows, cols), make([]float64, rows)
	for _, list := range [][]float64{a.Data, r} {
		for i := range list {
			list[i] = rng.NormFloat64()
		}
	}
	for _, bound := range []float64{math.Inf(1), 0.08} {
		l := NewLinear(a, r, slices.Repeat([]float64{-bound}, cols), slices.Repeat([]float64{bound}, cols))
		x, cost := l.Step(math.Inf(1), ridge)
		after := slices.Clone(r)
		a.AddMulTo(after, x)
		require.InEpsilon(t, floats.Dot(after, after), cost, 1e-9)
		for j, v := range x {
			if slope := floats.Dot(a.Col(j), after) + ridge*v; math.Abs(v) < bound {
				require.InDelta(t, 0, slope, 1e-9)
			} else {
				require.Negative(t, slope*v)
			}
		}
		short, _ := l.Step(0.3, ridge)
		require.InDelta(t, 0.27, floats.Norm(short, 2), 0.031)
	}
}

func TestDiffusionKeepsTheRunningSumSmall(t *testing.T) {
	const n = 1000
	ones, x := slices.Repeat([]float64{1}, n), make([]float64, n)
	Diffuse(x, Matrix{1, ones}, Matrix{1, slices.Repeat([]float64{0.3}, n)}, slices.Repeat([]float64{-5}, n), ones)
	sum := 0.0
	for _, move := range x {
		sum += 0.3 + move
		require.LessOrEqual(t, math.Abs(sum), 0.5+1e-9)
	}
}
