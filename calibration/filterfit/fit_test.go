package filterfit

import (
	"fmt"
	"io/fs"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

// residueStep returns a filter's step response from its partial fractions, which needs distinct poles.
func residueStep(f dac.Filter) func(float64) float64 {
	var poles []complex128
	for _, p := range f.Poles {
		poles = append(poles, complex(-2*math.Pi*p, 0))
	}
	for k, n := 0, f.Butterworth.Order; k < n; k++ {
		poles = append(poles, cmplx.Rect(2*math.Pi*f.Butterworth.Cutoff, math.Pi*float64(2*k+n+1)/float64(2*n)))
	}
	return func(t float64) float64 {
		sum := complex(1, 0)
		for i, p := range poles {
			term := cmplx.Exp(p * complex(t, 0))
			for j, q := range poles {
				if j != i {
					term *= q / (q - p)
				}
			}
			sum -= term
		}
		return real(sum)
	}
}

// scopeRecord samples a falling step of 3 V at 0.73 us, unevenly, with noise of the given share.
func scopeRecord(step func(float64) float64, samples int, noise float64) *StepResponse {
	random, r := rand.New(rand.NewPCG(1, 2)), &StepResponse{}
	for i := range samples {
		t := 5e-6 * (float64(i) + 0.5*random.Float64()) / float64(samples)
		r.Times, r.Values = append(r.Times, t), append(r.Values, 1-3*(step(max(0, t-0.73e-6))+noise*random.NormFloat64()))
	}
	return r
}

func TestFitFilterChoosesTheForm(t *testing.T) {
	for name, filter := range map[string]dac.Filter{
		"one pole":    {Poles: []float64{1e6}},
		"two poles":   {Poles: []float64{0.5e6, 3e6}},
		"butterworth": {Butterworth: dac.Butterworth{Order: 6, Cutoff: 1.3e6}},
		"both":        {Poles: []float64{0.8e6}, Butterworth: dac.Butterworth{Order: 3, Cutoff: 2e6}},
	} {
		t.Run(name, func(t *testing.T) {
			fit, err := Fit(t.Context(), scopeRecord(residueStep(filter), 400, 1e-3), Shape{})
			require.NoError(t, err)
			require.Len(t, fit.Filter.Poles, len(filter.Poles))
			require.Equal(t, filter.Butterworth.Order, fit.Filter.Butterworth.Order)
			for i, e := range fit.Estimates {
				require.InDelta(t, append(slices.Clone(filter.Poles), filter.Butterworth.Cutoff)[i], e.Value, 3.5*e.Sigma)
				require.Less(t, e.Sigma, 0.02*e.Value)
			}
			require.InDelta(t, 0.73e-6, fit.Start, 3e-9)
			require.InDelta(t, -3, fit.Height, 2e-3)
			require.InEpsilon(t, 1e-3, fit.Misfit, 0.15)
			require.Empty(t, fit.Warnings)
		})
	}
}

// The channels' delays must scatter about the true ones as CutoffSigma says.
func TestChannelsHaveHonestSigmas(t *testing.T) {
	const channels, odd = 40, 7
	random, text, truth := rand.New(rand.NewPCG(5, 6)), "t_us", []dac.Filter(nil)
	for i := range channels {
		text, truth = text+fmt.Sprintf(",DC%d (V)", i), append(truth, dac.Filter{Poles: []float64{0.9e6, 4e6}}.Scaled(1+0.02*random.NormFloat64()))
	}
	truth[odd] = dac.Filter{Butterworth: dac.Butterworth{Order: 2, Cutoff: 1e6}}
	for k := range 300 {
		row := fmt.Sprintf("\n%g", float64(k)/100)
		for _, f := range truth {
			row += fmt.Sprintf(",%.6f", residueStep(f)(max(0, float64(k)*1e-8-0.3e-6))+2e-3*random.NormFloat64())
		}
		text += row
	}
	records, err := ReadChannels([]string{tableFile(t, text)}, "")
	require.NoError(t, err)
	fits, err := FitChannels(t.Context(), records, Shape{})
	require.NoError(t, err)
	require.Equal(t, 2, fits[odd].Filter.Butterworth.Order)
	require.True(t, strings.HasPrefix(fits[odd].Table(records[odd].Name), "[filter.electrodes.DC7]\nbutterworth = { order = 2,"))
	squares := 0.0
	for i, fit := range fits {
		if p := fit.Filter.Poles; i != odd {
			require.Len(t, p, 2)
			squares += math.Pow(((1/p[0]+1/p[1])/(1/truth[i].Poles[0]+1/truth[i].Poles[1])-1)/fit.CutoffSigma, 2) / (channels - 1)
		}
	}
	require.InDelta(t, 1, squares, 0.6) // 2.7 sigmas of a mean of 39 squares
}

func TestFitFilterEqualPoles(t *testing.T) {
	step := func(t float64) float64 {
		x := 2 * math.Pi * 1.5e6 * t
		return 1 - math.Exp(-x)*(1+x+x*x/2)
	}
	fit, err := Fit(t.Context(), scopeRecord(step, 5000, 0.01), Shape{Poles: 3})
	require.NoError(t, err)
	require.Equal(t, slices.Repeat(fit.Filter.Poles[:1], 3), fit.Filter.Poles)
	require.InDelta(t, 1.5e6, fit.Filter.Poles[0], 3.5*fit.Estimates[0].Sigma)
}

func TestFitFilterIsExactWithoutNoise(t *testing.T) {
	fit, err := Fit(t.Context(), scopeRecord(residueStep(dac.Filter{Poles: []float64{1e6}}), 200, 0), Shape{})
	require.NoError(t, err)
	require.Len(t, fit.Estimates, 1)
	require.InEpsilon(t, 1e6, fit.Estimates[0].Value, 1e-7) // the interpolation's error
}

func TestFitFilterWarnsOfTheWrongForm(t *testing.T) {
	record := scopeRecord(residueStep(dac.Filter{Butterworth: dac.Butterworth{Order: 4, Cutoff: 1e6}}), 400, 1e-3)
	fit, err := Fit(t.Context(), record, Shape{Poles: 1})
	require.NoError(t, err)
	require.Contains(t, fit.Warnings[0], "not white noise")
}

func TestFitFilterRefuses(t *testing.T) {
	pulse := func(t float64) float64 { return math.Sin(math.Pi * t / 4.27e-6) }
	sharp := func(t float64) float64 { return math.Min(1, 1e12*t) }
	for want, record := range map[string]*StepResponse{
		"at least 16":      scopeRecord(sharp, 8, 0),
		"ends about where": scopeRecord(pulse, 100, 0),
		"within a sample":  scopeRecord(sharp, 100, 0),
	} {
		_, err := Fit(t.Context(), record, Shape{})
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
	for text, want := range map[string]string{
		"t,v\n0,1\n":              "no unit of time",
		"a,b\n0,1\n":              "no column gives the time",
		"t_s,ch1,ch2\n0,1,2 V\n":  "2 columns beside",
		"t_s,ch1,ch2\n0,1,2\n":    "say which",
		"Time (us),v\n1,1\n1,2\n": "does not rise",
	} {
		_, err := ReadStepResponse(tableFile(t, text), "")
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}

func tableFile(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "table.csv")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
