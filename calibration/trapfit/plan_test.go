package trapfit

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol"
)

func TestPlanKeepsToTheJobAndHoldsTheIon(t *testing.T) {
	job := exampleJob(t, "linear")
	job.Wiring = protocol.Wiring{
		Tied: [][]string{{"N5", "S5"}}, Held: map[string]float64{"N1": 0},
		Limits: map[string]protocol.ElectrodeLimits{"N6": {Low: -0.5, High: 0.2}},
	}
	plan, err := PlanWells(t.Context(), job, PlanOptions{Wells: 40})
	require.NoError(t, err)
	require.Len(t, plan.Wells, 40)
	require.Empty(t, plan.Warnings)
	require.Equal(t, [][]string{{"gain N1"}}, plan.Undetermined)
	require.Less(t, mat3.Dist(job.Move.From, plan.Wells[0].Well.Position), 1e-7)
	require.Less(t, mat3.Dist(job.Move.To, plan.Wells[39].Well.Position), 1e-7)
	scale := job.DAC.Scale("N1")
	for _, w := range plan.Wells {
		for _, v := range w.Volts {
			code, ok := scale.Code(v)
			require.True(t, ok)
			require.Equal(t, scale.Volts(code), v)
		}
		require.Zero(t, w.Volts[0])
		require.Equal(t, w.Volts[4], w.Volts[15])
		require.True(t, w.Volts[5] >= -0.5 && w.Volts[5] <= 0.2)
	}
	for seed := range uint64(5) {
		basis, err := electrodes.NewBasis(hiddenTrap(job, rand.New(rand.NewPCG(seed, 5))), job.Ion)
		require.NoError(t, err)
		for _, w := range plan.Wells {
			well, err := basis.Well(w.Volts, w.Well.Position)
			require.NoError(t, err)
			require.Less(t, mat3.Dist(well.Position, w.Well.Position), 25e-6)
		}
	}
}

// The lab fills in frequencies alone, so the planned columns must tell the fit which well was meant.
func TestPlanFilledInFitsAsPromised(t *testing.T) {
	job, random := exampleJob(t, "twelve"), rand.New(rand.NewPCG(1, 5))
	options := PlanOptions{Measure: []string{"f1", "F2", " f3"}}
	plan, err := PlanWells(t.Context(), job, options)
	require.NoError(t, err)
	var blank, again bytes.Buffer
	require.NoError(t, plan.WriteCSV(&blank))
	plan, err = PlanWells(t.Context(), job, options)
	require.NoError(t, err)
	require.NoError(t, plan.WriteCSV(&again))
	require.Equal(t, blank.String(), again.String())

	truth, text := hiddenTrap(job, random), blank.String()
	for _, m := range measureWells(t, truth, job.Ion, plan.Wells, "f1 f2 f3", random).Wells {
		text = strings.Replace(text, ",,,,,,", fmt.Sprintf(",%f,%f,%f,,200,", m.Freqs[0].Value, m.Freqs[1].Value, m.Freqs[2].Value), 1)
	}
	ms, err := ReadMeasurements(tableFile(t, text), plan.Names)
	require.NoError(t, err)
	require.Empty(t, ms.Warnings)
	fit, err := Fit(t.Context(), job.Trap, job.Ion, ms, Options{})
	require.NoError(t, err)
	requireTruth(t, fit, trueValues(truth))
	for i, e := range plan.Expected {
		require.InEpsilon(t, e.Sigma, fit.Estimates[i].Sigma, 0.4, e.Name) // the true rf is 8% off the plan's
	}
}

func TestPlanAndFitATrapWithoutRF(t *testing.T) {
	job, random := exampleJob(t, "taper"), rand.New(rand.NewPCG(2, 5))
	plan, err := PlanWells(t.Context(), job, PlanOptions{})
	require.NoError(t, err)
	require.Contains(t, strings.Join(plan.Warnings, "\n"), "may lose the ion")
	truth := job.Trap.Clone()
	truth.Electrodes[1].Gain, truth.StrayField = 1.03, [3]float64{0.2, 3, 0}
	fit, err := Fit(t.Context(), job.Trap, job.Ion, measureWells(t, truth, job.Ion, plan.Wells, "x y f1 f2", random), Options{})
	require.NoError(t, err)
	requireTruth(t, fit, trueValues(truth))
	require.Equal(t, [][]string{{"stray field z"}}, fit.Undetermined)
}

// The starter's rf leaves its radial modes nearly equal, so only a wider spread tells them apart.
func TestPlanSplitsEqualRadialModes(t *testing.T) {
	plan, err := PlanWells(t.Context(), exampleJob(t, "starter"), PlanOptions{})
	require.NoError(t, err)
	require.Len(t, plan.Wells, 42)
	require.Empty(t, plan.Warnings)
	require.Empty(t, plan.Undetermined)
	for _, w := range plan.Wells {
		require.Greater(t, w.Well.Freqs[2], 1.03*w.Well.Freqs[1])
	}
}

func TestPlanRefuses(t *testing.T) {
	job := exampleJob(t, "linear")
	for _, options := range []PlanOptions{{Wells: -1}, {Wells: 1e6}, {Measure: []string{"f4"}}, {Spread: -1}, {FreqSigma: -1}, {Fit: Options{StrayDegree: -1}}} {
		_, err := PlanWells(t.Context(), job, options)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
	job.Move.AxialFreq = 20e6
	_, err := PlanWells(t.Context(), job, PlanOptions{Wells: 2})
	require.ErrorContains(t, err, "no voltages within the job's limits")
}

func BenchmarkPlanWells(b *testing.B) {
	job := exampleJob(b, "linear")
	for b.Loop() {
		_, err := PlanWells(b.Context(), job, PlanOptions{})
		require.NoError(b, err)
	}
}
