//go:build unix

package main

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/labdata"
)

// python runs a Python program in the bench's folder.
func (b bench) python(args ...string) []byte {
	cmd := exec.Command(labdata.Python(b), append([]string{"-B"}, args...)...)
	cmd.Dir = b.dir
	out, err := cmd.CombinedOutput()
	require.NoError(b, err, "%s", out)
	return out
}

// What the model of the core device plays from an exported experiment leaves the ion cold.
func TestExperimentsLeaveTheIonCold(t *testing.T) {
	coreDevice, err := filepath.Abs("../../dac/export/testdata/coredevice.py")
	require.NoError(t, err)
	for name, test := range map[string]struct {
		job                   []string
		made, flags, periodNS string
	}{
		"Shuttler":              {nil, "job", "--format shuttler", "8"},
		"Fastino":               {[]string{`"shuttler"`, `"fastino"`, `"6 us"`, `"20 us"`}, "job", "--format fastino", "784"},
		"Shuttler, from a list": {nil, "list", "--format shuttler --correct", "8"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labdata.Python(t)
			b := newBench(t)
			b.copyExample("starter.trap.toml", "starter.trap.toml")
			b.copyExample("linear-shuttler.toml", "job.toml", test.job...)
			b.copyExample("linear-shuttler.toml", "list.toml", `"shuttler"`, "'sim'\nsample_period = '100 ns'\nrange = ['-10 V', '10 V']")
			b.run(0, "generate @"+test.made+".toml -o @w.csv")
			if test.made == "list" {
				_, errs := b.run(1, "export @list.toml @w.csv --format shuttler --knot-spacing 100ns -o @e.json")
				require.Contains(t, errs, "event rate")
			}
			b.run(0, "export @"+test.made+".toml @w.csv -o @e.py "+test.flags)
			b.python(coreDevice, "e.py", ".", test.periodNS)
			require.Less(t, b.quanta("@job.toml", "@1.csv"), 0.01)
			_, errs := b.run(2, "upload @job.toml @w.csv --check")
			require.Contains(t, errs, "use export")
		})
	}
}

func TestTheManualsPythonReadsOddNames(t *testing.T) {
	b := newBench(t)
	w := &dac.Waveform{Names: []string{"=1+1", "a,b", `a"b`, "#5", "a b", "1", "-S", "Ω3", "'x"}, Period: 1e-6, Volts: make([]float64, 18), Notes: []string{`a "note`}}
	require.NoError(t, w.WriteFile(filepath.Join(b.dir, "linear.csv")))
	blocks := docBlocks(t, filepath.Join(projectRoot, "docs", "reference", "files.md"))
	snippet := blocks[slices.IndexFunc(blocks, func(block docBlock) bool { return block.language == "python" })].text
	var names []string
	require.NoError(t, json.Unmarshal(b.python("-c", snippet+"import json\nassert volts.shape == (2, 9)\nprint(json.dumps(names))"), &names))
	require.Equal(t, w.Names, names)
}

func TestAGraphPlaysFromThePDQEmulator(t *testing.T) {
	b := newBench(t)
	b.copyExample("starter.trap.toml", "starter.trap.toml")
	b.copyExample("graphs/line.toml", "graph.toml", "../", "")
	b.run(0, "graph build @graph.toml --pseudopotential -o @moves")
	port, next, _ := b.emulate("emulate pdq --job @graph.toml --save @played.csv")
	out, _ := b.run(0, "graph upload @graph.toml --pseudopotential --built @moves --preset --once"+port)
	require.Regexp(t, `Memory: \d+ of 6144 words(?s:.*)Frame 2: \d+ words, gate_to_readout`, out)
	next()
	for _, step := range [][2]string{{"0", "load-gate"}, {"2", "gate-readout"}, {"3", "readout-gate"}, {"1", "gate-load"}} {
		b.run(0, "trigger @graph.toml --frame "+step[0]+port)
		require.NotContains(t, next(), "jump")
		b.requireSame("moves/"+step[1]+".csv", "played.csv", 0)
	}
}
