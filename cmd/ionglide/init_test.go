package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/protocol"
)

func TestEveryExampleIsAJob(t *testing.T) {
	require.Contains(t, exampleNames(), "starter")
	for _, name := range exampleNames() {
		dir := t.TempDir()
		require.NoError(t, writeExample(dir, name))
		_, err := protocol.ReadJob(filepath.Join(dir, "job.toml"))
		require.NoError(t, err, name)
	}
}

func TestEveryCommentedOptionIsRead(t *testing.T) {
	for _, name := range []string{"starter", "starter-split"} {
		dir := t.TempDir()
		require.NoError(t, writeExample(dir, name))
		path := filepath.Join(dir, "job.toml")
		text := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(readPage(t, path), "$1")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o666))
		job, err := protocol.ReadJob(path)
		require.NoError(t, err, name)
		require.Len(t, job.Lab.Errors, 8)
		require.InEpsilon(t, 5e-9, job.Lab.NoiseDensity, 1e-12)
	}
}

// workbench runs command lines in which @ stands for a folder that init has filled.
type workbench struct {
	*testing.T
	dir string
}

func (b workbench) run(line string) string {
	b.Helper()
	var stdout, stderr strings.Builder
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "@", b.dir+string(filepath.Separator))
	}
	require.Equal(b, exitDone, execute(b.Context(), newRootCmd(), args, &stdout, &stderr), "%s\n%s", line, &stderr)
	return stdout.String()
}

// checkResult checks what holds between the keys of any result.
func (b workbench) checkResult(result map[string]any, ions int) {
	sum := func(list any, key string) float64 {
		var values []float64
		for _, item := range list.([]any) {
			if key != "" {
				item = item.(map[string]any)[key]
			}
			values = append(values, item.(float64))
		}
		return floats.Sum(values)
	}
	for _, key := range []string{"nbar_modes", "displacement_modes", "squeezing_modes", "frequencies_hz", "mode_names", "mode_wells"} {
		require.Len(b, result[key], 3*ions, key)
	}
	require.Len(b, result["ions"], ions)
	require.Equal(b, "full", result["rf_model"])
	require.InEpsilon(b, result["nbar"], sum(result["nbar_modes"], ""), 1e-9)
	require.InEpsilon(b, result["nbar"], sum(result["wells"], "nbar"), 1e-9)
	require.GreaterOrEqual(b, result["worst_phase_nbar"], result["nbar"])
	lab := result["lab"].(map[string]any)
	require.Equal(b, true, lab["typical"])
	require.InEpsilon(b, lab["nbar"], sum(lab["shares"], "nbar"), 1e-9)
	require.Less(b, lab["static_nbar"], lab["nbar"])
}

// Every command that takes a job or a trap works on what init writes, and what one writes the next reads.
func TestEveryCommandWorksOnWhatInitWrites(t *testing.T) {
	for name, ions := range map[string]int{"starter": 1, "starter-split": 2} {
		t.Run(name, func(t *testing.T) {
			b := workbench{t, t.TempDir()}
			b.run("init @ --example " + name)
			made := oneObject(t, b.run("run @job.toml -o @out --json"))
			b.checkResult(made, ions)
			require.Equal(t, made, oneObject(t, readPage(t, filepath.Join(b.dir, "out", "result.json"))))

			const both = " @job.toml @out/waveform.csv "
			played := oneObject(t, b.run("dry-run"+both+"--json --full-rf"))
			b.checkResult(played, ions)
			require.Equal(t, made["nbar_modes"], played["nbar_modes"])
			require.InEpsilon(t, played["nbar"], played["full_rf"].(map[string]any)["nbar"], 1e-6)
			require.Len(t, played["full_rf"].(map[string]any)["frequencies_hz"], 3*ions)

			b.run("upload" + both + "--check")
			b.run("export" + both + "--format npz -o @w.npz")
			b.run("export" + both + "--format sandia -o @w.txt")
			b.run("upload @job.toml @w.txt --sample-period 20ns --check")
			b.run("shim" + both + "-o @shims.csv")
			b.run("trap show @trap.toml")
			b.run("trap potential @trap.toml --at 0um,0um,66um")
			b.run("trap well @trap.toml --ion 40Ca+ --near 0um,0um --volts " + []string{"N4=-0.2,S4=-0.2", "N9=-0.2,S9=-0.2"}[ions-1])
			b.run("calibrate plan @job.toml -o @wells.csv")
			if ions > 1 {
				return // the knobs of a split take longer to work out than all the rest
			}
			b.run("calibrate tune start" + both + "--state @tune.toml -o @next.csv")
			b.run("calibrate tune report @tune.toml --quanta 3")
			b.run("upload @job.toml @next.csv --check")
		})
	}
}
