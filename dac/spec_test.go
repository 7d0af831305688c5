package dac

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCodesAtTheRails(t *testing.T) {
	const step = 20.0 / 65536
	scale := PDQ.Defaults().Scale("a")
	for _, test := range []struct {
		volts float64
		code  int
		ok    bool
	}{
		{-10, 0, true}, {-10 - 0.4*step, 0, true}, {-10 - step, 0, false}, {0, 32768, true},
		{10 - step, 65535, true}, {10, 65535, false}, {1e300, 65535, false}, {math.Inf(-1), 0, false}, {math.NaN(), 0, false},
	} {
		code, ok := scale.Code(test.volts)
		require.Equal(t, test.code, code, test.volts)
		require.Equal(t, test.ok, ok, test.volts)
	}
	require.Equal(t, 10-step, scale.High())
}

func TestScaleHoldsWhatEachCodeReallyGives(t *testing.T) {
	for _, gain := range []float64{2.5, -2.5} {
		c := Channel{Gain: gain, Offset: 0.013}
		scale := Spec{Bits: 8, Low: -1, High: 3, Channels: map[string]Channel{"a": c}}.Scale("a")
		for raw := range 256 {
			volts := gain*(-1+float64(raw)/64) + 0.013
			code, ok := scale.Code(volts)
			require.True(t, ok)
			require.InDelta(t, volts, scale.Volts(code), 1e-14)
			require.InDelta(t, -1+float64(raw)/64, c.ToConnector(volts), 1e-14)
		}
	}
}

func TestSimulated(t *testing.T) {
	spec := Spec{Model: Sim, Period: 1e-6, Bits: 4, Low: -8, High: 8, Slew: 3e6, Memory: 3}
	wave := func(volts ...float64) *Waveform {
		return &Waveform{Names: []string{"a", "b"}, Period: 1e-6, Volts: volts}
	}
	d := NewSimulated(spec)
	require.ErrorContains(t, d.Trigger(t.Context()), "no waveform")
	require.NoError(t, d.Upload(t.Context(), wave(0.4, -7.6, 3.4, -7.4)))

	var rangeErr *RangeError
	require.ErrorAs(t, d.Upload(t.Context(), wave(0, 7, 0, 7.6)), &rangeErr)
	require.EqualError(t, rangeErr, "dac: b sample 1: 7.6 V is above the 7 V limit")
	require.EqualError(t, d.Upload(t.Context(), wave(0, 0, -5, 0)), "dac: a sample 1: a slew of 5 V/us is above the 3 V/us limit")
	require.ErrorContains(t, d.Upload(t.Context(), wave(make([]float64, 8)...)), "4 samples and the memory holds 3")
	require.ErrorContains(t, d.Upload(t.Context(), wave()), "empty")

	require.Nil(t, d.Played())
	require.NoError(t, d.Trigger(t.Context()))
	require.Equal(t, []float64{0, -8, 3, -7}, d.Played().Volts)

	spec.GainError, spec.OffsetError = 0.25, 0.5
	spec.Channels = map[string]Channel{"b": {GainError: 0.25, OffsetError: -1}}
	played, err := NewSimulated(spec).Play(wave(4.1, 2))
	require.NoError(t, err)
	require.Equal(t, []float64{5.5, 2.5}, played.Volts)
}

func TestWiringFollowsTheInstrumentsOrder(t *testing.T) {
	stack := PDQ.Defaults()
	stack.Boards, stack.ChannelsPerBoard = []int{4, 1}, 2
	for want, spec := range map[[3]int]Spec{{0, 1, 2}: PDQ.Defaults(), {1, 2, 3}: QDAC2.Defaults(), {8, 9, 2}: stack} {
		c, err := spec.Wiring([]string{"z", "y", "x"})
		require.NoError(t, err)
		require.Equal(t, want, [3]int{c[0].Number, c[1].Number, c[2].Number})
	}
}

func TestCheckJumpNamesTheWorst(t *testing.T) {
	names := []string{"a", "b", "c"}
	require.NoError(t, CheckJump(names, []float64{0, 1, 2}, []float64{0.5, 1, 2}, 0.5))
	require.EqualError(t, CheckJump(names, []float64{0, 1, 2}, []float64{1, -1, 3}, 0.5),
		"b would jump by 2 V, from 1.0000 V to -1.0000 V, and the limit is 500 mV")
	require.Error(t, CheckJump(names, []float64{math.NaN(), 1, 2}, []float64{0, 1, 2}, 0.5))
}
