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
