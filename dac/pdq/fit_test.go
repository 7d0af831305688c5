package pdq

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

const codeVolts = 20.0 / 65536

func sampled(names []string, period float64, rows int, f func(k, e int) float64) *dac.Waveform {
	w := &dac.Waveform{Names: names, Period: period}
	for k := range rows {
		for e := range names {
			w.Volts = append(w.Volts, f(k, e))
		}
	}
	return w
}

func TestFit(t *testing.T) {
	spec, names := testStack(3)
	const top = 10 - codeVolts
	stripped := randomWaveform(t, 3, spec, names[:1], 9, 0)
	for name, test := range map[string]struct {
		rows  int
		f     func(k, e int) float64
		codes float64 // the deviation allowed: the fit's tolerance and the hardware's rounding
	}{
		"one row":      {1, func(_, e int) float64 { return float64(e) }, 0.5},
		"smooth":       {5000, func(k, e int) float64 { return 9 * math.Sin(float64(k*(e+1))/300) }, 2},
		"staircase":    {401, func(k, e int) float64 { return float64((k/20*7919+e)%4001-2000) * codeVolts }, 0},
		"rail to rail": {1001, func(k, _ int) float64 { return min(top, -10*math.Cos(math.Pi*float64(k)/500)) }, 2},
		"notes lost":   {stripped.Len(), func(k, _ int) float64 { return stripped.Volts[k] }, 1},
		"memory full":  {30000, func(k, e int) float64 { return math.Sin(float64(k)/25 + float64(e)) }, 50}, // 555 equal lines leave 42, the size of the quartic term
		"square wave":  {100, func(k, _ int) float64 { return []float64{-10, top}[k/7%2] }, 65535},          // cannot be followed, and must not wrap
	} {
		t.Run(name, func(t *testing.T) {
			w := sampled(names, spec.Period, test.rows, test.f)
			fitted, err := Fit(spec, w)
			require.NoError(t, err)
			fitted[0], err = spec.Round(fitted[0]) // a single row comes back as it is
			require.NoError(t, err)
			deviation, _ := dac.Deviation(w, fitted[0])
			require.LessOrEqual(t, deviation/codeVolts, test.codes)

			rounded, err := spec.Round(w)
			require.NoError(t, err)
			require.Equal(t, rounded.Row(0), fitted[0].Row(0))
			require.Equal(t, rounded.Row(w.Len()-1), fitted[0].Row(fitted[0].Len()-1))

			e := newTestEmulator(t, spec)
			require.NoError(t, newTestDev(t, whole(e), spec, names, Opts{}).Upload(t.Context(), fitted[0]))
			e.Pulse()
			played, _, err := e.Played(names)
			require.NoError(t, err)
			deviation, _ = dac.Deviation(fitted[0], played)
			require.Zero(t, deviation)
		})
	}
}

func TestFitSharesTheMemory(t *testing.T) {
	spec, names := testStack(3)
	own := randomWaveform(t, 1, spec, names, 400, 0)
	foreign := sampled(names, 2*spec.Period, 3000, func(k, _ int) float64 { return math.Sin(float64(k) / 30) })
	fitted, err := Fit(spec, foreign, own, foreign)
	require.NoError(t, err)
	require.Same(t, own, fitted[1])
	require.NoError(t, Check(spec, Opts{MaxJump: 20}, fitted...))
}

func TestFitRefuses(t *testing.T) {
	spec, names := testStack(3)
	_, err := Fit(spec, sampled(names, spec.Period, 20, func(k, e int) float64 { return float64(k*e) / 3 }))
	require.ErrorContains(t, err, "E2 sample 15: 10 V is above")

	own := randomWaveform(t, 1, spec, names, 550, 0)
	_, err = Fit(spec, own, sampled(names, spec.Period, 20000, func(int, int) float64 { return 1 }))
	require.ErrorContains(t, err, "frame 1: pdq: a waveform of 400 us is too long")
}

func BenchmarkFit(b *testing.B) {
	spec, names := testStack(24)
	w := sampled(names, spec.Period, 5000, func(k, e int) float64 { return math.Sin(float64(k*(e+1)) / 2000) })
	for b.Loop() {
		if _, err := Fit(spec, w); err != nil {
			b.Fatal(err)
		}
	}
}
