package trapfit

import (
	"encoding/json"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol"
)

func TestFitRecoversTheReference(t *testing.T) {
	var reference struct {
		Gains []float64  `json:"gains_in_trap_order"`
		RF    float64    `json:"rf_amplitude_factor"`
		Field [3]float64 `json:"stray_field_v_per_m"`
	}
	text, err := os.ReadFile(filepath.Join("testdata", "measurements.json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &reference))
	job := exampleJob(t, "linear")
	exact, err := ReadMeasurements(filepath.Join("..", "..", "examples", "measurements.csv"), job.Trap.Names())
	require.NoError(t, err)
	for model, ms := range map[electrodes.RFModel]*Measurements{electrodes.FullRFModel: exact, electrodes.PseudopotentialModel: referenceMeasurements(t, job)} {
		fit, err := Fit(t.Context(), job.Trap, job.Ion, ms, Options{Pseudopotential: ms != exact})
		require.NoError(t, err)
		truth := slices.Concat(reference.Gains, []float64{115 * reference.RF}, reference.Field[:])
		require.Len(t, fit.Estimates, len(truth))
		for i, e := range fit.Estimates {
			require.InDelta(t, truth[i], e.Value, 3*e.Sigma, e.Name)
			require.Equal(t, e.Value, trueValues(fit.Trap)[e.Name], e.Name)
		}
		require.Equal(t, model, fit.Trap.FittedIn)
		require.InDelta(t, 360-28, fit.Freedom, 0.01)
		require.InDelta(t, 1.01, fit.Chi2/fit.Freedom, 0.005)
		require.Empty(t, fit.Outliers)
		require.Empty(t, fit.Undetermined)
		require.Empty(t, fit.Warnings)
	}
	require.Zero(t, job.Trap.Electrodes[1].Gain, "the starting trap is left alone")
}

// At q = 0.87 the pseudopotential's frequencies are a quarter too low, and the starting trap here holds no ion at all.
func TestFitNearTheEdgeOfStability(t *testing.T) {
	job, random := exampleJob(t, "twelve"), rand.New(rand.NewPCG(3, 3))
	plan, err := PlanWells(t.Context(), job, PlanOptions{})
	require.NoError(t, err)
	truth, start := hiddenTrap(job, random), job.Trap.Clone()
	truth.RF.Amplitude, start.RF.Amplitude = job.Trap.RF.Amplitude, 1.1*job.Trap.RF.Amplitude
	fit, err := Fit(t.Context(), start, job.Ion, measureWells(t, truth, job.Ion, plan.Wells, "x y f1 f2 f3", random), Options{})
	require.NoError(t, err)
	requireTruth(t, fit, trueValues(truth))
	require.Empty(t, fit.Warnings)
	require.Empty(t, fit.Outliers)
}

func TestConvertUndoesAFitInThePseudopotential(t *testing.T) {
	job := exampleJob(t, "linear")
	_, err := Convert(t.Context(), job)
	require.ErrorContains(t, err, "needs no conversion")
	old, truth := hiddenFit(t, 9, "x y f1 f2 f3", Options{Pseudopotential: true}, nil, nil)
	require.Greater(t, old.Trap.RF.Amplitude, 1.015*truth.RF.Amplitude)
	require.NotEmpty(t, old.Trap.FitWarning(false))
	job.Trap = old.Trap
	converted, err := Convert(t.Context(), job)
	require.NoError(t, err)
	require.Empty(t, converted.FitWarning(false))
	require.InEpsilon(t, truth.RF.Amplitude, converted.RF.Amplitude, 2.5e-3) // a tenth of what the old fit hid
	require.Equal(t, old.Trap.Electrodes, converted.Electrodes)
}

// hiddenFit measures a trap with hidden errors, after spoil has had its way with
// them, and fits the measurements after change has had its.
func hiddenFit(t *testing.T, seed uint64, what string, options Options,
	spoil func(*electrodes.Trap, *rand.Rand), change func(*Measurements, *rand.Rand),
) (*Result, *electrodes.Trap) {
	job, random := exampleJob(t, "linear"), rand.New(rand.NewPCG(seed, 11))
	truth := hiddenTrap(job, random)
	if spoil != nil {
		spoil(truth, random)
	}
	ms := measureWells(t, truth, job.Ion, exampleWells(t, job), what, random)
	if change != nil {
		change(ms, random)
	}
	fit, err := Fit(t.Context(), job.Trap, job.Ion, ms, options)
	require.NoError(t, err)
	return fit, truth
}

func TestFitSigmasAreHonest(t *testing.T) {
	const seeds = 12
	var pulls, chi2, freedom float64
	for seed := range uint64(seeds) {
		fit, truth := hiddenFit(t, seed, "x y f1 f2 f3", Options{}, nil, nil)
		for _, e := range fit.Estimates {
			pulls += math.Pow((e.Value-trueValues(truth)[e.Name])/e.Sigma, 2) / (seeds * 28)
		}
		chi2, freedom = chi2+fit.Chi2, freedom+fit.Freedom
	}
	require.InDelta(t, 1, pulls, 0.3)         // three sigmas of a mean of some 200 independent squares
	require.InDelta(t, 1, chi2/freedom, 0.07) // and of 4000
}

func TestFitWithAnyColumns(t *testing.T) {
	for i, what := range []string{"x y z f1 f2 f3", "x f1", "x y z", "x f3", "f1 f2 f3"} {
		t.Run(what, func(t *testing.T) {
			fit, truth := hiddenFit(t, uint64(i), what, Options{}, nil, nil)
			requireTruth(t, fit, trueValues(truth))
			require.Equal(t, 72, fit.Wells)
			require.Empty(t, fit.Outliers)
		})
	}
}

// With this seed a wrong well fits better than the right one, and takes the rf amplitude 7 sigmas off.
func TestOneFrequencyAndNoPlace(t *testing.T) {
	fit, truth := hiddenFit(t, 1, "f1", Options{}, nil, nil)
	requireTruth(t, fit, trueValues(truth))
	require.Equal(t, 69, fit.Wells)
	require.Empty(t, fit.Outliers)
	require.Contains(t, fit.Warnings[0], "the fit leaves out line 18, line 43, line 72: those voltages make several wells")
	wells := exampleWells(t, exampleJob(t, "linear"))
	fit, truth = hiddenFit(t, 1, "f1", Options{}, nil, func(ms *Measurements, _ *rand.Rand) {
		for i, m := range ms.Wells {
			ms.Wells[i].Planned = &wells[m.Line-2].Well.Position
		}
	})
	requireTruth(t, fit, trueValues(truth))
	require.Empty(t, fit.Warnings)
}

func TestFitNamesOutliers(t *testing.T) {
	type cell struct {
		line   int
		column string
	}
	var planted, found []cell
	fit, truth := hiddenFit(t, 1, "x y f1 f2 f3", Options{}, nil, func(ms *Measurements, random *rand.Rand) {
		for i := range ms.Wells {
			for q := range wellQuantities {
				switch o, u := ms.Wells[i].observed(q), random.Float64(); {
				case !o.Measured || i == 30:
				case u < 0.2:
					*o = Observed{}
				case u < 0.25: // from 10 to 2000 sigmas: up to 100 um and 400 kHz
					o.Value += math.Copysign(o.Sigma*10*math.Pow(200, random.Float64()), random.NormFloat64())
					planted = append(planted, cell{ms.Wells[i].Line, wellColumn(q)})
				}
			}
		}
		ms.Wells[30].Position[0].Value *= -1
		planted = append(planted, cell{ms.Wells[30].Line, "x_m"})
	})
	for _, o := range fit.Outliers {
		found = append(found, cell{o.Line, o.Column})
	}
	require.Greater(t, len(planted), 10)
	require.ElementsMatch(t, planted, found)
	requireTruth(t, fit, trueValues(truth))
}

func TestFitPairsModes(t *testing.T) {
	fit, truth := hiddenFit(t, 2, "x y f1 f2 f3", Options{}, nil, func(ms *Measurements, _ *rand.Rand) {
		for i := 0; i < len(ms.Wells); i += 2 { // the radial modes listed by direction
			f := &ms.Wells[i].Freqs
			f[1], f[2] = f[2], f[1]
		}
		f := &ms.Wells[5].Freqs // the one radial mode that was seen, taken for the lower
		f[1], f[2] = f[2], Observed{}
	})
	requireTruth(t, fit, trueValues(truth))
	require.Empty(t, fit.Outliers)
	require.Len(t, fit.Warnings, 1)
	require.Contains(t, fit.Warnings[0], "f2 of line 7 as f3")
}

func TestFitFindsABadlyWrongElectrode(t *testing.T) {
	fit, truth := hiddenFit(t, 3, "x y f1 f2 f3", Options{}, func(trap *electrodes.Trap, _ *rand.Rand) { trap.Electrodes[1].Gain = 0.5 }, nil)
	requireTruth(t, fit, trueValues(truth))
	require.Empty(t, fit.Outliers)
	require.Contains(t, fit.Warnings[0], "gain N1 ended more than 4 prior sigmas")
}

func TestFitEstimatesSigmas(t *testing.T) {
	for _, stated := range []float64{0, 0.1} {
		fit, truth := hiddenFit(t, 4, "x y f1 f2 f3", Options{}, nil, func(ms *Measurements, _ *rand.Rand) {
			for i := range ms.Wells {
				for q := range wellQuantities {
					ms.Wells[i].observed(q).Sigma *= stated
				}
			}
		})
		requireTruth(t, fit, trueValues(truth))
		require.Empty(t, fit.Outliers)
		require.Len(t, fit.Warnings, 1)
		require.InEpsilon(t, 6.3e-5, estimateNamed(t, fit.Estimates, "gain N6").Sigma, 0.3) // as with the right sigmas
		if stated > 0 {
			require.InEpsilon(t, 100, fit.Chi2/fit.Freedom, 0.25)
		}
	}
}

func TestFitOffsets(t *testing.T) {
	spoil := func(trap *electrodes.Trap, random *rand.Rand) {
		for i := range trap.Electrodes[1:] {
			trap.Electrodes[i+1].Offset = 0.02 * random.NormFloat64()
		}
	}
	fit, truth := hiddenFit(t, 5, "x y f1 f2 f3", Options{Offsets: true}, spoil, nil)
	requireTruth(t, fit, trueValues(truth))
	require.Less(t, estimateNamed(t, fit.Estimates, "offset N6").Sigma, 0.005)
	require.Empty(t, fit.Warnings)
	fit, _ = hiddenFit(t, 5, "x y f1 f2 f3", Options{}, spoil, nil)
	require.Contains(t, fit.Warnings[0], "the scatter exceeds the sigmas")
}

func TestFitVaryingStrayField(t *testing.T) {
	// 4e5 V/m² of gradient along x, and a field along y that grows as x², both harmonic.
	stray := electrodes.Polynomial{
		{Powers: [3]int{2, 0, 0}, Coefficient: -2e5}, {Powers: [3]int{0, 2, 0}, Coefficient: 2e5},
		{Powers: [3]int{2, 1, 0}, Coefficient: -6e8}, {Powers: [3]int{0, 3, 0}, Coefficient: 2e8},
	}
	fit, truth := hiddenFit(t, 6, "x y f1 f2 f3", Options{StrayDegree: 2}, func(trap *electrodes.Trap, _ *rand.Rand) {
		trap.Electrodes = append(trap.Electrodes, electrodes.Electrode{Name: "patch", Kind: electrodes.Fixed, Field: stray})
	}, nil)
	require.InDelta(t, 1, fit.Chi2/fit.Freedom, 0.25)
	path := filepath.Join(t.TempDir(), "fitted.trap.toml")
	require.NoError(t, fit.Trap.WriteFile(path))
	saved, err := electrodes.ReadTrap(path)
	require.NoError(t, err)

	job := exampleJob(t, "linear")
	static := func(trap *electrodes.Trap, x float64) mat3.Vec {
		basis, err := electrodes.NewBasis(trap, job.Ion)
		require.NoError(t, err)
		var local electrodes.Local
		require.NoError(t, basis.LocalTo(&local, mat3.Vec{x, 0, 66e-6}, electrodes.Hessian))
		return local.Static.Gradient
	}
	// The fit's own sigmas are about 0.3 V/m along the axis and 3.5 V/m across it.
	requireClose := func(a, b mat3.Vec, sigmas float64) {
		require.InDelta(t, a[0], b[0], 0.3*sigmas)
		require.Less(t, mat3.Dist(a, b), 3.5*sigmas)
	}
	for _, x := range []float64{-300e-6, 0, 200e-6} {
		requireClose(static(truth, x), static(saved, x), 3)
	}

	again, err := Fit(t.Context(), saved, job.Ion, referenceMeasurements(t, job), Options{StrayDegree: 2, Pseudopotential: true})
	require.NoError(t, err)
	require.Len(t, again.Trap.Electrodes, len(saved.Electrodes), "a second fit adds to the same electrode")
	requireClose(static(again.Trap, -300e-6), static(again.Trap, 300e-6), 4) // and finds these data uniform
}

func TestStrayPotentialsObeyLaplace(t *testing.T) {
	along := mat3.Unit(mat3.Vec{2, 1, 0})
	axis := &StrayAxis{mat3.Vec{100e-6, -20e-6, 70e-6}, mat3.Frame(along), 300e-6}
	var d electrodes.Derivatives
	for degree := 1; degree <= MaxStrayDegree; degree++ {
		for shape := range strayShapes {
			potential := axis.potential(degree, shape)
			require.NoError(t, potential.DerivativesTo(&d, mat3.Vec{250e-6, 130e-6, 10e-6}, electrodes.Hessian))
			require.Less(t, math.Abs(mat3.Trace(d.Hessian)), 1e-10*mat3.Frobenius(d.Hessian))
			require.NoError(t, potential.DerivativesTo(&d, mat3.AddScaled(axis.Centre, 150e-6, along), electrodes.Hessian))
			var field mat3.Vec
			if shape < 3 {
				field = mat3.Scale(math.Pow(0.5, float64(degree)), axis.Frame[shape])
			}
			require.Less(t, mat3.Norm(mat3.Add(field, d.Gradient)), 1e-10)
		}
	}
}

func TestFitCamera(t *testing.T) {
	fit, truth := hiddenFit(t, 7, "x y f1 f2 f3", Options{Camera: true}, nil, func(ms *Measurements, _ *rand.Rand) {
		for i := range ms.Wells {
			p := &ms.Wells[i].Position
			p[0].Value, p[1].Value = 8e-6+1.02*p[0].Value, -5e-6+1.02*p[1].Value
		}
	})
	values := trueValues(truth)
	values["camera origin x"], values["camera origin y"], values["camera magnification"] = 8e-6, -5e-6, 1.02
	requireTruth(t, fit, values)
	require.Equal(t, [][]string{{"camera origin z"}}, fit.Undetermined)
}

func TestFitNamesWhatTheDataCannotDetermine(t *testing.T) {
	job, random := exampleJob(t, "twelve"), rand.New(rand.NewPCG(8, 8))
	job.Wiring = protocol.Wiring{Held: map[string]float64{"DCtop1": 0}}
	plan, err := PlanWells(t.Context(), job, PlanOptions{})
	require.NoError(t, err)
	twin := job.Trap.Electrodes[0] // two electrodes with one field, always at one voltage
	twin.Name, job.Trap = "twin", job.Trap.Clone()
	job.Trap.Electrodes = append(job.Trap.Electrodes, twin)
	for i := range plan.Wells {
		volts := &plan.Wells[i].Volts
		(*volts)[0] /= 2
		*volts = append(*volts, (*volts)[0])
	}
	fit, err := Fit(t.Context(), job.Trap, job.Ion, measureWells(t, hiddenTrap(job, random), job.Ion, plan.Wells, "x y f1 f2 f3", random), Options{})
	require.NoError(t, err)
	require.Equal(t, [][]string{{"gain DCintop", "gain twin"}, {"gain DCtop1"}}, fit.Undetermined)
	require.Equal(t, Estimate{Name: "gain DCtop1", Unit: "", Value: 1, Sigma: 0.1}, estimateNamed(t, fit.Estimates, "gain DCtop1"))
}

func TestFitRefusesOrWarnsOfTheWrongTrap(t *testing.T) {
	job := exampleJob(t, "linear")
	ms := referenceMeasurements(t, job)
	_, err := Fit(t.Context(), job.Trap, job.Ion, ms, Options{StrayDegree: 7})
	require.ErrorIs(t, err, fs.ErrInvalid)
	_, err = Fit(t.Context(), exampleJob(t, "twelve").Trap, job.Ion, ms, Options{})
	require.ErrorIs(t, err, fs.ErrInvalid)
	for i := range ms.Wells { // a camera that looks from the other side
		ms.Wells[i].Position[0].Value *= -1
	}
	ms.Wells = ms.Wells[:24]
	if fit, err := Fit(t.Context(), job.Trap, job.Ion, ms, Options{}); err == nil {
		require.NotEmpty(t, fit.Warnings)
	}
}

func BenchmarkFit(b *testing.B) {
	job := exampleJob(b, "linear")
	random := rand.New(rand.NewPCG(1, 1))
	ms := measureWells(b, hiddenTrap(job, random), job.Ion, exampleWells(b, job), "x y f1 f2 f3", random)
	for b.Loop() {
		_, err := Fit(b.Context(), job.Trap, job.Ion, ms, Options{})
		require.NoError(b, err)
	}
}
