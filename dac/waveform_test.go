package dac

import (
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func saveText(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "w.csv")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o666))
	return path
}

func TestFileGivesBackEveryBit(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	w := &Waveform{Names: []string{"a,b", "=1+1", `q"`, "7"}, Period: 1 / 3e7, Notes: []string{"one", "two words"}}
	for range 4000 {
		w.Volts = append(w.Volts, rng.NormFloat64()*math.Pow10(-rng.IntN(12)))
	}
	path := filepath.Join(t.TempDir(), "w.csv")
	require.NoError(t, w.WriteFile(path))
	for _, names := range [][]string{w.Names, nil} {
		got, err := ReadWaveform(path, names, w.Period)
		require.NoError(t, err)
		require.Equal(t, w, got)
	}

	w.Volts[5] = math.NaN()
	require.ErrorContains(t, w.WriteFile(path), "=1+1 sample 1: NaN")
}

func TestReadWaveform(t *testing.T) {
	for text, want := range map[string]Waveform{
		"t_s,a,b\n0,1,2\n": {Period: 2e-8, Volts: []float64{1, 2}},
		"B;t_us;A (mV)\r\n2;0;1000\r\n4,5;0,02;0\r\n": {Period: 2e-8, Volts: []float64{1, 2, 0, 4.5}},
		"t_ns,a,b\n100,1,2\n120,3,4\n180,5,6\n":       {Period: 2e-8, Volts: []float64{1, 2, 3, 4, 3, 4, 3, 4, 5, 6}},
		"time (ns),a,b\n0,1,2\n25,3,4\n50,5,6\n":      {Period: 2.5e-8, Volts: []float64{1, 2, 3, 4, 5, 6}},
		"t_s,a,b\n0,1,2\n1e-10,3,4\n":                 {Period: 1e-10, Volts: []float64{1, 2, 3, 4}},
	} {
		got, err := ReadWaveform(saveText(t, text), []string{"a", "b"}, 2e-8)
		require.NoError(t, err, text)
		want.Names = []string{"a", "b"}
		require.Equal(t, &want, got, text)
	}
}

func TestReadWaveformRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"t_s,left,right\n":                                    "no rows",
		"left,right\n1,2\n":                                   "no time column",
		"t_s,left\n0,1\n":                                     "no column for electrode right",
		"t_s,left,rihgt\n0,1,2\n":                             `did you mean "right"?`,
		"t_s,left,right,N9\n0,1,2,3\n":                        `"N9" is not a dc electrode`,
		"t_ns,left,right\n0,1,2\n0,1,2\n":                     "w.csv:3: the time 0 us is not later",
		"t_ns,left,right\n0,1,2\n20,1,2\n47,1,2\n":            "w.csv:4: the time 47 ns is not a multiple",
		"t_s,left,right\n0,1,2\n1,1,2\n":                      "is the time column's unit right?",
		"t_s,left,right\n0,1,nan\n":                           "w.csv:2",
		"# ionglide waveform format 2\nt_s,left,right\n0,1,2": "use a newer ionglide",
	} {
		_, err := ReadWaveform(saveText(t, text), []string{"left", "right"}, 2e-8)
		require.ErrorContains(t, err, want)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}

func TestReadSandia(t *testing.T) {
	const text = "dt=2.000000\t\t\n#old=4\t\t\nvertical_-1=8\t\t\nQ19\tQ17\t\n1.2\t-6\t\n\n0\t7.7\n\t\t\n"
	for _, names := range [][]string{nil, {"Q19", "Q17"}} {
		w, err := ReadSandia(saveText(t, text), names, 1e-6)
		require.NoError(t, err)
		require.Equal(t, &Waveform{Names: []string{"Q19", "Q17"}, Period: 1e-6, Volts: []float64{1.2, -6, 0, 7.7}, Notes: []string{"old=4"}}, w)
	}
	_, err := ReadSandia(saveText(t, "t_s,a\n0,1\n"), []string{"a"}, 1e-6)
	require.ErrorContains(t, err, "takes no sample period")
}

func TestResampleKeepsTheEndsAndTheArea(t *testing.T) {
	w := &Waveform{Names: []string{"a"}, Period: 3, Volts: []float64{9, 1, 4, -2, 0}}
	for period, want := range map[float64][]float64{
		1.5: {9, 9, 1, 1, 4, 4, -2, -2, 0},
		2:   {9, 1, 2.5, 4, -2, -1, 0},
		3:   w.Volts,
		12:  {9, 0.75, 0},
	} {
		got, err := w.Resample(period)
		require.NoError(t, err)
		require.InDeltaSlice(t, want, got.Volts, 1e-15)
		require.Equal(t, len(want), got.Len())
	}
	_, err := w.Resample(1e-6)
	require.ErrorContains(t, err, "the limit is 1000000")
}

func BenchmarkWriteCSV(b *testing.B) {
	names := []string{"a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"}
	w, err := PDQ.Defaults().Round(Ramp(names, make([]float64, 12), []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, -1, -2, -3}, 2e-8, 1000))
	require.NoError(b, err)
	for b.Loop() {
		w.WriteCSV(io.Discard)
	}
}
