package dac

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// swing is a waveform with a smooth column, a column with a corner, and a constant.
func swing(period float64, rows int) *Waveform {
	w := &Waveform{Names: []string{"smooth", "corner", "held"}, Period: period}
	for k := range rows {
		u := float64(k) / float64(rows-1)
		w.Volts = append(w.Volts, 3*math.Sin(5*u)+0.1, min(9, -9+30*u), 1.25)
	}
	return w
}

// Every model's encoding keeps the contract on which the correction relies.
func TestEncodingContract(t *testing.T) {
	for _, model := range Models() {
		t.Run(string(model), func(t *testing.T) {
			spec := model.Defaults()
			if model == Sim {
				spec.Period, spec.Low, spec.High = 1e-8, -10, 10
			}
			const rows = 302
			w := swing(spec.Period, rows)
			enc, err := spec.Encoding(w.Names, rows)
			require.NoError(t, err)

			sum := make([]float64, rows)
			for _, s := range enc.Shapes() {
				for k, v := range s.Values {
					require.GreaterOrEqual(t, v, 0.0)
					sum[s.First+k] += v
				}
			}
			require.Zero(t, sum[0]+sum[rows-1])
			require.InDelta(t, 1, slices.Max(sum), 1e-12)

			bounds := slices.Repeat([]Bounds{{Low: -9, High: 9, Step: 0.101}}, 3)
			smooth := enc.Fit(w, bounds)
			require.Equal(t, w.Row(0), smooth.Row(0))
			require.Equal(t, w.Row(rows-1), smooth.Row(rows-1))
			for i, v := range smooth.Volts[3:] {
				require.LessOrEqual(t, math.Abs(v), 9+1e-12)
				require.LessOrEqual(t, math.Abs(v-smooth.Volts[i]), 0.101+1e-12)
			}
			random := rand.New(rand.NewPCG(1, 2))
			for _, s := range enc.Shapes() {
				amount := 0.01 * random.NormFloat64()
				for k, v := range s.Values {
					smooth.Row(s.First + k)[0] += amount * v
				}
			}

			played, err := enc.Encode(smooth, nil)
			require.NoError(t, err)
			rounded, err := spec.Round(played)
			require.NoError(t, err)
			require.Equal(t, rounded.Volts, played.Volts, "on codes")
			step := spec.Scale("").Step
			off, _ := Deviation(smooth, played)
			require.LessOrEqual(t, off, max(0.5, float64(enc.Margins().Codes))*step*(1+1e-9))
			ends, err := spec.Round(w)
			require.NoError(t, err)
			require.Equal(t, ends.Row(0), played.Row(0))
			require.Equal(t, ends.Row(rows-1), played.Row(rows-1))

			shifts, want := make([]int, 3*len(enc.Increments())), played.Clone()
			for j := range shifts {
				shifts[j] = random.IntN(7) - 3
				s := enc.Increments()[j/3]
				for k := range s.Values {
					want.Row(s.First + k)[j%3] += float64(shifts[j]) * step
				}
			}
			shifted, err := enc.Encode(smooth, shifts)
			require.NoError(t, err)
			require.InDeltaSlice(t, want.Volts, shifted.Volts, 1e-12)

			free := slices.Repeat([]Bounds{{Low: -10, High: 10, Step: math.Inf(1)}}, 3)
			again, err := enc.Encode(enc.Fit(shifted, free), nil)
			require.NoError(t, err)
			require.Equal(t, shifted, again, "what was chosen code by code survives a fit")

			smooth.Row(rows / 2)[0] = 10.5
			_, err = enc.Encode(smooth, nil)
			require.ErrorContains(t, err, "10.5 V is above")
		})
	}
}

func TestEncodingNamesItsLimit(t *testing.T) {
	few := PDQ.Defaults()
	few.MaxLines = 2
	for _, test := range []struct {
		spec Spec
		rows int
		want Limit
	}{
		{QDAC2.Defaults(), 2, LimitSamplePeriod},
		{QDAC2.Defaults(), 65537, LimitMemory},
		{PDQ.Defaults(), 12, LimitSamplePeriod},
		{PDQ.Defaults(), 555*2900 + 2, LimitMemory},
		{few, 2*2900 + 2, LimitMemory},
	} {
		var limit *EncodingError
		_, err := test.spec.Encoding([]string{"a", "b"}, test.rows)
		require.ErrorAs(t, err, &limit)
		require.Equal(t, test.want, limit.Limit)
	}
}

// With ARTIQ 8's event rate, a long move on many channels needs lines far longer
// than a cubic term's rounding would otherwise allow.
func TestShuttlersLongestLinesStayWithinACode(t *testing.T) {
	spec := Shuttler.Defaults()
	spec.MaxLines = 3
	spec.Channels = map[string]Channel{"smooth": {Number: 0, Gain: -1}, "corner": {Number: 1}, "held": {Number: 2}}
	w := swing(spec.Period, 3*shuttlerMaxSteps+1)
	enc, err := spec.Encoding(w.Names, w.Len())
	require.NoError(t, err)
	smooth := enc.Fit(w, slices.Repeat([]Bounds{{Low: -9, High: 9, Step: math.Inf(1)}}, 3))
	played, err := enc.Encode(smooth, nil)
	require.NoError(t, err)
	off, _ := Deviation(smooth, played)
	require.Less(t, off, 1.2*spec.Scale("held").Step) // half a code each of rounding and of the cubic term, an eighth of a0
}
