package pdq

import (
	"math"
	"math/big"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

func TestLineFollowsTheClosedForm(t *testing.T) {
	l, err := NewLine(MaxSteps, [4]float64{-20000.3, 61.7, -0.093, 5.1e-5})
	require.NoError(t, err)
	codes := make([]int, l.Steps)
	l.CodesTo(codes)
	for k, code := range codes {
		sum := new(big.Int)
		for i, a := range []int64{int64(l.A0) << 32, int64(l.A1) << 16, l.A2, l.A3} {
			term := new(big.Int).Binomial(int64(k), int64(i))
			sum.Add(sum, term.Mul(term, big.NewInt(a)))
		}
		require.EqualValues(t, sum.Rsh(sum, 32).Int64(), code)
		// Rounding down costs up to a code, a0 half a code, and a3 another half.
		x := float64(k)
		require.InDelta(t, -20000.3+61.7*x-0.093*x*x/2+5.1e-5*x*x*x/6, code, 2)
	}
}

func TestNewLineAtTheRails(t *testing.T) {
	for _, test := range []struct {
		steps int
		c     [4]float64
		want  string
	}{
		{12, [4]float64{32767}, ""},
		{12, [4]float64{-32768}, ""},
		{12, [4]float64{32756, 1}, ""},
		{13, [4]float64{32756, 1}, "step 12 reaches code 32768"},
		{12, [4]float64{-32768, -0.01}, "step 1 reaches code -32769"},
		{21, [4]float64{32700, 20, -2}, "would wrap"}, // both ends are in range
		{12, [4]float64{32768}, "a0"},
		{12, [4]float64{0, 40000}, "a1"},
		{12, [4]float64{math.NaN()}, "a0"},
		{0, [4]float64{}, "1 to 65535 steps"},
		{65536, [4]float64{}, "1 to 65535 steps"},
	} {
		if _, err := NewLine(test.steps, test.c); test.want == "" {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, test.want)
		}
	}
}

func TestMemoryIsFilledAndNoMore(t *testing.T) {
	for _, test := range []struct{ perBoard, electrodes, lines int }{{3, 1, 741}, {3, 3, 555}, {2, 2, 927}, {1, 1, 1858}} {
		spec, names := testStack(test.electrodes)
		spec.ChannelsPerBoard = test.perBoard
		require.Equal(t, test.lines, MaxLines(spec, names))
		lines, last := make([][]Line, len(names)), make([]int, len(names))
		add := func() {
			for e := range lines {
				lines[e] = append(lines[e], Line{Steps: MinSteps, A0: int16(1 + len(lines[e])), A3: 1 << 30})
			}
		}
		for range test.lines {
			add()
		}
		w, err := NewWaveform(spec, names, lines, last)
		require.NoError(t, err)
		e := newTestEmulator(t, spec)
		require.NoError(t, newTestDev(t, whole(e), spec, names, Opts{}).Upload(t.Context(), w))
		e.Pulse()
		requirePlayed(t, e, 1, w)

		add()
		_, err = NewWaveform(spec, names, lines, last)
		require.ErrorContains(t, err, "words of memory")
	}
}

func TestNewWaveformRefusesWhatWouldLoseTime(t *testing.T) {
	spec, names := testStack(2)
	_, err := NewWaveform(spec, names, [][]Line{{{Steps: 11}}, {{Steps: 11}}}, []int{0, 0})
	require.ErrorContains(t, err, "E0 line 0: 11 steps is below the 12")
	_, err = NewWaveform(spec, names, [][]Line{{{Steps: 12}}, {{Steps: 13}}}, []int{0, 0})
	require.ErrorContains(t, err, "E1 lasts 13 steps and E0 lasts 12")
	_, err = NewWaveform(spec, names, [][]Line{nil, nil}, []int{0, 32768})
	require.ErrorContains(t, err, "does not fit 16 bits")
}

func TestLinesTravelInTheFileAndYieldToTheRows(t *testing.T) {
	spec, _ := testStack(3)
	names := []string{"a b", `q"1,;`, "=µ"}
	path := filepath.Join(t.TempDir(), "w.csv")
	require.NoError(t, randomWaveform(t, 1, spec, names, 3, 0).WriteFile(path))
	w, err := dac.ReadWaveform(path, []string{names[2], names[0], names[1]}, spec.Period)
	require.NoError(t, err)
	require.NoError(t, Check(spec, Opts{}, w))

	w.Volts[20] += spec.Scale(names[0]).Step
	require.ErrorIs(t, Check(spec, Opts{}, w), errNoLines)
}
