package export

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/labdata"
	"ionglide/internal/output"
)

// encoded returns a waveform that the card plays as it stands, and that swings
// from one row to another, or back.
func encoded(t *testing.T, spec dac.Spec, electrodes, rows int, back bool) *dac.Waveform {
	w := &dac.Waveform{Period: spec.Period}
	for e := range electrodes {
		w.Names = append(w.Names, fmt.Sprint("E", e))
	}
	for k := range rows {
		u := float64(k) / float64(rows-1)
		if back {
			u = 1 - u
		}
		for e := range electrodes {
			w.Volts = append(w.Volts, 8*math.Sin(3*u+float64(e)))
		}
	}
	enc, err := spec.Encoding(w.Names, rows)
	require.NoError(t, err)
	w, err = enc.Encode(enc.Fit(w, slices.Repeat([]dac.Bounds{{Low: -9, High: 9, Step: math.Inf(1)}}, electrodes)), nil)
	require.NoError(t, err)
	return w
}

// runExperiment plays an experiment on the model of the core device, and returns its folder of results.
func runExperiment(t *testing.T, b *Bundle, args string) (dir string, err error) {
	dir = t.TempDir()
	path := filepath.Join(dir, "transport.py")
	require.NoError(t, output.WriteFile(path, b.Parts[0].Write))
	command := append([]string{"-B", "testdata/coredevice.py", path, dir, fmt.Sprint(b.Played[0].Period * 1e9)}, strings.Fields(args)...)
	if text, err := exec.Command(labdata.Python(t), command...).CombinedOutput(); err != nil {
		return dir, fmt.Errorf("%w: %s", err, text)
	}
	return dir, nil
}

// playback returns what the electrodes received in the nth playback.
func playback(t *testing.T, dir string, n int, spec dac.Spec, names []string) *dac.Waveform {
	w, err := dac.ReadWaveform(filepath.Join(dir, fmt.Sprint(n, ".csv")), names, spec.Period)
	require.NoError(t, err)
	for i, v := range w.Volts {
		w.Volts[i] = spec.Channels[names[i%len(names)]].ToElectrode(v)
	}
	return w
}

// requireSamePlay compares two waveforms from their first change on.
func requireSamePlay(t *testing.T, want, got *dac.Waveform) {
	t.Helper()
	require.InEpsilon(t, want.Period, got.Period, 1e-9)
	want = want.Clone()
	for slices.Equal(want.Row(0), want.Row(1)) {
		want.Volts = want.Volts[len(want.Names):]
	}
	deviation, _ := dac.Deviation(want, got)
	require.Less(t, deviation, 1e-12) // rounding; a code is 3e-4 V
}

func TestExperimentPlaysCodeForCode(t *testing.T) {
	edit := func(model dac.Model, change func(*dac.Spec)) dac.Spec {
		s := model.Defaults()
		change(&s)
		return s
	}
	scattered := map[string]dac.Channel{"E0": {Number: 31, Gain: -2, Offset: 0.5}, "E1": {Number: 3}, "E2": {Number: 66}}
	for name, test := range map[string]struct {
		spec             dac.Spec
		electrodes, rows int
		args             string
	}{
		"Fastino, a full queue":     {dac.Fastino.Defaults(), 24, 46, "--phase 384"},
		"Fastino, sustained":        {edit(dac.Fastino, func(s *dac.Spec) { s.Period = 7 * 392e-9 }), 12, 200, "--spread --phase 8"},
		"Fastino, one write a row":  {edit(dac.Fastino, func(s *dac.Spec) { s.Period, s.Log2Width = 392e-9, 5 }), 40, 300, "--width 32 --phase 200"},
		"Fastino, groups and a map": {edit(dac.Fastino, func(s *dac.Spec) { s.Log2Width, s.Channels = 2, scattered }), 3, 40, "--width 4"},
		"Shuttler, a full queue":    {dac.Shuttler.Defaults(), 14, 2542, ""},
		"Shuttler, two cards":       {edit(dac.Shuttler, func(s *dac.Spec) { s.EventPeriod = 65e-9 }), 25, 2000, "--event-ns 65 --spread"},
		"Shuttler, 100 MHz, a map":  {edit(dac.Shuttler, func(s *dac.Spec) { s.Period, s.Channels = 10e-9, scattered }), 3, 4000, "--clock-ns 10"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			there, back := encoded(t, test.spec, test.electrodes, test.rows, false), encoded(t, test.spec, test.electrodes, test.rows, true)
			b, err := Experiment(test.spec, []Move{{Name: "a to b", From: "a", To: "b", Waveform: there}, {Name: "b-a", From: "b", To: "a", Waveform: back}}, ExperimentOptions{})
			require.NoError(t, err)
			require.Equal(t, there.Volts, b.Played[0].Volts)
			dir, err := runExperiment(t, b, test.args+" move_a_to_b move_b_a set_stop_b")
			require.NoError(t, err)
			requireSamePlay(t, there, playback(t, dir, 1, test.spec, there.Names))
			requireSamePlay(t, back, playback(t, dir, 2, test.spec, there.Names))
			require.InDeltaSlice(t, back.Row(0), playback(t, dir, 3, test.spec, there.Names).Row(1), 1e-12)
		})
	}
}

