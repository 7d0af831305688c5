package protocol

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/sim"
)

func TestUncertainGainsAreDesignedAway(t *testing.T) {
	t.Parallel()
	const sigma, draws = 7e-5, 30
	job, err := ReadJob(filepath.Join("..", "examples", "linear.toml"))
	require.NoError(t, err)
	mean := func(w *dac.Waveform) (quanta float64) {
		random := rand.New(rand.NewPCG(1, 1))
		for range draws {
			var d sim.Deviation
			for range w.Names {
				d.ElectrodeGains = append(d.ElectrodeGains, sigma*random.NormFloat64())
			}
			r, err := job.System().With(d).Run(w)
			require.NoError(t, err)
			quanta += r.Nbar / draws
		}
		return quanta
	}
	plain, err := Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	require.Zero(t, plain.UncertainNbar)
	for i, e := range job.Trap.Electrodes {
		if e.Kind == electrodes.DC {
			job.Trap.Electrodes[i].GainSigma = sigma
		}
	}
	steady, err := Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	require.Less(t, steady.Result.Nbar, 1e-5)
	require.Less(t, steady.UncertainNbar, 1e-3)
	// Quanta are spread about exponentially, so the mean of 30 is good to 20% or a little more.
	require.InEpsilon(t, steady.UncertainNbar, mean(steady.Waveform)-steady.Result.Nbar, 0.6)
	require.Greater(t, mean(plain.Waveform), 30*steady.UncertainNbar)
}

// monteCarlo returns the mean quanta over normal errors of the sizes in examples/lab-linear.toml, at any phase of the rf.
func monteCarlo(t *testing.T, job *Job, w *dac.Waveform, draws int) (mean float64) {
	rng := rand.New(rand.NewPCG(2, 3))
	// Quanta go as the fourth power of an error, so its tail is covered evenly: each error takes every quantile once.
	orders := make([][]int, 6+2*len(w.Names))
	for i := range orders {
		orders[i] = rng.Perm(draws)
	}
	for draw := range draws {
		next := 0
		normal := func(sigma float64) float64 {
			next++
			return sigma * math.Sqrt2 * math.Erfinv(2*(float64(orders[next-1][draw])+0.5)/float64(draws)-1)
		}
		d := sim.Deviation{Gain: normal(1e-3), Cutoff: normal(5e-3), RFAmplitude: normal(1e-3), StrayField: [3]float64{normal(3), normal(3), normal(3)}}
		for range w.Names {
			d.ElectrodeGains, d.ElectrodeCutoffs = append(d.ElectrodeGains, normal(1e-3)), append(d.ElectrodeCutoffs, normal(5e-3))
		}
		s := job.System().With(d)
		s.Phase = 2 * math.Pi * rng.Float64()
		r, err := s.Run(w)
		require.NoError(t, err)
		mean += r.Nbar / float64(draws)
	}
	return mean
}

func TestLabErrorsAreDesignedAway(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "lab-linear")
	tr := requireMet(t, job, 1e-3)
	require.False(t, tr.Forecast.Typical)
	require.Less(t, tr.Forecast.Nbar, 0.1)
	mean := monteCarlo(t, job, tr.Waveform, 400)
	require.InEpsilon(t, mean, tr.Forecast.StaticNbar, 0.3)

	// The same move without [lab] is forecast in the same errors, and nearly all its quanta come from the filters' scatter.
	plain := requireMet(t, exampleJob(t, "linear"), 1e-4).Forecast
	require.True(t, plain.Typical)
	require.InEpsilon(t, 170, plain.Nbar, 0.1) // an independent simulator's Monte Carlo
	require.Equal(t, string(sim.ElectrodeCutoff), plain.Shares[0].Cause)
}

func TestNoiseAboveTheCeilingIsRefusedByName(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "linear")
	job.Lab = &sim.Lab{Heating: sim.Heating{Rate: 1e5, Freq: 1e6, Exponent: 1}}
	_, err := Generate(t.Context(), job, Options{})
	require.ErrorContains(t, err, "is from the trap's heating")
	require.ErrorContains(t, err, "shorten the move")
}

