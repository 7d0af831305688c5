package pdq

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestBudgetSaysWhenMemoryForcesACoarseFit(t *testing.T) {
	spec := dac.PDQ.Defaults()
	tone := func(rows int) *dac.Waveform {
		w := &dac.Waveform{Names: []string{"still", "tone"}, Period: spec.Period}
		for k := range rows {
			w.Volts = append(w.Volts, 0.2, math.Sin(2*math.Pi*float64(k)/25))
		}
		return w
	}
	_, b, err := Pack(spec, tone(121), tone(241))
	require.NoError(t, err)
	// A tone this fast takes the shortest lines: 12 steps and 11 words each, and 3 words to end.
	require.Equal(t, Budget{Electrode: "tone", Used: 32 + 113 + 223, Size: 6144, Words: []int{113, 223}, Coarse: []bool{false, false}}, b)
	_, b, err = Pack(spec, tone(8001))
	require.NoError(t, err)
	require.Equal(t, []bool{true}, b.Coarse)
}

func TestFramesMayDifferByOneCode(t *testing.T) {
	spec := dac.PDQ.Defaults()
	spec.Channels = map[string]dac.Channel{"a": {Gain: 4}}
	level := func(code int) *dac.Waveform {
		w, err := NewWaveform(spec, []string{"a"}, [][]Line{{{Steps: MinSteps, A0: int16(code)}}}, []int{code})
		require.NoError(t, err)
		return w
	}
	require.NoError(t, Check(spec, Opts{}, level(1000), level(1001)))
	require.ErrorContains(t, Check(spec, Opts{}, level(1000), level(1002)), "would jump by 2.441 mV")
	require.NoError(t, Check(spec, Opts{AnyOrder: true}, level(1000), level(0)))
}
