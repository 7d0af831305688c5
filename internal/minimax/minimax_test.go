package minimax

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

var tight = Settings{Tolerance: 1e-6, Feasibility: 1e-6, Gap: 0.5, MaxIterations: 500}

// formula is a Model given by its values and the rows of its Jacobian.
type formula struct {
	f        func(u []float64) (values []float64, jacobian [][]float64)
	jacobian [][]float64
}

func (m *formula) ValuesTo(g, u []float64) bool {
	var values []float64
	values, m.jacobian = m.f(u)
	copy(g, values)
	return true
}

func (m *formula) GradientTo(dst, w []float64) {
	clear(dst)
	for i, row := range m.jacobian {
		floats.AddScaled(dst, w[i], row)
	}
}

// direct returns a site whose local variables are the first n of x.
func direct(n int, f func(u []float64) ([]float64, [][]float64), constraints ...Constraint) Site {
	site := Site{Model: &formula{f: f}, Constraints: constraints}
	for i := range n {
		site.Rows = append(site.Rows, Row{Offset: i, Weights: []float64{1}, Size: 1})
	}
	return site
}

// By Chebyshev's theorem, a polynomial of lower degree comes no nearer to xⁿ on
// [-1, 1] than 2^(1-n). The first sites miss the extrema, so Refine must find them.
func TestChebyshevBetweenTheSites(t *testing.T) {
	const n = 6
	powers := func(x float64) (p []float64) {
		for k := range n {
			p = append(p, math.Pow(x, float64(k)))
		}
		return p
	}
	at := func(x float64) Site {
		return Site{Rows: []Row{{Weights: powers(x), Size: 1}}, Constraints: []Constraint{{Cone: Scalar, Peak: 0}, {Cone: Scalar, Peak: 0}},
			Model: &formula{f: func(u []float64) ([]float64, [][]float64) {
				return []float64{u[0] - math.Pow(x, n), math.Pow(x, n) - u[0]}, [][]float64{{1}, {-1}}
			}}}
	}
	p := Problem{Peaks: []Peak{{Weight: 1}}, Refine: func(c, bounds []float64) []Site {
		where, worst := 0.0, 0.0
		for k := range 2001 {
			x := float64(k)/1000 - 1
			if miss := math.Abs(floats.Dot(c, powers(x)) - math.Pow(x, n)); miss > worst {
				where, worst = x, miss
			}
		}
		if worst > bounds[0]*(1+1e-6) {
			return []Site{at(where)}
		}
		return nil
	}}
	for k := range 8 {
		p.Sites = append(p.Sites, at(float64(k)/3.5-1))
	}
	r := Solve(t.Context(), p, make([]float64, n), tight)
	require.Equal(t, Converged, r.Status)
	require.InEpsilon(t, math.Pow(2, 1-n), r.Cost, 2e-5) // the scan's spacing
}

// The smallest sphere around a regular tetrahedron and a point inside it.
func TestSmallestSphere(t *testing.T) {
	p := Problem{Peaks: []Peak{{Weight: 2}}}
	for _, v := range []mat3.Vec{{1, 1, 1}, {1, -1, -1}, {-1, 1, -1}, {-1, -1, 1}, {0, 0, 0}} {
		p.Sites = append(p.Sites, direct(3, func(u []float64) ([]float64, [][]float64) {
			return []float64{0, u[0] - v[0], u[1] - v[1], u[2] - v[2]}, [][]float64{{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}}
		}, Constraint{Cone: Norm, Peak: 0}))
	}
	r := Solve(t.Context(), p, []float64{3, -2, 0.5}, tight)
	require.Equal(t, Converged, r.Status)
	require.InEpsilon(t, 2*math.Sqrt(3), r.Cost, 2e-6)
	require.Less(t, floats.Norm(r.X, 2), 1e-5)
}

// The largest eigenvalue of 4 + a traceless part is least where two eigenvalues
// meet, and is not differentiable there.
func TestMeetingEigenvaluesUnderARoot(t *testing.T) {
	site := direct(2, func(u []float64) ([]float64, [][]float64) {
		a := math.Sin(u[0] - 0.3)
		slope := math.Cos(u[0] - 0.3)
		return []float64{4 + a, 4 - a, 1, math.Sqrt2 * (u[1] + 0.2), 0, 0},
			[][]float64{{slope, 0}, {-slope, 0}, {0, 0}, {0, math.Sqrt2}, {0, 0}, {0, 0}}
	}, Constraint{Cone: Eigen, Peak: 0})
	r := Solve(t.Context(), Problem{Peaks: []Peak{{Weight: 1, Root: true}}, Sites: []Site{site}}, []float64{1, 1}, tight)
	require.Equal(t, Converged, r.Status)
	require.InEpsilon(t, 2, r.Cost, 2e-6)
	require.InDeltaSlice(t, []float64{0.3, -0.2}, r.X, 1e-5)
}

