package pdq

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

// The driver takes what package dac encodes as it stands, even when it fills the memory.
func TestEncodingNeedsNoFit(t *testing.T) {
	spec := dac.PDQ.Defaults()
	w := &dac.Waveform{Names: []string{"a", "b c"}, Period: spec.Period}
	for k := range 8000 {
		w.Volts = append(w.Volts, math.Sin(float64(k)/40), 2*math.Cos(float64(k)/70))
	}
	enc, err := spec.Encoding(w.Names, w.Len())
	require.NoError(t, err)
	require.Len(t, enc.Increments(), MaxLines(spec, w.Names)-1)
	free := dac.Bounds{Low: -9, High: 9, Step: math.Inf(1)}
	played, err := enc.Encode(enc.Fit(w, []dac.Bounds{free, free}), nil)
	require.NoError(t, err)
	require.NoError(t, Check(spec, Opts{}, played))
}

func TestJoinedFramesNeedNoFit(t *testing.T) {
	spec, names := dac.PDQ.Defaults(), []string{"a"}
	ramp := func(spec dac.Spec, from, to float64, rows int) *dac.Waveform {
		enc, err := spec.Encoding(names, rows)
		require.NoError(t, err)
		w, err := enc.Encode(enc.Fit(dac.Ramp(names, []float64{from}, []float64{to}, spec.Period, rows-1), []dac.Bounds{{Low: -9, High: 9, Step: 1}}), nil)
		require.NoError(t, err)
		return w
	}
	up, down := ramp(spec, 0, 2.5, 101), ramp(spec, 2.5, 0, 51)
	for wait, rows := range map[int]int{0: 151, 1: 151 + MinSteps, 70000: 70151} {
		w, err := spec.Join([]*dac.Waveform{up, down}, []int{wait})
		require.NoError(t, err)
		require.Equal(t, rows, w.Len())
		require.Equal(t, up.Volts, w.Volts[:101])
		require.Equal(t, down.Volts, w.Volts[rows-51:])
		require.NoError(t, Check(spec, Opts{}, w))
		require.NotNil(t, spec.EncodingOf(w))
	}
	_, err := spec.Join([]*dac.Waveform{up, up}, []int{0})
	require.ErrorContains(t, err, "a would jump by 2.5 V")

	// Three frames that each could fill the memory share it.
	var frames []*dac.Waveform
	for _, own := range spec.Share(names, []int{9000, 9000, 3000}) {
		frames = append(frames, ramp(own, -5, 5, 9000))
	}
	_, budget, err := Pack(spec, frames...)
	require.NoError(t, err)
	require.Greater(t, budget.Used, budget.Size*9/10)
}
