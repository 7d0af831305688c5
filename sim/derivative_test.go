package sim

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// shortMove is the first 20 um of a fast move, padded so that every run ends at the same time.
func shortMove(t testing.TB, s System) (w *dac.Waveform, moving int) {
	w = referenceWave(t, s, "linear-cold.csv", 20e-9)
	first, later := slices.Clone(w.Row(0)), slices.Clone(w.Row(40))
	w.Volts = nil
	for k := range 260 {
		u := min(1, float64(k)/100)
		for e := range first {
			w.Volts = append(w.Volts, first[e]+0.3*u*u*u*(10-15*u+6*u*u)*(later[e]-first[e]))
		}
	}
	return w, 100 * len(first)
}

// variants are one ion and a mixed pair, off the rf null, in both models of the rf, with unequal filters.
func variants(t testing.TB) map[string]System {
	one := linearSystem(t)
	one.Trap.StrayField = mat3.Vec{0, 300, -400}
	one.Filters = map[string]dac.Filter{"N4": {Poles: []float64{3e6, 1.5e6}}, "S4": {}}
	pair, oscillating := one, one
	strontium, err := electrodes.ParseIon("88Sr+")
	require.NoError(t, err)
	pair.Ions = []Particle{{one.Ion, one.Start, 1}, {strontium, one.Start, 0}}
	oscillating.Pseudopotential, oscillating.Phase, pair.Pseudopotential = false, 1, false
	return map[string]System{"pseudopotential": one, "rf": oscillating, "pair": pair}
}

// jitter returns w plus and minus half of a random change, and the product of a Jacobian with that change.
func jitter(w *dac.Waveform, moving int, jac *Jacobian) (up, down *dac.Waveform, predicted []float64) {
	rng := rand.New(rand.NewPCG(3, 4))
	up, down, predicted = w.Clone(), w.Clone(), make([]float64, jac.Rows)
	for i := len(w.Names); i < moving; i++ {
		d := 2e-3 * rng.NormFloat64()
		up.Volts[i], down.Volts[i] = w.Volts[i]+d/2, w.Volts[i]-d/2
		addScaled(predicted, d, jac.Data[i*jac.Rows:])
	}
	return up, down, predicted
}

func requireClose(t *testing.T, want, got []float64, tolerance float64, what string) {
	t.Helper()
	t.Logf("%s: %.2g", what, floats.Distance(want, got, 2)/floats.Norm(want, 2))
	require.Less(t, floats.Distance(want, got, 2), tolerance*floats.Norm(want, 2), what)
}

func TestJacobianInTheFullRFAndForTwoIons(t *testing.T) {
	for name, s := range variants(t) {
		w, moving := shortMove(t, s)
		f, err := s.Record(w)
		require.NoError(t, err)
		jac, err := f.Jacobian()
		require.NoError(t, err)
		up, down, predicted := jitter(w, moving, jac)
		high, err := s.Record(up)
		require.NoError(t, err)
		low, err := s.Record(down)
		require.NoError(t, err)
		got, n := floats.SubTo(make([]float64, jac.Rows), high.AllResiduals(), low.AllResiduals()), f.model.width()
		// The solutions at the nodes are interpolated, to a few parts in ten thousand of the micromotion.
		requireClose(t, got[:n], predicted[:n], 2e-3, name+" displacement")
		requireClose(t, got[n:], predicted[n:], 1e-2, name+" squeezing")
	}
}

var everyError = Lab{Errors: []Error{
	{Source: SharedGain, Sigma: 1e-3}, {ElectrodeGain, "N4", 1e-3}, {ElectrodeGain, "S3", 1e-3}, {Source: FilterCutoff, Sigma: 1e-2},
	{ElectrodeCutoff, "N4", 1e-2}, {ElectrodeCutoff, "S3", 1e-2}, {ElectrodeOffset, "N3", 1e-3}, {Source: StrayField, Sigma: 3}, {Source: RFAmplitude, Sigma: 1e-3},
}}