// The model of the core device does underflow, and not far beyond where the export stops.
func TestExperimentUnderflowsOnSlowerDMA(t *testing.T) {
	spec := dac.Fastino.Defaults()
	b, err := Experiment(spec, []Move{{Name: "w", Waveform: encoded(t, spec, 24, 46, false)}}, ExperimentOptions{})
	require.NoError(t, err)
	_, err = runExperiment(t, b, "--event-ns 260")
	require.ErrorContains(t, err, "RTIOUnderflow")
	_, err = runExperiment(t, b, "--width 2")
	require.ErrorContains(t, err, "set dac.log2_width")
}

func TestExperimentRampsToTheFirstRow(t *testing.T) {
	for _, model := range []dac.Model{dac.Fastino, dac.Shuttler} {
		spec := model.Defaults()
		w := encoded(t, spec, 3, 200, false)
		const ramp = 200e-6
		b, err := Experiment(spec, []Move{{Name: "w", Waveform: w}}, ExperimentOptions{Ramp: ramp, From: make([]float64, 3)})
		require.NoError(t, err)
		dir, err := runExperiment(t, b, "")
		require.NoError(t, err)
		got := playback(t, dir, 0, spec, w.Names)
		require.InDeltaSlice(t, w.Row(0), got.Row(got.Len()-1), 1e-12)
		require.InEpsilon(t, ramp, float64(got.Len())*got.Period, 0.1) // the ends of a quintic stay within a code
		for i, v := range got.Volts[3:] {
			require.InDelta(t, got.Volts[i], v, 15.0/8*8*spec.Period/ramp+spec.Scale("").Step)
		}
		requireSamePlay(t, w, playback(t, dir, 1, spec, w.Names))
	}
}

