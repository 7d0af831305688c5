package sim

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/units"
)

// twoShifts moves the bowl twice, half a period apart, so that the second shift
// undoes the first. "stiffen" holds a quarter of the curvature, so a gain error
// e detunes the mode by e/8, and the shifts then leave kick × (πe/8)² quanta.
func twoShifts(t *testing.T) (s System, w *dac.Waveform, kick float64) {
	const shift = 2e-6 * 3 / 4
	freq := 1e6 * math.Sqrt(4./3)
	s = bowl(t)
	return s, bowlWave(0.5/freq, 0, 1./3, 2, 1./3, 4, 1./3), s.Ion.Mass * 2 * math.Pi * freq * shift * shift / (2 * units.HBar)
}

func TestTolerancesMatchTheClosedForm(t *testing.T) {
	s, w, kick := twoShifts(t)
	got, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: 0.01})
	require.NoError(t, err)
	want := 8 / math.Pi * math.Sqrt(0.01/kick)
	require.Len(t, got.Common, 4) // there is no rf and no filter
	for _, c := range []Tolerance{got.Common[0], got.Electrodes[0]} {
		require.InEpsilon(t, want, c.High, 0.01)
		require.InEpsilon(t, -want, c.Low, 0.01)
		require.Len(t, c.Curve, 19)
		for _, trial := range c.Curve[3:7] {
			require.InEpsilon(t, kick*math.Pow(math.Pi*trial.Error/8, 2), trial.Nbar, 0.02)
		}
	}
	require.Equal(t, "stiffen", got.Electrodes[0].Electrode)
	require.InEpsilon(t, want, got.GainScatter, 0.01)
	for _, c := range append(got.Common[1:], got.Electrodes[1]) { // these only move a harmonic well
		require.True(t, math.IsInf(c.Size(), 1), c.Source)
	}
}

func TestTolerancesBoundTheQuanta(t *testing.T) {
	s := linearSystem(t)
	w := referenceWave(t, s, "linear-cold.csv", 20e-9)
	quick, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: 0.1, Quick: true})
	require.NoError(t, err)
	require.Len(t, quick.Common, 6)
	require.Len(t, quick.Electrodes, 3)
	worst := quick.Electrodes[0]
	gains := make([]float64, len(w.Names))
	index, err := s.Trap.Index(worst.Electrode)
	require.NoError(t, err)
	gains[index] = worst.Low
	for _, d := range []Deviation{
		{Gain: quick.Common[0].High}, {StrayField: [3]float64{quick.Common[1].Low, 0, 0}},
		{StrayField: [3]float64{0, 0, quick.Common[3].High}}, {Cutoff: quick.Common[5].Low}, {ElectrodeGains: gains},
	} {
		r, err := s.With(d).Run(w)
		require.NoError(t, err, "%+v", d)
		require.InEpsilon(t, 0.1, r.Nbar, 0.02, "%+v", d)
	}
	for e := range gains { // no electrode that was left out is less tolerant
		clear(gains)
		gains[e] = worst.Size()
		r, err := s.With(Deviation{ElectrodeGains: gains}).Run(w)
		require.NoError(t, err)
		require.Less(t, r.Nbar, 0.102)
	}
	// Errors uniform within √3 σ have the standard deviation σ.
	runs, err := s.MonteCarlo(t.Context(), w, Uncertainty{ElectrodeGain: math.Sqrt(3) * quick.GainScatter}, 100, 1)
	require.NoError(t, err)
	require.InEpsilon(t, 0.1, runs.Mean(), 0.3) // three standard errors
}

// brink is a bowl whose curvature along x is gone at a gain error of 1/19.
func brink(t *testing.T) (System, *dac.Waveform) {
	return bowl(t), bowlWave(1e-7, 0, -0.95, 0, -0.95)
}

func TestALostIonIsAResult(t *testing.T) {
	s, w := brink(t)
	got, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: 0.1, Quick: true})
	require.NoError(t, err)
	gain := got.Common[0]
	require.InEpsilon(t, 1./19, gain.High, 0.01)
	require.True(t, math.IsInf(gain.Low, -1))
	require.True(t, math.IsInf(gain.Curve[10].Nbar, 1))

	u := Uncertainty{Gain: 0.1}
	runs, err := s.MonteCarlo(t.Context(), w, u, 50, 7)
	require.NoError(t, err)
	lost := 0
	for i := range runs {
		if u.Draw(7, i, 2).Gain > 1./19 {
			lost++
		}
	}
	require.Positive(t, lost)
	require.Equal(t, lost, runs.Lost())
	require.Less(t, runs.Mean(), 1e-12)
}

func TestTolerancesOfAHotWaveform(t *testing.T) {
	got, err := bowl(t).Tolerances(t.Context(), bowlWave(1e-7, 0, 0, 1, 0), ToleranceOptions{Limit: 0.1, Quick: true})
	require.NoError(t, err)
	require.Equal(t, 2*got.Nbar, got.Limit)
	require.InEpsilon(t, 1.21*got.Nbar, got.Common[0].Curve[10].Nbar, 1e-6)
}