func parts(shifts []complex128) (list []float64) {
	for _, z := range shifts {
		list = append(list, real(z), imag(z))
	}
	return list
}

// An error also shifts the frequencies, which turns the phase of whatever amplitude there is. Quanta do not mind.
func TestSensitivityMatchesSimulatedErrors(t *testing.T) {
	for name, s := range variants(t) {
		w, _ := shortMove(t, s)
		f, err := s.Record(w)
		require.NoError(t, err)
		errors := everyError.Independent(s)
		linear, err := f.Sensitivity(t.Context(), errors)
		require.NoError(t, err)
		modes := f.AllModes()
		for j, e := range errors {
			sigmas, got, size := make([]float64, len(errors)), make([]float64, len(modes)), 0.0
			for _, sign := range []float64{1, -1} {
				sigmas[j] = sign / 2
				r, err := s.Deviate(errors, sigmas).Run(w)
				require.NoError(t, err)
				for m, mode := range r.AllModes() {
					got[m] += sign * cmplx.Abs(mode.Amplitude)
				}
			}
			for m := range modes {
				size = math.Hypot(size, cmplx.Abs(linear.Shifts[j*len(modes)+m]))
			}
			shift := linear.Shifts[j*len(modes)]
			want := cmplx.Abs(modes[0].Amplitude+shift/2) - cmplx.Abs(modes[0].Amplitude-shift/2)
			// It also changes the size of a quantum, by under 5e-4 here, which rescales the amplitude that the move leaves anyway.
			require.InDelta(t, want, got[0], 0.01*size+5e-4*cmplx.Abs(modes[0].Amplitude), "%s: %+v", name, e)
		}
	}
}

func TestSensitivityJacobianMatchesDifferences(t *testing.T) {
	for name, s := range variants(t) {
		w, moving := shortMove(t, s)
		lab := Lab{Errors: append(slices.Clone(everyError.Errors), Error{ElectrodeSkew, "N4", 1e-9}, Error{ElectrodeSkew, "S4", 1e-9})}
		errors := lab.Independent(s)
		shifts := func(w *dac.Waveform) *Sensitivity {
			f, err := s.Record(w)
			require.NoError(t, err)
			linear, err := f.Sensitivity(t.Context(), errors)
			require.NoError(t, err)
			return linear
		}
		linear := shifts(w)
		entries := make([]int, len(linear.Shifts))
		for i := range entries {
			entries[i] = i
		}
		jac, err := linear.Jacobian(t.Context(), 0, entries)
		require.NoError(t, err)
		up, down, predicted := jitter(w, moving, jac)
		got, n := parts(shifts(up).Shifts), 2*len(entries)/len(errors)
		floats.Sub(got, parts(shifts(down).Shifts))
		for j, e := range errors {
			requireClose(t, got[j*n:][:n], predicted[(j+1)*n:][:n], 0.03, name+" "+string(e.Source)+" "+e.Electrode)
		}
	}
}

// Delaying the only electrode that moves turns the amplitude by ω times the delay.
func TestSkewTurnsTheAmplitude(t *testing.T) {
	const omega, delay = 2 * math.Pi * 1e6, 1e-9
	for _, filter := range []dac.Filter{{}, {Poles: []float64{2e6}}, {Butterworth: dac.Butterworth{Order: 2, Cutoff: 2e6}}} {
		s := bowl(t)
		s.Filter = filter
		f, err := s.Record(bowlWave(130e-9, 0, 0, 0.05, 0, 0.1, 0))
		require.NoError(t, err)
		linear, err := f.Sensitivity(t.Context(), []Error{{ElectrodeSkew, "push", delay}})
		require.NoError(t, err)
		want := f.Modes[0].Amplitude * complex(0, omega*delay)
		require.Less(t, cmplx.Abs(linear.Shifts[0]-want), 1e-3*cmplx.Abs(want), "%+v", filter)
	}
}
