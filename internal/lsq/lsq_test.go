package lsq

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/lti"
)

func normal(rng *rand.Rand, n int, scale float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = scale * rng.NormFloat64()
	}
	return v
}

// The Karush-Kuhn-Tucker conditions certify the minimum of a convex problem.
func TestBoxMeetsTheOptimalityConditions(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var s Box
	bound := 0
	for trial := range 300 {
		m, n := 1+rng.IntN(9), 1+rng.IntN(30)
		a := Matrix{m, normal(rng, m*n, 1)}
		b, x0, x := normal(rng, m, 4), normal(rng, n, 0.5), make([]float64, n)
		lo, hi := slices.Repeat([]float64{-1}, n), slices.Repeat([]float64{0.5}, n)
		hi[0] = lo[0] + float64(trial%2) // every other trial holds one unknown
		ridge := math.Pow(10, -5*rng.Float64())
		require.True(t, s.Solve(x, a, b, x0, lo, hi, ridge))
		r := slices.Clone(b)
		floats.Scale(-1, r)
		a.AddMulTo(r, x)
		for j, v := range x {
			require.True(t, v >= lo[j] && v <= hi[j])
			slope := dot(a.Col(j), r) + ridge*(v-x0[j])
			if v > lo[j] {
				require.Less(t, slope, 1e-7, "trial %d", trial)
			}
			if v < hi[j] {
				require.Greater(t, slope, -1e-7, "trial %d", trial)
			}
			if v == hi[j] {
				bound++
			}
		}
	}
	require.Greater(t, bound, 300, "the trials must reach their bounds")
}

func TestBoxIsNotClipping(t *testing.T) {
	x := make([]float64, 2)
	new(Box).Solve(x, Matrix{1, []float64{2, 1}}, []float64{2.9}, nil, []float64{-1, -1}, []float64{1, 1}, 1e-12)
	require.InDeltaSlice(t, []float64{1, 0.9}, x, 1e-9) // clipping gives 1, 0.58
}

func twoPoles() *lti.Filter {
	return lti.New(mat.NewDense(2, 2, []float64{-0.5, 0, 0.8, -0.8}), []float64{0.5, 0}, []float64{0, 1})
}

// trackCost evaluates Track's objective by adding up step responses.
func trackCost(steps, u, target []float64, smooth float64) float64 {
	cost := 0.0
	for k := 1; k < len(target); k++ {
		y := u[0]
		for j := 1; j <= min(k, len(u)-1); j++ {
			y += (u[j] - u[j-1]) * steps[k-j]
		}
		cost += (y - target[k]) * (y - target[k])
		if k < len(u) {
			cost += smooth * (u[k] - u[k-1]) * (u[k] - u[k-1])
		}
	}
	return cost
}

func TestTrackCannotBeImprovedWithinItsLimits(t *testing.T) {
	const n, horizon, smooth = 24, 40, 1e-3
	for _, filter := range []*lti.Filter{{}, twoPoles()} {
		steps, target := make([]float64, horizon), make([]float64, horizon)
		for k := range target {
			steps[k] = filter.Step(float64(k) + 0.5)
			target[k] = 0.3 + math.Tanh(float64(k-10)/2)
		}
		for i, lim := range []Limits{{-50, 50, math.Inf(1)}, {-0.7, 1.3, math.Inf(1)}, {-2, 2, 0.2}} {
			u := make([]float64, n)
			u[0], u[n-1] = -0.7, 1.3
			bound := NewTrack(filter, 1, n, horizon, smooth).Solve(u, target, lim)
			require.Equal(t, i == 2 || i == 1 && filter.Order > 0, bound)
			feasible := func(u []float64) bool {
				for k := 1; k < n; k++ {
					if u[k] < lim.Low || u[k] > lim.High || math.Abs(u[k]-u[k-1]) > lim.Step+1e-9 {
						return false
					}
				}
				return true
			}
			require.True(t, feasible(u))
			best := trackCost(steps, u, target, smooth)
			for from := 1; from < n-1; from++ { // shifts of runs of samples span every feasible direction
				for to := from; to < n-1; to++ {
					for _, d := range []float64{-1e-3, 1e-3} {
						v := slices.Clone(u)
						floats.AddConst(d, v[from:to+1])
						if feasible(v) {
							require.Greater(t, trackCost(steps, v, target, smooth), best-1e-9)
						}
					}
				}
			}
		}
	}
}

func TestRoundCancelsWhatNearestRoundingLeaves(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	const m, n = 6, 200
	a := NewMatrix(m, n)
	for j := range n {
		copy(a.Col(j), normal(rng, m, math.Pow(10, -2*rng.Float64())))
	}
	start := normal(rng, n, 20)
	residual := func(x []float64) []float64 {
		r := make([]float64, m)
		a.AddMulTo(r, floats.SubTo(make([]float64, n), x, start))
		return r
	}
	x, nearest, r := slices.Clone(start), slices.Clone(start), make([]float64, m)
	Round(x, a, r, slices.Repeat([]float64{-200}, n), slices.Repeat([]float64{200}, n), 1e-6, 1)
	for j := range n {
		nearest[j] = math.Round(start[j])
		require.Equal(t, math.Round(x[j]), x[j])
	}
	require.InDeltaSlice(t, residual(x), r, 1e-12)
	// The weakest columns are a hundredth of the strongest, and set the floor.
	require.Less(t, floats.Norm(r, 2), floats.Norm(residual(nearest), 2)/50)
}

func TestRoundCombinesColumnsThatAreAllStrong(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	const m, n = 6, 60
	a, x := Matrix{m, normal(rng, m*n, 1)}, normal(rng, n, 20)
	start, r := slices.Clone(x), make([]float64, m)
	Round(x, a, r, slices.Repeat([]float64{-200}, n), slices.Repeat([]float64{200}, n), 1e-8, 0)
	check := make([]float64, m)
	a.AddMulTo(check, floats.SubTo(start, x, start))
	require.InDeltaSlice(t, check, r, 1e-12)
	require.Less(t, floats.Norm(r, 2), 0.01) // moves of one unknown at a time stop near 1
}