func TestMonteCarlo(t *testing.T) {
	s, w, kick := twoShifts(t)
	u := Uncertainty{Gain: 1e-3, ElectrodeGain: 2e-3, StrayField: 5, RFAmplitude: 0.1, Cutoff: 0.1}
	runs, err := s.MonteCarlo(t.Context(), w, u, 1000, 3)
	require.NoError(t, err)
	variance := (1e-6 + 4e-6) / 3
	require.InEpsilon(t, kick*math.Pi*math.Pi/64*variance, runs.Mean(), 0.1) // three standard errors

	for _, cores := range []int{1, 5} {
		before := runtime.GOMAXPROCS(cores)
		again, err := s.MonteCarlo(t.Context(), w, u, 40, 3)
		runtime.GOMAXPROCS(before)
		require.NoError(t, err)
		require.Equal(t, runs[:40], again)
	}
	other, err := s.MonteCarlo(t.Context(), w, u, 1, 4)
	require.NoError(t, err)
	require.NotContains(t, runs, other[0])
}

func TestEnsemble(t *testing.T) {
	inf := math.Inf(1)
	e := Ensemble{3, inf, 1, 2, 6}
	require.Equal(t, []float64{1, 1, 3, 6, inf}, []float64{e.Quantile(0), e.Quantile(0.2), e.Quantile(0.5), e.Quantile(0.8), e.Quantile(1)})
	require.Equal(t, []int{1, 2}, []int{e.Lost(), e.Above(3)})
	require.Equal(t, 3.0, e.Mean())
	require.Equal(t, inf, Ensemble{inf}.Mean())
}

func TestTolerancesRefuseBadInput(t *testing.T) {
	s, w := brink(t)
	for _, limit := range []float64{0, -1, math.NaN(), math.Inf(1)} {
		_, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: limit})
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
	for _, u := range []Uncertainty{{Gain: 1}, {ElectrodeGain: -0.1}, {Cutoff: math.NaN()}, {StrayField: math.Inf(1)}} {
		_, err := s.MonteCarlo(t.Context(), w, u, 1, 0)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
	for _, samples := range []int{0, maxDraws + 1} {
		_, err := s.MonteCarlo(t.Context(), w, Uncertainty{}, samples, 0)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
	_, err := s.MonteCarlo(t.Context(), &dac.Waveform{Names: []string{"push"}, Period: 1, Volts: []float64{0}}, Uncertainty{}, 1, 0)
	require.ErrorIs(t, err, fs.ErrInvalid)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = s.Tolerances(ctx, w, ToleranceOptions{Limit: 1})
	require.ErrorIs(t, err, context.Canceled)
	_, err = s.MonteCarlo(ctx, w, Uncertainty{}, 5, 0)
	require.ErrorIs(t, err, context.Canceled)
}

func BenchmarkQuickTolerances(b *testing.B) {
	s := linearSystem(b)
	w := referenceWave(b, s, "linear-cold.csv", 20e-9)
	for b.Loop() {
		_, err := s.Tolerances(b.Context(), w, ToleranceOptions{Limit: 0.1, Quick: true})
		require.NoError(b, err)
	}
}

func TestEstimatedTolerancesAgreeWithSimulatedOnes(t *testing.T) {
	s := linearSystem(t)
	checkEstimates(t, s)
	s.Pseudopotential = true
	checkEstimates(t, s)
}

func checkEstimates(t *testing.T, s System) {
	w := referenceWave(t, s, "linear-cold.csv", 20e-9)
	exact, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: 0.1, Quick: true, Estimate: true})
	require.NoError(t, err)
	require.False(t, exact.Estimated, "a short flight is simulated with every error")

	f, err := s.Record(w)
	require.NoError(t, err)
	b := bench{ctx: t.Context(), system: s, wave: w, nominal: f.Nbar, limit: 0.1, quick: true}
	for steps, tolerance := range map[int]float64{f.steps: 0.07, estimateWork: 0.35} { // the second leaves one run for each error
		b.work = steps
		all, scatter, err := b.estimate(f)
		require.NoError(t, err)
		require.InEpsilon(t, exact.GainScatter, scatter, 0.02)
		for i, want := range append(exact.Common, exact.Electrodes[0]) {
			require.Equal(t, want.Source, all[i].Source)
			if math.IsInf(want.Size(), 1) { // the quanta oscillate with this error, and may peak between two trials
				require.Greater(t, all[i].Size(), want.Curve[len(want.Curve)-2].Error, want.Source)
			} else {
				require.InEpsilon(t, want.Size(), all[i].Size(), tolerance, "%s %s", want.Source, want.Electrode)
			}
		}
	}
}

func TestALostFlightIsKept(t *testing.T) {
	s := bowl(t)
	_, err := s.Record(bowlWave(1e-6, 1, 0, 1, 0, 2, -1.5))
	lost, ok := errors.AsType[*LostError](err)
	require.True(t, ok, err)
	f := lost.Flight
	require.InDelta(t, 1e-6, f.Position(0, 0)[0], 1e-9)
	require.InDelta(t, lost.Time, f.At(f.Len()-1).Time, 1e-7)
}

// After 80.5 periods two shifts cancel. A gain error g adds a phase of 20πg, so they cancel again at 10%.
func TestATolerancesFirstBoundIsNotSteppedOver(t *testing.T) {
	s, w, kick := twoShifts(t)
	w.Period *= 161
	got, err := s.Tolerances(t.Context(), w, ToleranceOptions{Limit: 0.2 * 4 * kick, Quick: true})
	require.NoError(t, err)
	require.InEpsilon(t, math.Asin(math.Sqrt(0.2))/(math.Pi*161/16), got.Common[0].High, 0.03)
}
