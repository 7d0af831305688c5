package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/labdata"
)

// BenchmarkProcess times the whole of `ionglide generate`, and reports its peak memory.
func BenchmarkProcess(b *testing.B) {
	dir := b.TempDir()
	program := filepath.Join(dir, "ionglide")
	out, err := exec.Command("go", "build", "-o", program, ".").CombinedOutput()
	require.NoError(b, err, "%s", out)
	generate := func(b *testing.B, job string, flags ...string) {
		var (
			result generateJSON
			peak   int64
		)
		for b.Loop() {
			cmd := exec.Command(program, append([]string{"generate", job, "-o", filepath.Join(dir, "w.csv"), "--json"}, flags...)...)
			out, err := cmd.Output()
			require.NoError(b, err)
			require.NoError(b, json.Unmarshal(out, &result))
			peak = max(peak, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
		}
		b.ReportMetric(result.WorstNbar, "quanta")
		if slices.Contains(flags, "--pseudopotential") {
			require.Less(b, result.WorstNbar, 1e-4)
		}
		b.ReportMetric(float64(peak)*1024/1e6, "peak-MB")
	}
	for _, name := range []string{"linear", "twelve", "steep-filter", "expand", "slow-dac", "taper", "linear-pdq", "linear-robust", "corner"} {
		b.Run(name, func(b *testing.B) { generate(b, "../../examples/"+name+".toml") })
		b.Run(name+"-pseudopotential", func(b *testing.B) { generate(b, "../../examples/"+name+".toml", "--pseudopotential") })
	}
	for _, name := range []string{"lab-linear", "pair", "mixed", "spectator", "split", "merge", "swap"} {
		b.Run(name, func(b *testing.B) { generate(b, "../../examples/"+name+".toml") })
	}
	for _, name := range []string{"corner", "corner-robust", "lab-corner"} {
		b.Run("published-"+name, func(b *testing.B) { generate(b, labdata.Path(b, "cases/"+name+".toml")) })
	}

	twelve, err := os.ReadFile("../../examples/twelve.toml")
	require.NoError(b, err)
	trap, err := electrodes.ReadTrap("../../examples/twelve.trap.toml")
	require.NoError(b, err)
	require.NoError(b, trap.WriteFile(filepath.Join(dir, "twelve.trap.toml")))
	require.NoError(b, sliced(b, trap, 10).WriteFile(filepath.Join(dir, "sliced.trap.toml")))
	for _, grown := range [][3]string{{"finer", `"20 ns"`, `"2 ns"`}, {"longer", `"20 us"`, `"200 us"`}, {"electrodes", "twelve.trap", "sliced.trap"}} {
		job := filepath.Join(dir, grown[0]+".toml")
		require.Contains(b, string(twelve), grown[1])
		require.NoError(b, os.WriteFile(job, []byte(strings.Replace(string(twelve), grown[1], grown[2], 1)), 0o644))
		b.Run("twelve-10x-"+grown[0], func(b *testing.B) { generate(b, job) })
	}
}

// sliced returns a trap whose rectangular dc electrodes are each cut into n along x.
func sliced(b *testing.B, trap *electrodes.Trap, n int) *electrodes.Trap {
	cut := trap.Clone()
	cut.Electrodes = nil
	for _, e := range trap.Electrodes {
		if e.Kind != electrodes.DC {
			cut.Electrodes = append(cut.Electrodes, e)
			continue
		}
		ring := e.Field.(*electrodes.Polygons).Rings()[0]
		left, width, y0, y1 := min(ring[0][0], ring[2][0]), max(ring[0][0], ring[2][0])-min(ring[0][0], ring[2][0]), ring[0][1], ring[2][1]
		for i := range n {
			x0, x1 := left+width*float64(i)/float64(n), left+width*float64(i+1)/float64(n)
			field, err := electrodes.NewPolygons([][][2]float64{{{x0, y0}, {x1, y0}, {x1, y1}, {x0, y1}}})
			require.NoError(b, err)
			cut.Electrodes = append(cut.Electrodes, electrodes.Electrode{Name: fmt.Sprint(e.Name, "_", i), Kind: e.Kind, Field: field})
		}
	}
	return cut
}
