package trapfit

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/protocol"
	"ionglide/sim"
)

func exampleJob(t testing.TB, name string) *protocol.Job {
	job, err := protocol.ReadJob(filepath.Join("..", "..", "examples", name+".toml"))
	require.NoError(t, err)
	return job
}

// referenceMeasurements were computed without this program, in the pseudopotential.
func referenceMeasurements(t testing.TB, job *protocol.Job) *Measurements {
	ms, err := ReadMeasurements(filepath.Join("testdata", "measurements.csv"), job.Trap.Names())
	require.NoError(t, err)
	return ms
}

// hiddenTrap returns the job's trap with gains off by 3%, the rf by 8% and a stray field of 100 V/m.
func hiddenTrap(job *protocol.Job, random *rand.Rand) *electrodes.Trap {
	d := sim.Deviation{RFAmplitude: math.Copysign(0.08, random.NormFloat64())}
	if strings.Contains(job.Path, "twelve") { // its q of 0.87 cannot rise by 8%
		d.RFAmplitude = -0.02
	}
	for range job.Trap.Names() {
		d.ElectrodeGains = append(d.ElectrodeGains, 0.03*random.NormFloat64())
	}
	for k := range d.StrayField {
		d.StrayField[k] = 100 * random.NormFloat64() / math.Sqrt(3)
	}
	return job.System().With(d).Trap
}

// measureWells measures the listed quantities, to 50 nm and 200 Hz, of each planned well that the true trap holds in the full rf.
func measureWells(t testing.TB, truth *electrodes.Trap, ion electrodes.Ion, wells []PlannedWell, what string, random *rand.Rand) *Measurements {
	ms := &Measurements{}
	for i, planned := range wells {
		c, err := sim.System{Trap: truth, Ion: ion, Start: planned.Well.Position}.Crystal(planned.Volts)
		if err != nil {
			continue
		}
		m := Measurement{Line: i + 2, Volts: slices.Clone(planned.Volts)}
		for q, value := range append(c.Positions[0][:], c.Modes[0].Freq, c.Modes[1].Freq, c.Modes[2].Freq) {
			if sigma := [2]float64{50e-9, 200}[q/3]; slices.Contains(strings.Fields(what), wellQuantities[q]) {
				*m.observed(q) = Observed{true, value + sigma*random.NormFloat64(), sigma}
			}
		}
		ms.Wells = append(ms.Wells, m)
	}
	require.NotEmpty(t, ms.Wells)
	return ms
}

// exampleWells returns the voltages of the example measurements, which no plan of this package chose.
func exampleWells(t testing.TB, job *protocol.Job) (wells []PlannedWell) {
	for _, m := range referenceMeasurements(t, job).Wells {
		wells = append(wells, PlannedWell{m.Volts, electrodes.Well{Position: [3]float64{m.Position[0].Value, 0, 66e-6}}})
	}
	return wells
}

// trueValues returns a trap's parameters under the names that a fit gives them.
func trueValues(truth *electrodes.Trap) map[string]float64 {
	values := map[string]float64{"rf amplitude": truth.RF.Amplitude}
	for _, e := range truth.Electrodes {
		values["gain "+e.Name], values["offset "+e.Name] = e.Gain, e.Offset
	}
	for k, e := range truth.StrayField {
		values["stray field "+wellQuantities[k]] = e
	}
	return values
}

// requireTruth checks that the true values lie within the fit's own sigmas. Among
// the thousand or so estimates that the tests make, 4.2 sigmas is passed once in forty runs.
func requireTruth(t testing.TB, fit *Result, truth map[string]float64) {
	t.Helper()
	for _, e := range fit.Estimates {
		if want, ok := truth[e.Name]; ok {
			require.InDelta(t, want, e.Value, 4.2*e.Sigma, e.Name)
		}
	}
}

func estimateNamed(t testing.TB, estimates []Estimate, name string) Estimate {
	i := slices.IndexFunc(estimates, func(e Estimate) bool { return e.Name == name })
	require.GreaterOrEqual(t, i, 0, name)
	return estimates[i]
}
