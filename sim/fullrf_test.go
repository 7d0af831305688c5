package sim

import (
	"context"
	"io/fs"
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

const paulFreq = 20e6

// stillQuanta is the integrator's error for an ion at rest up to 25 um off the rf
// null, where the micromotion has the energy of 1e5 quanta.
const stillQuanta = 1e-6

// paul is an ideal linear trap along x. Across it the ion obeys Mathieu's equation
// with (a, q) along y and (a, -q) along z. A volt on "push" is 100 V/m along y,
// and a volt on "stiffen" adds 1 to a.
func paul(t testing.TB, q float64) System {
	ion := calcium(t)
	k := ion.Mass / ion.Charge * math.Pow(math.Pi*paulFreq, 2) / 2
	term := func(i, j, l int, c float64) electrodes.Term {
		return electrodes.Term{Powers: [3]int{i, j, l}, Coefficient: c}
	}
	return System{Ion: ion, Trap: &electrodes.Trap{RF: electrodes.Drive{Amplitude: q, Freq: paulFreq}, Electrodes: []electrodes.Electrode{
		{Name: "rf", Kind: electrodes.RF, Field: electrodes.Polynomial{term(0, 2, 0, 2*k), term(0, 0, 2, -2*k)}},
		{Name: "caps", Kind: electrodes.Fixed, Field: electrodes.Polynomial{term(2, 0, 0, 1e-4*k)}},
		{Name: "push", Kind: electrodes.DC, Field: electrodes.Polynomial{term(0, 1, 0, -100)}},
		{Name: "stiffen", Kind: electrodes.DC, Field: electrodes.Polynomial{term(0, 2, 0, k), term(0, 0, 2, k)}},
	}}}
}

// mathieu returns the characteristic exponent β, from its continued fractions,
// and the Fourier coefficients C₂ₙ/C₀ of the solution at index n + 10.
func mathieu(a, q float64) (beta float64, c [21]float64) {
	beta, c[10] = math.Sqrt(a+q*q/2), 1
	for range 5000 {
		square := a
		for _, side := range []int{-1, 1} {
			var ratio [12]float64
			for n := 10; n > 0; n-- {
				ratio[n] = q / (a - math.Pow(beta+float64(2*side*n), 2) - q*ratio[n+1])
			}
			for n := 1; n <= 10; n++ {
				c[10+side*n] = c[10+side*(n-1)] * ratio[n]
			}
			square -= q * ratio[1]
		}
		beta = math.Sqrt(square)
	}
	return beta, c
}

func TestFullRFHasMathieusExponents(t *testing.T) {
	for _, c := range [][2]float64{{0, 0.05}, {-0.01, 0.3}, {0.05, 0.5}, {-0.1, 0.706}, {0, 0.9}} {
		a, q := c[0], c[1]
		// The two radial modes are degenerate, and the well is off the rf null.
		runs, err := paul(t, q).FullRF(t.Context(), bowlWave(37e-9, 0.5, a, 0.5, a), 3)
		require.NoError(t, err)
		beta, _ := mathieu(a, q)
		for _, r := range runs {
			require.InEpsilon(t, 0.01*paulFreq/2, r.Modes[0].Freq, 1e-9)
			require.InEpsilon(t, beta*paulFreq/2, r.Modes[1].Freq, 1e-7, "%v", c)
			require.InEpsilon(t, beta*paulFreq/2, r.Modes[2].Freq, 1e-7, "%v", c)
			require.Less(t, r.Nbar, stillQuanta, "%v", c)
			require.InDelta(t, 1, r.Fidelity, stillQuanta)
			require.InDelta(t, 0, mat3.Dot(r.Final.Axes[1], r.Final.Axes[2]), 1e-6)
		}
	}
}

func TestFullRFFindsTheEdgeOfStability(t *testing.T) {
	const edge = 0.908046 // of q, at a = 0
	still := bowlWave(1e-8, 0, 0)
	runs, err := paul(t, edge-1e-5).FullRF(t.Context(), still, 1)
	require.NoError(t, err)
	require.InEpsilon(t, paulFreq/2, runs[0].Modes[2].Freq, 0.005)
	for _, q := range []float64{edge + 1e-5, 2, 7.55, 30} { // 7.55 is in the second region
		_, err = paul(t, q).FullRF(t.Context(), still, 1)
		require.ErrorIs(t, err, ErrUnstable, "q = %g", q)
	}
	runs, err = paul(t, 0.85).FullRF(t.Context(), bowlWave(1e-8, 0, 0, 0, 0.1), 2)
	require.NoError(t, err)
	require.ErrorIs(t, runs[1].Lost, ErrUnstable)
	require.True(t, math.IsInf(runs[1].Nbar, 1))
}

func TestMicromotionIsNotHeat(t *testing.T) {
	const q = 0.1
	s := paul(t, q)
	runs, err := s.FullRF(t.Context(), bowlWave(1e-6, 1, 0, 1, 0), 4)
	require.NoError(t, err)
	omega := q / math.Sqrt2 * math.Pi * paulFreq
	shift := s.Ion.Charge * 100 / (s.Ion.Mass * omega * omega) // 12 um
	for _, r := range runs {
		require.InEpsilon(t, shift, r.Final.Position[1], q*q/4) // the next term of each series
		require.InEpsilon(t, q/2*shift, r.Micromotion, q/4)
		require.Less(t, r.Nbar, stillQuanta)
	}
}

// A force F switched on at t₀ leaves α = F ∫ u dt / √(2mħW) from t₀ on, where u
// is the Floquet solution and W its Wronskian. It depends on the rf's phase at t₀.
func TestFullRFMatchesTheForcedMathieuEquation(t *testing.T) {
	const a, q, period = 0.02, 0.6, 13e-9
	s := paul(t, q)
	runs, err := s.FullRF(t.Context(), bowlWave(period, 0, a, 1, a), 5)
	require.NoError(t, err)
	beta, c := mathieu(a, -q)
	for _, r := range runs {
		var integral complex128
		wronskian := 0.0
		for i, c := range c {
			n := float64(i - 10)
			omega := (beta + 2*n) * math.Pi * paulFreq
			integral += cmplx.Rect(c/omega, n*(2*math.Pi*paulFreq*period+r.Phase))
			wronskian += c * c * omega
		}
		want := math.Pow(100*s.Ion.Charge, 2) * abs2(integral) / (2 * s.Ion.Mass * units.HBar * wronskian)
		require.InEpsilon(t, want, r.Nbar, 1e-6)
		require.InEpsilon(t, want, r.Modes[1].Displacement, 1e-6)
	}
}

// Raising the rf's amplitude and frequency together keeps the pseudopotential and lowers q.
func TestFullRFTendsToThePseudopotential(t *testing.T) {
	s := linearSystem(t)
	s.Trap.StrayField = mat3.Vec{0, 600, 800}
	w := referenceWave(t, s, "linear-cold.csv", 20e-9)
	pseudo, err := s.Run(w)
	require.NoError(t, err)
	var misses []float64
	for _, factor := range []float64{1.3, 2, 2} { // clear of the DAC's harmonics
		s.Trap.RF.Amplitude *= factor
		s.Trap.RF.Freq *= factor
		runs, err := s.FullRF(t.Context(), w, 1)
		require.NoError(t, err)
		misses = append(misses, cmplx.Abs(runs[0].Modes[0].Amplitude-pseudo.Modes[0].Amplitude))
		for i, axis := range pseudo.Final.Axes {
			require.Greater(t, mat3.Dot(axis, runs[0].Final.Axes[i]), 0.999)
		}
	}
	require.InEpsilon(t, 4, misses[1]/misses[2], 0.1) // the first correction is of order q²
	require.InEpsilon(t, 4, misses[0]/misses[1], 0.1)
}

func TestFullRFTendsToTheSuddenSqueeze(t *testing.T) {
	const q = 0.02
	runs, err := paul(t, q).FullRF(t.Context(), bowlWave(1e-7, 0, 0, 0, 3*q*q/2), 1) // doubles both radial frequencies
	require.NoError(t, err)
	require.InEpsilon(t, 2./8, runs[0].Squeezing(), 2*q*q)
}

func TestFullRFRefusesBadInput(t *testing.T) {
	still := bowlWave(1e-8, 0, 0)
	ready := paul(t, 0.2)
	ready.Trap.Electrodes[0].Kind = electrodes.Pseudopotential
	for message, c := range map[string]struct {
		system System
		wave   *dac.Waveform
		phases int
	}{
		"no rf electrode":       {bowl(t), still, 1},
		"ready pseudopotential": {ready, still, 1},
		"not 0":                 {paul(t, 0.2), still, 0},
		"not 1001":              {paul(t, 0.2), still, 1001},
		"periods of the rf":     {paul(t, 0.2), bowlWave(1, 0, 0), 1},
	} {
		_, err := c.system.FullRF(t.Context(), c.wave, c.phases)
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, message)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := paul(t, 0.2).FullRF(ctx, bowlWave(1e-3, slices.Repeat([]float64{0}, 40)...), 8)
	require.ErrorIs(t, err, context.Canceled)
}

func BenchmarkFullRF(b *testing.B) {
	s := linearSystem(b)
	w := referenceWave(b, s, "linear-cold.csv", 20e-9)
	for b.Loop() {
		_, err := s.FullRF(b.Context(), w, 8)
		require.NoError(b, err)
	}
}

func TestStabilityAlongAPath(t *testing.T) {
	const edge = 0.908046 // as above
	at := [3]float64{0, 1e-6, 0}
	require.NoError(t, paul(t, edge-1e-4).CheckStability(0, []float64{0, 0}, at))
	require.NoError(t, paul(t, 0.6).CheckStability(0, []float64{0, -0.3}, at)) // merely not confining
	require.ErrorIs(t, paul(t, edge+1e-4).CheckStability(0, []float64{0, 0}, at), ErrUnstable)
	require.ErrorIs(t, paul(t, 0.85).CheckStability(0, []float64{0, 0.1}, at), ErrUnstable)
	require.ErrorIs(t, paul(t, 7.55).CheckStability(0, []float64{0, 0}, at), ErrUnstable)
}
