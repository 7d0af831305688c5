package correct

import (
	"context"
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/trust"
	"ionglide/sim"
)

// tone is a block whose residuals are one Fourier component of a single channel's samples, less an aim.
type tone struct{ radians, aim float64 }

func (b tone) Evaluate(_ context.Context, t *Trial) (Residuals, error) {
	const gain = 100 // a code of 0.3 mV then moves the residual by 0.03
	values, data := []float64{-b.aim, 0}, []float64(nil)
	for k, v := range t.Wave.Volts {
		sin, cos := math.Sincos(b.radians * float64(k))
		values[0], values[1], data = values[0]+gain*v*cos, values[1]+gain*v*sin, append(data, gain*cos, gain*sin)
	}
	return Residuals{Values: values, Overhead: 2, Linearise: func(_ context.Context, _, from int) (Derivatives, error) {
		return Derivatives{Index: []int{0, 1}, Jacobian: &sim.Jacobian{Rows: 2, Data: data[2*from:]}, Weight: 1}, nil
	}}, nil
}

var spec = dac.Spec{Model: dac.Sim, Period: 1e-8, Bits: 16, Low: -10, High: 10}

// bump returns a smooth waveform of one channel, and its space.
func bump(t *testing.T, rows int) (*dac.Waveform, Space) {
	start := &dac.Waveform{Names: []string{"A"}, Period: 1e-8}
	for k := range rows {
		start.Volts = append(start.Volts, math.Pow(math.Sin(math.Pi*float64(k)/float64(rows-1)), 2))
	}
	encoding, err := spec.Encoding(start.Names, rows)
	require.NoError(t, err)
	return start, NewSpace([]Channel{{Electrodes: []int{0}, Scale: spec.Scale("A"), High: 65535, Step: math.Inf(1)}}, encoding)
}

func TestCorrectionAndRoundingWithAndWithoutAWindow(t *testing.T) {
	const rows = 20000
	start, space := bump(t, rows)
	for _, entries := range []int{0, 3 * 300} { // the second leaves the last 300 rows free
		p := &Problem{Space: space, Stiff: []Block{tone{0.7, 5}}, entries: entries}
		smooth, err := p.Minimise(t.Context(), NewTrial(start), Settings{Goal: 1e-9})
		require.NoError(t, err)
		require.Equal(t, trust.GoalReached, smooth.Status)
		require.Equal(t, entries > 0, smooth.Wave.Volts[rows/2] == start.Volts[rows/2])

		rounded, err := p.Round(t.Context(), smooth, 1e-6)
		require.NoError(t, err)
		require.Less(t, rounded.Cost, 1e-5, "the nearest codes leave about 1.5")
		played, err := spec.Round(rounded.Wave)
		require.NoError(t, err)
		require.Equal(t, played.Volts, rounded.Wave.Volts)
	}
}

// Ten blocks leave room for the last 300 rows, and the first alone for all 2000.
func TestRowsThatStayAreRoundedWithoutExcitingTheFirstBlock(t *testing.T) {
	const rows, radians = 2000, 0.7
	start, space := bump(t, rows)
	p := &Problem{Space: space, Stiff: slices.Repeat([]Block{tone{radians, 0}}, 10), entries: 21 * 300}
	smooth, err := p.Minimise(t.Context(), NewTrial(start), Settings{Goal: 1e-9})
	require.NoError(t, err)
	rounded, err := p.Round(t.Context(), smooth, 1e-6)
	require.NoError(t, err)
	var sum complex128
	for k, v := range rounded.Wave.Volts[:rows-300] {
		sum += cmplx.Rect(v-smooth.Wave.Volts[k], radians*float64(k))
		require.Less(t, cmplx.Abs(sum), 4*space.Channels[0].Scale.Step, "row %d; the nearest codes wander by about 12", k)
	}
}