func TestColdestBalancesErrorsAndHeating(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "expand")
	job.Lab = &sim.Lab{Errors: []sim.Error{{Source: sim.ElectrodeSkew, Sigma: 1e-9}}}
	_, _, err := Coldest(t.Context(), job, Options{})
	require.ErrorContains(t, err, "lab.heating_rate")

	job.Lab, job.Pseudopotential, job.DAC.Period = nil, true, 40e-9
	tr, sweep, err := Coldest(t.Context(), job, Options{})
	require.NoError(t, err)
	best := slices.IndexFunc(sweep, func(s Sweep) bool { return s.Duration == tr.Duration })
	require.True(t, best > 0 && best < len(sweep)-1, "%v", sweep)
	for _, s := range sweep {
		require.GreaterOrEqual(t, s.Nbar, tr.Forecast.Nbar)
	}
	require.Less(t, tr.Forecast.Nbar, sweep[0].Nbar/100)
}

// With the mode at half the update rate, the plain correction swings the ion by micrometres, and a gain error of 0.1% leaves 47 quanta.
func TestCorrectionDoesNotBuyQuantaWithFragility(t *testing.T) {
	t.Parallel()
	job, err := ReadJob("testdata/near-nyquist.toml")
	require.NoError(t, err)
	job.Pseudopotential = true // the fault is the same in both models, and this one is quicker
	requireColdAt(t, job, requireMet(t, job, 0.01), 0.3, sim.Deviation{Gain: 1e-3}, sim.Deviation{Gain: -1e-3})
}

func TestEachChannelHasItsOwnFilter(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "linear")
	job.Filters = map[string]dac.Filter{"N5": {Poles: []float64{0.8e6}}, "S6": {Poles: []float64{2e6, 3e6}}, "N7": {}}
	tr := requireMet(t, job, 1e-4)
	require.Less(t, tr.Stages[2].Nbar, 100.0, "solving through each filter leaves little to correct")
	job.Filters = nil
	p, err := job.DryRun(tr.Waveform)
	require.NoError(t, err)
	require.Greater(t, p.Nbar, 1e3)
}

func TestRFPhase(t *testing.T) {
	t.Parallel()
	job, phase := exampleJob(t, "twelve"), 1.0
	runs, err := job.System().FullRF(t.Context(), requireMet(t, job, 1e-4).Waveform, 11)
	require.NoError(t, err)
	for _, r := range runs {
		require.Less(t, r.Nbar, 1e-4, "at phase %g", r.Phase)
	}
	job.TriggerPhase = &phase
	locked := requireMet(t, job, 1e-4)
	s := job.System()
	s.Phase += 2
	r, err := s.Run(locked.Waveform)
	require.NoError(t, err)
	require.Greater(t, r.Nbar, 100*locked.Result.Nbar, "a locked trigger needs only its own phase")
}

func TestUnstableRFIsRefused(t *testing.T) {
	t.Parallel()
	for _, amplitude := range []float64{43, 60} { // q = 0.93 and 1.3
		job := exampleJob(t, "twelve")
		job.Trap.RF.Amplitude = amplitude
		_, err := Generate(t.Context(), job, Options{})
		require.ErrorContains(t, err, "Mathieu stability")
		require.ErrorContains(t, err, "binding limit: confinement")
	}
	job := exampleJob(t, "twelve")
	job.Trap.RF.Amplitude, job.Pseudopotential = 60, true
	tr, err := Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	require.Contains(t, strings.Join(tr.Warnings, "\n"), "where the rf holds no ion")
}

func TestViaPointsCountInOrder(t *testing.T) {
	t.Parallel()
	job := exampleJob(t, "linear")
	job.Pseudopotential, job.Move.Duration = true, 4.013e-6
	tr := requireMet(t, job, 1e-4)
	require.InEpsilon(t, 4e-6, tr.Duration, 1e-12, "the duration is the one that the samples realise")
	for want, xs := range map[int][2]float64{0: {-70e-6, 70e-6}, 1: {70e-6, -70e-6}} {
		job.Move.Via = [][3]float64{onNull(t, job, xs[0], 0), onNull(t, job, xs[1], 0)}
		p, err := job.DryRun(tr.Waveform)
		require.NoError(t, err)
		require.Len(t, p.Warnings, want)
	}
}