// onCircle minimises 2 + x + y between two radii, which is not convex.
func onCircle(inner, outer float64, secant bool) Problem {
	site := direct(2, func(u []float64) ([]float64, [][]float64) {
		r2 := floats.Dot(u, u)
		return []float64{2 + u[0] + u[1], inner*inner - r2, r2 - outer*outer},
			[][]float64{{1, 1}, {-2 * u[0], -2 * u[1]}, {2 * u[0], 2 * u[1]}}
	}, Constraint{Cone: Scalar, Peak: 0}, Constraint{Cone: Scalar, Peak: Limit}, Constraint{Cone: Scalar, Peak: Limit})
	site.Secant = secant
	return Problem{Peaks: []Peak{{Weight: 1}}, Sites: []Site{site}}
}

func TestLimitsWithNoRoomFromOutside(t *testing.T) {
	for _, secant := range []bool{false, true} {
		r := Solve(t.Context(), onCircle(1, 1, secant), []float64{3, -1}, tight)
		require.Equal(t, Converged, r.Status)
		require.InDeltaSlice(t, []float64{-1 / math.Sqrt2, -1 / math.Sqrt2}, r.X, 1e-4)
	}
}

func TestSaysWhyItStopped(t *testing.T) {
	start := []float64{3, -1}
	require.Equal(t, Infeasible, Solve(t.Context(), onCircle(1.1, 1, false), start, tight).Status)
	require.Equal(t, Undefined, Solve(t.Context(), onCircle(1, math.NaN(), false), start, tight).Status)

	short := tight
	short.MaxIterations = 3
	require.Equal(t, IterationLimit, Solve(t.Context(), onCircle(1, 1, false), start, short).Status)

	ctx, cancel := context.WithCancel(t.Context())
	stopped := tight
	stopped.Progress = func(iteration int, _ float64) {
		if iteration == 2 {
			cancel()
		}
	}
	r := Solve(ctx, onCircle(1, 1, false), start, stopped)
	cancel()
	require.Equal(t, Cancelled, r.Status)
	require.Equal(t, 3, r.Iterations)

	// A model whose gradient points the wrong way has no minimum to be found.
	wrong := direct(1, func(u []float64) ([]float64, [][]float64) {
		return []float64{1 + u[0]*u[0]}, [][]float64{{-2 * u[0]}}
	}, Constraint{Cone: Scalar, Peak: 0})
	require.NotEqual(t, Converged, Solve(t.Context(), Problem{Peaks: []Peak{{Weight: 1}}, Sites: []Site{wrong}}, []float64{1}, tight).Status)
}

func TestConeIdentities(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, c := range []Cone{Scalar, Norm, Eigen} {
		k := c.Size()
		random := func(shift float64) []float64 {
			v := make([]float64, k)
			for i := range v {
				v[i] = rng.Float64() - 0.5
			}
			c.Shift(v, shift)
			return v
		}
		s, z, ds := random(2), random(3), random(-10)
		inverse, slope, w := make([]float64, k), make([]float64, k), make([]float64, k*k)
		c.inverseTo(inverse, s)
		c.SlopeTo(slope, s)
		c.scalingTo(w, s, inverse, z)
		for i := range k {
			difference := func(f func([]float64) float64) float64 {
				const h = 1e-6
				moved := append([]float64(nil), s...)
				moved[i] += h
				above := f(moved)
				moved[i] -= 2 * h
				return (above - f(moved)) / (2 * h)
			}
			require.InDelta(t, -difference(c.barrier), inverse[i], 1e-8)
			require.InDelta(t, difference(c.Value), slope[i], 1e-8)
			require.InDelta(t, z[i], floats.Dot(w[i*k:][:k], s), 1e-12)
		}
		step := c.reach(s, ds, 1, 1)
		require.True(t, c.inside(floats.AddScaledTo(make([]float64, k), s, 0.9999*step, ds)))
		require.False(t, c.inside(floats.AddScaledTo(make([]float64, k), s, 1.01*step, ds)))
	}
}