func TestExperimentPassesFlake8(t *testing.T) {
	if _, err := exec.LookPath("flake8"); err != nil {
		t.Skip("flake8 is not on the PATH")
	}
	wide, dir := dac.Fastino.Defaults(), t.TempDir()
	wide.Log2Width = 5
	for i, spec := range []dac.Spec{dac.Fastino.Defaults(), wide, dac.Shuttler.Defaults()} {
		w := encoded(t, spec, 2, 100, false)
		w.Names, w.Notes = []string{`a"b\`, "Ω\n"}, nil
		b, err := Experiment(spec, []Move{{Name: `"""`, Waveform: w}, {Name: "#", Waveform: w}}, ExperimentOptions{})
		require.NoError(t, err)
		require.NoError(t, output.WriteFile(filepath.Join(dir, fmt.Sprint("e", i, ".py")), b.Parts[0].Write))
	}
	text, err := exec.Command("flake8", dir).CombinedOutput()
	require.NoError(t, err, "%s", text)
}

func TestNothingThatWouldUnderflowIsWritten(t *testing.T) {
	sim := dac.Spec{Model: dac.Sim, Bits: 16, Low: -10, High: 10}
	requireLimit := func(err error, limit dac.Limit, text string) {
		t.Helper()
		var refusal *dac.EncodingError
		require.ErrorAs(t, err, &refusal)
		require.Equal(t, limit, refusal.Limit)
		require.ErrorContains(t, err, text)
	}

	sim.Period = 392e-9
	w := encoded(t, sim, 24, 52, false)
	_, err := Fastino(sim, w)
	requireLimit(err, dac.LimitEventRate, "1300 events in 19.99 us, one every 15.4 ns")
	require.ErrorContains(t, err, "the fastest dac.sample_period that works is 784 ns")
	short := encoded(t, sim, 24, 10, false)
	file, err := Fastino(sim, short)
	require.NoError(t, err)
	require.Contains(t, file.Warnings[0], "mix two rows")
	_, err = Experiment(Card(dac.Fastino, sim), []Move{{Waveform: short}}, ExperimentOptions{})
	requireLimit(err, dac.LimitSamplePeriod, "mix two rows")
	sim.Log2Width = 5
	_, err = Experiment(Card(dac.Fastino, sim), []Move{{Waveform: w}}, ExperimentOptions{})
	require.NoError(t, err)

	sim.Period, sim.Bits = 1016e-9, 14
	w = encoded(t, sim, 14, 22, false)
	_, err = Shuttler(sim, w, ShuttlerOptions{})
	requireLimit(err, dac.LimitEventRate, "2794 events")
	_, err = Experiment(Card(dac.Shuttler, sim), []Move{{Waveform: w}}, ExperimentOptions{})
	requireLimit(err, dac.LimitEventRate, "one every 195 ns")
}

func TestIonControl(t *testing.T) {
	spec := dac.Spec{Model: dac.Sim, Period: 2.5e-6, Bits: 16, Low: -10, High: 10, Channels: map[string]dac.Channel{"E1": {Number: 1, Gain: 2, Offset: 1}}}
	wave := func(volts ...float64) *dac.Waveform {
		return &dac.Waveform{Names: []string{"E1", "E2"}, Period: spec.Period, Volts: volts}
	}
	b, err := IonControl(spec, []Move{
		{From: "a", To: "b&c", Waveform: wave(1, 0, 2, 1, 3, 2), Shims: [3]*dac.Waveform{wave(2, 1, 2, 2, 2, 3), wave(0, 4, 0, 5, 0, 6), wave(0, 7, 0, 8, 0, 9)}},
		{From: "b&c", To: "a", Waveform: wave(3, 2, 1, 0), Shims: [3]*dac.Waveform{wave(2, 3, 2, 1), wave(0, 6, 0, 4), wave(0, 9, 0, 7)}},
	})
	require.NoError(t, err)
	require.Len(t, b.Warnings, 1)
	dir, texts := t.TempDir(), map[string]string{}
	for _, part := range b.Parts {
		path := filepath.Join(dir, "g"+part.Suffix)
		require.NoError(t, output.WriteFile(path, part.Write))
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		texts[part.Suffix] = strings.TrimPrefix(string(text), "# ionglide waveform format 1\n")
	}
	require.Len(t, texts, 6)
	require.Equal(t, "E1\tE2\n0\t0\n0.5\t1\n1\t2\n1\t2\n0\t0\n", texts[""])
	require.Equal(t, "E1\tE2\n1\t1\n1\t2\n1\t3\n1\t3\n1\t1\n", texts["_shim_x.txt"])
	require.Equal(t, "a_x=0\na_y=1\na_z=2\nb_c_x=3\nb_c_y=4\nb_c_z=5\nE1\tE2\n1\t1\n0\t4\n0\t7\n1\t3\n0\t6\n0\t9\n", texts["_shims.txt"])
	const rest = ` steps="1" idleCount="22" startLength="0" stopLength="0" _startType="" _stopType="" direction="0" wait="0"></ShuttleEdge>` // 2.06 + 22 × 0.02 us
	require.Equal(t, `<VoltageAdjust>
  <ShuttlingGraph>
    <ShuttleEdge startName="a" stopName="b&amp;c" startLine="0" stopLine="2"`+rest+`
    <ShuttleEdge startName="b&amp;c" stopName="a" startLine="3" stopLine="4"`+rest+`
  </ShuttlingGraph>
</VoltageAdjust>
`, texts["_shuttling.xml"])
	table, err := dac.ReadSandia(filepath.Join(dir, "g_shims.txt"), []string{"E1", "E2"}, 1)
	require.NoError(t, err)
	require.Equal(t, 6, table.Len())

	spec.Period = 20e-9
	b, err = IonControl(spec, []Move{{Name: "w", Waveform: wave(0, 0, 1, 1)}})
	require.NoError(t, err)
	require.Equal(t, 2.06e-6, b.Played[0].Period)
	require.Contains(t, b.Warnings[0], "rows of 2.06 us, not 20 ns")
}
