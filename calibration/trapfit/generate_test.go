package trapfit

import (
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/protocol"
)

// quantaAfterFit saves the fitted trap, generates the job's waveform in it, and plays that in the true one.
func quantaAfterFit(t testing.TB, job *protocol.Job, fit *Result, truth *electrodes.Trap) float64 {
	path := filepath.Join(t.TempDir(), "fitted.trap.toml")
	require.NoError(t, fit.Trap.WriteFile(path))
	fitted, err := electrodes.ReadTrap(path)
	require.NoError(t, err)
	own := *job
	own.Trap = fitted
	transport, err := protocol.Generate(t.Context(), &own, protocol.Options{})
	require.NoError(t, err)
	own.Trap = truth
	result, err := own.System().Run(transport.Waveform)
	require.NoError(t, err)
	return result.Nbar
}

// fittedQuanta hides errors in the job's trap, and returns the quanta after a fit to the example's wells.
func fittedQuanta(t testing.TB, job *protocol.Job, seed uint64) float64 {
	random := rand.New(rand.NewPCG(seed, 7))
	truth := hiddenTrap(job, random)
	fit, err := Fit(t.Context(), job.Trap, job.Ion, measureWells(t, truth, job.Ion, exampleWells(t, job), "x y f1 f2 f3", random), Options{})
	require.NoError(t, err)
	return quantaAfterFit(t, job, fit, truth)
}

func TestFitThenGenerateIsColdInTheTrueTrap(t *testing.T) {
	job := exampleJob(t, "linear")
	for seed := range uint64(2) {
		require.Less(t, fittedQuanta(t, job, seed), 0.01, "seed %d", seed)
	}
}

// BenchmarkFitThenGenerate takes another seed each time, and reports the quanta in the true traps.
func BenchmarkFitThenGenerate(b *testing.B) {
	job, sum, worst, seed := exampleJob(b, "linear"), 0.0, 0.0, uint64(0)
	for ; b.Loop(); seed++ {
		quanta := fittedQuanta(b, job, seed)
		sum, worst = sum+quanta, max(worst, quanta)
	}
	b.ReportMetric(sum/float64(seed), "mean-quanta")
	b.ReportMetric(worst, "worst-quanta")
}
