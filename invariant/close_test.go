package invariant

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/matn"
)

func historyOf(dim int, duration float64, steps int, m func(tau float64) []float64) History {
	h := History{Dim: dim, Duration: duration}
	for k := range 2*steps + 1 {
		h.M = append(h.M, m(float64(k)/float64(2*steps))...)
	}
	return h
}

// Any R that goes from rest to rest gives an M(t) that leaves no squeezing, also
// when it does not commute with itself.
func TestCurvatureNLeavesTheGroundState(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, n := range []int{1, 3, 6, 9} {
		var ends [3]*mat.SymDense // the first R, its change, and a detour
		for e := range ends {
			ends[e] = mat.NewSymDense(n, nil)
			for i := range n {
				for j := range i + 1 {
					ends[e].SetSym(i, j, 0.15*random.NormFloat64()/math.Sqrt(float64(n)))
				}
			}
		}
		for i := range n {
			ends[0].SetSym(i, i, 1+ends[0].At(i, i))
		}
		const duration = 3
		h := historyOf(n, duration, 300, func(tau float64) []float64 {
			f, df, ddf := Quintic(tau)
			g, dg, ddg := Control(1, tau)
			sum := func(weights ...float64) *mat.SymDense {
				r := mat.NewSymDense(n, nil)
				for e, w := range weights {
					floats.AddScaled(r.RawSymmetric().Data, w, ends[e].RawSymmetric().Data)
				}
				return r
			}
			r, dr, ddr := sum(1, f, g), sum(0, df/duration, dg/duration), sum(0, ddf/duration/duration, ddg/duration/duration)
			m, err := CurvatureN(r, dr, ddr)
			require.NoError(t, err)
			if n == 3 {
				want, _ := Curvature(3, matn.Block(r, 0, 0), matn.Block(dr, 0, 0), matn.Block(ddr, 0, 0))
				require.True(t, mat.EqualApprox(matn.Leading(3, want), m, 1e-12))
			}
			return mat.DenseCopyOf(m).RawMatrix().Data
		})
		require.Less(t, floats.Norm(h.Residual(), 2), 1e-6, n) // the steps' error
	}
	negative := mat.NewSymDense(2, []float64{1, 2, 2, 1})
	_, err := CurvatureN(negative, negative, negative)
	require.ErrorIs(t, err, ErrNotPositive)
}

func TestSuddenChangeOfWell(t *testing.T) {
	// From ω = 1 to ω = 3, and shifted by 2: (ω₁ - ω₀)²/4ω₀ω₁ + ω₁ d²/2, for good.
	after := Harmonic{M: []float64{9}, A: []float64{18}}
	s := GroundState(Harmonic{M: []float64{1}})
	for range 100 {
		require.InEpsilon(t, 1./3+6, s.Quanta(after, 1), 1e-8)
		s.Step(0.005, after, after, after)
	}
}

func TestCloseUndoesSqueezingOrSaysWhyNot(t *testing.T) {
	const steps = 200
	h := historyOf(2, 10, steps, func(tau float64) []float64 {
		f, _, _ := Quintic(min(1, 4*tau))
		return []float64{1 + 2*f, f, f, 4 - f}
	})
	before := floats.Norm(h.Residual(), 2)
	require.Greater(t, before, 0.05)
	every := func(float64) []float64 { return []float64{1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1} }
	closure := h.Close(Controls{At: every}, 1e-12)
	require.Equal(t, "goal reached", closure.Stop)
	require.Equal(t, []float64{0, 0, 0}, closure.Amplitudes[steps])

	// The amplitudes are flown again, in steps twice as long.
	well := func(k int) Harmonic {
		m, a := h.well(2*k).M, closure.Amplitudes[k]
		return Harmonic{M: []float64{m[0] + a[0], m[1] + a[1], m[2] + a[1], m[3] + a[2]}}
	}
	s := GroundState(well(0))
	for k := 0; k < steps; k += 2 {
		s.Step(0.1, well(k), well(k+1), well(k+2))
	}
	require.Less(t, s.Quanta(well(steps), 1), 1e-8)

	feeble := h.Close(Controls{At: every, Limit: 1e-3}, 1e-12)
	require.Equal(t, "local minimum", feeble.Stop)
	require.InEpsilon(t, before*before, feeble.Quanta, 0.2)
}
