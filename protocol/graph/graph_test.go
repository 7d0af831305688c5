package graph

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/protocol"
)

// readLine reads the example with pairs of old and new text replaced, in the
// pseudopotential, which is quicker. Its trap is copied to dir unless it is there.
func readLine(t testing.TB, dir string, pairs ...string) (*Graph, error) {
	text, err := os.ReadFile("../../examples/graphs/line.toml")
	require.NoError(t, err)
	if _, err := os.Stat(filepath.Join(dir, "trap.toml")); err != nil {
		trap, err := os.ReadFile("../../examples/starter.trap.toml")
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(dir, "trap.toml"), trap, 0o666))
	}
	path := filepath.Join(dir, "graph.toml")
	require.NoError(t, os.WriteFile(path, []byte(strings.NewReplacer(append(pairs, "../starter.trap", "trap")...).Replace(string(text))), 0o666))
	jobs, err := protocol.ReadGraphJobs(path)
	if err != nil {
		return nil, err
	}
	for _, j := range jobs {
		j.Job.Pseudopotential = true
	}
	return New(jobs)
}

func TestBuildRemakesOnlyWhatChanged(t *testing.T) {
	dir := t.TempDir()
	build := func(pairs ...string) (made []string) {
		g, err := readLine(t, dir, pairs...)
		require.NoError(t, err)
		built, err := g.Build(t.Context(), g.Moves, Options{Folder: dir, Save: true})
		require.NoError(t, err)
		for _, b := range built {
			require.Less(t, b.Nbar, 0.01)
			require.Positive(t, b.LabNbar)
			if !b.Kept {
				made = append(made, b.Name())
			}
		}
		return made
	}
	require.Len(t, build(), 4)
	require.Empty(t, build("# Three stops", "# A remark"))

	row := func(name string, k int) []float64 {
		w, err := dac.ReadWaveform(filepath.Join(dir, name+".csv"), nil, 0)
		require.NoError(t, err)
		return w.Row((k + w.Len()) % w.Len())
	}
	for _, other := range [][]float64{row("gate-load", 0), row("gate-readout", 0), row("readout-gate", -1)} {
		require.Equal(t, row("load-gate", -1), other)
	}

	require.Equal(t, []string{"gate-readout", "readout-gate"}, build(`"70 um"`, `"60 um"`))
}

func TestBuildLeavesTheUsersOwnFiles(t *testing.T) {
	dir := t.TempDir()
	g, err := readLine(t, dir)
	require.NoError(t, err)
	path, moves := filepath.Join(dir, "load-gate.csv"), g.Moves[:1]
	built, err := g.Build(t.Context(), moves, Options{Folder: dir, Save: true})
	require.NoError(t, err)
	original, err := os.ReadFile(path)
	require.NoError(t, err)
	for name, write := range map[string]func(w *dac.Waveform) error{
		"edited":     func(w *dac.Waveform) error { w.Row(5)[0] += 0.1; return w.WriteFile(path) },
		"tuned":      func(w *dac.Waveform) error { w.Notes = []string{"tuned in 9 measurements"}; return w.WriteFile(path) },
		"unreadable": func(*dac.Waveform) error { return os.WriteFile(path, []byte("my notes"), 0o666) },
	} {
		require.NoError(t, write(built[0].Waveform.Clone()))
		before, _ := os.ReadFile(path)
		_, err := g.Build(t.Context(), moves, Options{Folder: dir, Save: true, Force: true})
		require.ErrorContains(t, err, "left as it is", name)
		after, _ := os.ReadFile(path)
		require.Equal(t, before, after, name)
	}
	_, err = g.Build(t.Context(), moves, Options{Folder: dir, Save: true, Overwrite: true})
	require.NoError(t, err)
	after, _ := os.ReadFile(path)
	require.Equal(t, original, after)

	forced := Built{Move: moves[0], Waveform: built[0].Waveform}
	forced.Waveform.Notes = nil
	forced.stamp(forcedMove)
	require.NoError(t, forced.Waveform.WriteFile(path))
	built, err = g.Build(t.Context(), moves, Options{Folder: dir, Save: true})
	require.NoError(t, err, "a forced move is the build's own")
	require.False(t, built[0].Kept)
}

func TestFingerprintSeesTheTrapAndTheHardware(t *testing.T) {
	of := func(dir string, pairs ...string) string {
		g, err := readLine(t, dir, pairs...)
		require.NoError(t, err)
		return g.Moves[0].fingerprint
	}
	dir := t.TempDir()
	original := of(dir)
	require.Equal(t, original, of(t.TempDir()), "another folder")
	require.NotEqual(t, original, of(dir, `poles = ["1 MHz"]`, `poles = ["1.01 MHz"]`))
	require.NotEqual(t, original, of(dir, "[filter]", "[electrodes]\nhold.N7 = '0 V'\n[filter]"))
	require.NotEqual(t, original, of(dir, "40Ca+", "44Ca+"))
	trap, err := os.ReadFile(filepath.Join(dir, "trap.toml"))
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "trap.toml"), []byte(strings.Replace(string(trap), "[245, 40]", "[246, 40]", 1)), 0o666))
	require.NotEqual(t, original, of(dir))
}

