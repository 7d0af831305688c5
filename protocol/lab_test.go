package protocol

import (
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/sim"
)

func TestUncertainGainsAreSteadied(t *testing.T) {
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
	require.InEpsilon(t, steady.UncertainNbar, mean(steady.Waveform), 0.6)
	require.Greater(t, mean(plain.Waveform), 30*steady.UncertainNbar)
}
