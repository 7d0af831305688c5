package export

import (
	"bytes"
	"encoding/json"
	"math"
	"math/big"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio/npz"
	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/dac/internal/spline"
	"ionglide/internal/labdata"
)

var wide = dac.Spec{Model: dac.Sim, Period: 20e-9, Bits: 16, Low: -20, High: 20, Channels: map[string]dac.Channel{
	"a": {Number: 17, Gain: -2, Offset: 0.5}, "b": {Number: 3},
}}

func sines(period float64, rows int) *dac.Waveform {
	w := &dac.Waveform{Names: []string{"a", "b"}, Period: period}
	for k := range rows {
		w.Volts = append(w.Volts, 15*math.Sin(float64(k)/400), 9.99*math.Cos(float64(k)/250))
	}
	return w
}

func contents(t *testing.T, f *File) []byte {
	var text bytes.Buffer
	require.NoError(t, f.Write(&text))
	return text.Bytes()
}

func TestShuttlerCoefficientsOfAKnownCubic(t *testing.T) {
	const step = 8e-9
	l, err := spline.New(126, [4]float64{-codesPerVolt, codesPerVolt * 2e6 * step, codesPerVolt * 3e12 * step * step, codesPerVolt * -4e18 * step * step * step})
	require.NoError(t, err)
	require.Equal(t, spline.Line{Steps: 126, A0: -3277, A1: 3456516, A2: 2673336739, A3: -28823038}, l)
}

// The file, replayed by the card's formula, must give what Played claims.
func TestShuttlerReplay(t *testing.T) {
	w := sines(8e-9, 3001)
	f, err := Shuttler(wide, w, ShuttlerOptions{})
	require.NoError(t, err)
	var table struct {
		Channels []int
		Period   float64 `json:"clock_period_s"`
		Knots    []shuttlerKnot
	}
	require.NoError(t, json.Unmarshal(contents(t, f), &table))
	require.Equal(t, []int{17, 3}, table.Channels)
	require.Equal(t, 8e-9, table.Period)

	for i, knot := range table.Knots {
		require.Equal(t, []int{1 << 3, 1 << 1}, knot.Masks)
		steps := 1
		if i+1 < len(table.Knots) {
			steps = table.Knots[i+1].Clock - knot.Clock
			require.Greater(t, steps, 2*9)
		}
		for e, a := range knot.Coefficients {
			if i+1 == len(table.Knots) {
				require.Equal(t, [4]int64{a[0]}, a)
			}
			for k := range steps {
				sum := new(big.Int)
				for j, c := range []int64{a[0] << 32, a[1] << 16, a[2], a[3]} {
					term := new(big.Int).Binomial(int64(k), int64(j))
					sum.Add(sum, term.Mul(term, big.NewInt(c)))
				}
				volts := float64(sum.Rsh(sum, 34).Int64()) * 20 / (1 << 14)
				require.InDelta(t, wide.Channels[w.Names[e]].ToElectrode(volts), f.Played.Row(knot.Clock + k)[e], 1e-12)
			}
		}
	}
	deviation, _ := dac.Deviation(w, f.Played)
	require.Less(t, deviation, 2*20.0/(1<<14)) // a code of the channel with a gain of two
}

func TestShuttlerPlaysASlowStaircaseExactly(t *testing.T) {
	spec := wide
	spec.Bits, spec.Low, spec.High = 14, -10, 10
	w, err := spec.Round(sines(400e-9, 40))
	require.NoError(t, err)
	f, err := Shuttler(spec, w, ShuttlerOptions{Clock: 100e6})
	require.NoError(t, err)
	held, err := w.Resample(10e-9)
	require.NoError(t, err)
	deviation, _ := dac.Deviation(held, f.Played)
	require.Less(t, deviation, 1e-9) // rounding in the times of the steps
}

func TestFastino(t *testing.T) {
	var table struct {
		Frames int `json:"frames_per_sample"`
		Codes  [][]int
	}
	f, err := Fastino(wide, &dac.Waveform{Names: []string{"a", "b"}, Period: 784e-9, Volts: []float64{0.5, -10, -1.5, 9.9997}})
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(contents(t, f), &table))
	require.Equal(t, 2, table.Frames)
	require.Equal(t, [][]int{{32768, 0}, {32768 + 3277, 65535}}, table.Codes)

	f, err = Fastino(wide, sines(20e-9, 100))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(contents(t, f), &table))
	require.Equal(t, 1, table.Frames)
	require.Len(t, table.Codes, 2+5) // 98 rows of 20 ns are five frames
	for k, row := range table.Codes {
		require.InDelta(t, float64(row[1]-32768)/3276.8, f.Played.Row(k)[1], 1e-12)
	}
}

func TestRefusals(t *testing.T) {
	w := sines(20e-9, 10)
	_, err := Shuttler(wide, w, ShuttlerOptions{KnotSpacing: 50e-9})
	require.ErrorContains(t, err, "72 ns to 23.2 us")
	w.Row(4)[1] = 10
	_, err = Shuttler(wide, w, ShuttlerOptions{})
	require.ErrorContains(t, err, "b sample 4: 10 V is above")
	_, err = Fastino(wide, w)
	require.ErrorContains(t, err, "b sample 4: 10 V is above")
	w.Names[1] = "x=1"
	_, err = Sandia(wide, w)
	require.ErrorContains(t, err, `"x=1" cannot be written`)
}

func TestNPZReadByAnotherLibrary(t *testing.T) {
	w := sines(20e-9, 3)
	f, err := NPZ(wide, w)
	require.NoError(t, err)
	data := contents(t, f)
	archive, err := npz.NewReader(bytes.NewReader(data), int64(len(data)))
	require.NoError(t, err)
	var volts, times []float64
	require.NoError(t, archive.Read("volts.npy", &volts))
	require.NoError(t, archive.Read("t_s.npy", &times))
	require.Equal(t, w.Volts, volts)
	require.Equal(t, []float64{0, 20e-9, 40e-9}, times)
	require.Equal(t, []int{3, 2}, archive.Header("volts.npy").Descr.Shape)
}

func requireSandiaRoundTrip(t *testing.T, w *dac.Waveform) {
	f, err := Sandia(dac.Spec{Bits: 16, Low: -100, High: 100}, w)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "w.txt")
	require.NoError(t, os.WriteFile(path, contents(t, f), 0o666))
	back, err := dac.ReadSandia(path, nil, w.Period)
	require.NoError(t, err)
	require.Equal(t, w.Names, back.Names)
	require.Equal(t, w.Volts, back.Volts)
}

func TestSandiaRoundTrip(t *testing.T) { requireSandiaRoundTrip(t, sines(20e-9, 50)) }

func TestSandiaFilesOfAnotherLab(t *testing.T) {
	for _, name := range []string{"Adjust-HOA-96.txt", "Load-HOA-96.txt", "hoa_test.itf"} {
		path := labdata.Path(t, "data/sandia/"+name)
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		var names []string
		var volts []float64
		for line := range strings.Lines(string(text)) {
			for _, cell := range strings.Fields(line) {
				if v, err := strconv.ParseFloat(cell, 64); err == nil {
					volts = append(volts, v)
				} else if !strings.Contains(line, "=") {
					names = append(names, cell)
				}
			}
		}
		w, err := dac.ReadSandia(path, nil, 1e-6)
		require.NoError(t, err)
		require.Equal(t, names, w.Names)
		require.Equal(t, volts, w.Volts)
		requireSandiaRoundTrip(t, w)
	}
}