func TestAFailedMoveLeavesTheOthers(t *testing.T) {
	g, err := readLine(t, t.TempDir(), "readout\"]\nduration = \"3 us\"", "readout\"]\nduration = \"100 ns\"")
	require.NoError(t, err)
	built, err := g.Build(t.Context(), g.Moves[1:3], Options{})
	var limit *protocol.LimitError
	require.ErrorAs(t, err, &limit)
	require.ErrorContains(t, err, "gate to readout: ")
	require.NotNil(t, built[0].Waveform)
	require.Nil(t, built[1].Waveform)
}

func TestQuickest(t *testing.T) {
	for duration, want := range map[string]string{"5 us": "load-readout readout-gate", "7 us": "load-gate gate-readout readout-gate"} {
		g, err := readLine(t, t.TempDir(), "[dac]", "[[moves]]\nbetween = ['readout', 'load']\nduration = '"+duration+"'\n[dac]")
		require.NoError(t, err)
		moves, err := g.Quickest("load", "load", "readout", "gate")
		require.NoError(t, err)
		var names []string
		for _, m := range moves {
			names = append(names, m.Name())
		}
		require.Equal(t, want, strings.Join(names, " "))

		_, err = g.Quickest("load", "gaet")
		require.ErrorContains(t, err, `did you mean "gate"?`)
		g.Moves = g.Moves[:2]
		_, err = g.Quickest("load", "readout")
		require.ErrorContains(t, err, "no moves lead from load to readout")
	}
}

// The samples of these moves end while a slow filter still has far to go.
func TestRouteWaitsNoLongerThanItMust(t *testing.T) {
	g, err := readLine(t, t.TempDir(), `poles = ["1 MHz"]`, `poles = ["1 MHz", "700 kHz"]`)
	require.NoError(t, err)
	moves, err := g.Quickest("load", "gate", "load")
	require.NoError(t, err)
	built, err := g.Build(t.Context(), moves, Options{})
	require.NoError(t, err)
	r, err := Join(t.Context(), built)
	require.NoError(t, err)
	require.Less(t, r.Playback.Nbar, 2e-4)
	require.NotNil(t, r.Job.DAC.EncodingOf(r.Waveform), "it keeps the moves' lines")
	require.InDelta(t, 6.02e-6+r.Waits[0], r.Job.Move.Duration, 1e-12)

	const timeConstant = 227e-9 // of the slower pole
	require.Greater(t, r.Waits[0], 0.0)
	shorter, err := simulate(t.Context(), built, []int{max(0, int((r.Waits[0]-3*timeConstant)/r.Waveform.Period))})
	require.NoError(t, err)
	require.Greater(t, shorter.Playback.Nbar, 1e-4)
}

func TestBadGraphs(t *testing.T) {
	for want, pairs := range map[string][]string{
		`graph.toml:25: moves[2].between: there is no [[stops.redout]]; did you mean "readout"?`: {`"readout"]`, `"redout"]`},
		"moves[2].between: move 1 joins these stops already":                                     {`"readout"]`, `"load"]`},
		"must name two different stops":                                                          {`"readout"]`, `"gate"]`},
		"moves[1].duration: must be given":                                                       {`duration = "3 us"`, ""},
		"stops.gate[1].axial_frequency":                                                          {`axial_frequency = "1.2 MHz"`, ""},
		"max_quanta: must be positive":                                                           {"0.01", "0"},
		"ions: is missing":                                                                       {"[ions]\na = \"40Ca+\"", ""},
		"part of a file's":                                                                       {"stops.gate", `stops."../gate"`, `"gate"`, `"../gate"`},
		"would share the file":                                                                   {"readout", "LOAD"},
	} {
		_, err := readLine(t, t.TempDir(), pairs...)
		require.ErrorContains(t, err, want)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}

func benchmarkBuild(b *testing.B, g *Graph) {
	for b.Loop() {
		built, err := g.Build(b.Context(), g.Moves, Options{})
		require.NoError(b, err)
		worst := 0.0
		for _, m := range built {
			worst = max(worst, m.Nbar)
		}
		b.ReportMetric(worst, "quanta")
	}
}

func BenchmarkRegister(b *testing.B) {
	g, err := Read("../../examples/graphs/register.toml")
	require.NoError(b, err)
	benchmarkBuild(b, g)
}

// BenchmarkFiftyMoves builds both directions of 50 moves of one ion, of 70 to 280 um, in the full rf.
func BenchmarkFiftyMoves(b *testing.B) {
	trap, err := filepath.Abs("../../examples/register.trap.toml")
	require.NoError(b, err)
	text := fmt.Sprintf("trap = %q\nions.a = '40Ca+'\nfilter.poles = ['1 MHz']\ndac = { sample_period = '20 ns', range = ['-10 V', '10 V'] }\n", trap)
	for i := range 21 {
		text += fmt.Sprintf("[[stops.s%d]]\nat = ['%d um', '0 um']\naxial_frequency = '1 MHz'\n", i, 35*(i-10))
	}
	for moves, reach := 0, 2; moves < 50; reach *= 2 {
		for i := 0; i+reach < 21 && moves < 50; i, moves = i+1, moves+1 {
			text += fmt.Sprintf("[[moves]]\nbetween = ['s%d', 's%d']\nduration = '5 us'\n", i, i+reach)
		}
	}
	path := filepath.Join(b.TempDir(), "graph.toml")
	require.NoError(b, os.WriteFile(path, []byte(text), 0o666))
	g, err := Read(path)
	require.NoError(b, err)
	benchmarkBuild(b, g)
}
