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

// On the circle x² + y² = 1, a step from (1, 0) along the tangent leaves by its square. Bent, it leaves by the fourth power.
func TestBendFollowsACurvedValley(t *testing.T) {
	const stiff, aim = 1e3, 0.1
	residuals := func(step []float64) []float64 {
		return []float64{stiff * (math.Pow(1+step[0], 2) + step[1]*step[1] - 1), step[1] - aim}
	}
	l := NewLinear(Matrix{Rows: 2, Data: []float64{2 * stiff, 0, 0, 1}}, residuals([]float64{0, 0}), []float64{-1, -1}, []float64{1, 1})
	step, _ := l.Step(1, 1e-9)
	require.InEpsilon(t, stiff*aim*aim, residuals(step)[0], 1e-4)
	require.InEpsilon(t, stiff*math.Pow(aim, 4)/4, residuals(l.Bend(step, residuals(step)))[0], 1e-3)
}
