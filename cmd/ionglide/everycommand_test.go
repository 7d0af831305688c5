package main

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/protocol"
)

// workbench runs command lines in which @ stands for a folder that init has filled.
type workbench struct {
	*testing.T
	dir string
	// tried holds each command that has run, alone and with each of its words, as "graph build" and "graph build --output".
	tried map[string]bool
}

func newWorkbench(t *testing.T, example string) workbench {
	b := workbench{t, t.TempDir(), map[string]bool{}}
	b.run("init @ --example " + example)
	return b
}

func (b workbench) path(name string) string { return filepath.Join(b.dir, name) }

func (b workbench) save(name, text string) {
	require.NoError(b, os.WriteFile(b.path(name), []byte(text), 0o666))
}

// editJob saves the job under another name, with pairs of old and new text replaced.
func (b workbench) editJob(name string, pairs ...string) {
	b.save(name, strings.NewReplacer(pairs...).Replace(readPage(b, b.path("job.toml"))))
}

func (b workbench) run(line string) string { return b.runWith("", line) }

func (b workbench) runWith(stdin, line string) string {
	b.Helper()
	var stdout, stderr strings.Builder
	args, root := strings.Fields(line), newRootCmd()
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "@", b.dir+string(filepath.Separator))
	}
	root.SetIn(strings.NewReader(stdin))
	require.Equal(b, exitDone, execute(b.Context(), root, args, &stdout, &stderr), "%s\n%s", line, &stderr)
	cmd, words, err := root.Find(args)
	require.NoError(b, err)
	b.tried[nameOf(cmd)] = true
	for _, word := range words {
		if word == "-o" {
			word = "--output"
		}
		b.tried[nameOf(cmd)+" "+word] = true
	}
	return stdout.String()
}

func nameOf(cmd *cobra.Command) string { return strings.TrimPrefix(cmd.CommandPath(), "ionglide ") }

// untried lists the commands that have not run, and their flags and formats that write a file.
func (b workbench) untried(cmd *cobra.Command) (missing []string) {
	for _, sub := range cmd.Commands() {
		missing = append(missing, b.untried(sub)...)
	}
	// These need a pseudo-terminal. The rehearsals on the emulators run them, and read back what is saved.
	if cmd.HasSubCommands() || cmd.Name() == "emulate" || cmd.Name() == "trigger" {
		return missing
	}
	wanted := []string{nameOf(cmd)}
	for _, flag := range slices.Concat(outputFlags, []string{"figures", "state", "toml"}) {
		if cmd.Flags().Lookup(flag) != nil {
			wanted = append(wanted, nameOf(cmd)+" --"+flag)
		}
	}
	for _, format := range exportFormatNames() {
		if nameOf(cmd) == "export" {
			wanted = append(wanted, "export "+format)
		}
	}
	return append(missing, slices.DeleteFunc(wanted, func(use string) bool { return b.tried[use] })...)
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

// useJob runs the commands that serve any number of ions, and returns the result of run.
func (b workbench) useJob(ions int, well string) map[string]any {
	made := oneObject(b.T, b.run("run @job.toml -o @out --json"))
	b.checkResult(made, ions)
	require.Equal(b, made, oneObject(b.T, readPage(b, b.path("out/result.json"))))

	played := oneObject(b.T, b.run("dry-run"+jobAndWaveform+"--json --full-rf"))
	b.checkResult(played, ions)
	require.Equal(b, made["nbar_modes"], played["nbar_modes"])
	require.InEpsilon(b, played["nbar"], played["full_rf"].(map[string]any)["nbar"], 1e-6)
	require.Len(b, played["full_rf"].(map[string]any)["frequencies_hz"], 3*ions)

	b.run("upload" + jobAndWaveform + "--check")
	b.run("export" + jobAndWaveform + "--format npz -o @w.npz")
	b.run("export" + jobAndWaveform + "--format sandia -o @w.txt")
	b.run("upload @job.toml @w.txt --sample-period 20ns --check")
	b.run("shim" + jobAndWaveform + "-o @shims.csv")
	b.run("trap show @trap.toml -o @trap.svg")
	b.run("trap potential @trap.toml --at 0um,0um,66um")
	b.run("trap well @trap.toml --ion 40Ca+ --near 0um,0um --volts " + well)
	b.run("calibrate plan @job.toml -o @wells.csv")
	b.measureAsPlanned("wells.csv")
	return made
}

const (
	jobAndWaveform = " @job.toml @out/waveform.csv "
	quickly        = " --pseudopotential"
)

// measureAsPlanned fills in a plan with what it expects.
func (b workbench) measureAsPlanned(name string) {
	reader := csv.NewReader(strings.NewReader(readPage(b, b.path(name))))
	reader.Comment = '#'
	rows, err := reader.ReadAll()
	require.NoError(b, err)
	var text strings.Builder
	for k, row := range rows {
		for i, column := range rows[0] {
			if planned := slices.Index(rows[0], "planned_"+column); planned >= 0 && k > 0 {
				row[i] = row[planned]
			}
		}
		text.WriteString(strings.Join(row, ",") + "\n")
	}
	b.save(name, text.String())
}

// calibrate goes from measurements to a waveform for the fitted trap and filters.
func (b workbench) calibrate() {
	b.run("calibrate fit @trap.toml @wells.csv --ion 40Ca+ -o @old.trap.toml" + quickly)
	b.editJob("old.job.toml", `"trap.toml"`, `"old.trap.toml"`)
	b.run("calibrate convert @old.job.toml -o @new.trap.toml")

	names := b.job("job.toml").Trap.Names()
	steps := "t_us," + strings.Join(names, ",")
	for k := range 100 {
		steps += fmt.Sprintf("\n%g", float64(k)/50) + strings.Repeat(fmt.Sprintf(",%.4f", max(0, 1-math.Exp(-2*math.Pi*float64(k-10)/50))), len(names))
	}
	b.save("steps.csv", steps)
	b.save("filters.toml", b.run("calibrate filter @steps.csv --poles 1 --toml --plot @steps.svg"))
	b.editJob("new.job.toml", `"trap.toml"`, `"new.trap.toml"`, `poles = ["1 MHz"]`, `file = "filters.toml"`, "[filter.electrodes]", "")
	job := b.job("new.job.toml")
	require.InEpsilon(b, b.job("job.toml").Trap.RF.Amplitude, job.Trap.RF.Amplitude, 2.5e-3) // what converting promises
	require.InEpsilon(b, 1e6, job.Filters[names[0]].Poles[0], 1e-3)
	require.Contains(b, b.run("generate @new.job.toml -o @new.csv --planned @planned.csv --realised @realised.csv --json"+quickly), `"cause": "electrode_cutoff"`)
}

func (b workbench) job(name string) *protocol.Job {
	job, err := protocol.ReadJob(b.path(name))
	require.NoError(b, err)
	return job
}

func (b workbench) tune() {
	b.run("calibrate tune start" + jobAndWaveform + "--state @tune.toml -o @next.csv --modes 1" + quickly)
	b.run("calibrate tune report @tune.toml --quanta 3")
	b.run("upload @job.toml @next.csv --check")
	b.run("calibrate tune undo @tune.toml")
	b.runWith("0.01\n", "calibrate tune run @tune.toml")
	require.Equal(b, "reached", oneObject(b.T, b.run("calibrate tune status @tune.toml --json"))["outcome"])
	b.run("calibrate tune rehearse" + jobAndWaveform + "--modes 1 --nelder-mead 0" + quickly)
}

// useGraph makes a graph of the job's own trap and hardware.
func (b workbench) useGraph() {
	_, hardware, _ := strings.Cut(readPage(b, b.path("job.toml")), "\n[dac]")
	b.save("graph.toml", `trap = "trap.toml"
ions.a = "40Ca+"
stops.a = [{ at = ["0 um"], axial_frequency = "1 MHz" }]
stops.b = [{ at = ["20 um"], axial_frequency = "1 MHz" }]
moves = [{ between = ["a", "b"], duration = "2 us" }]
[dac]`+hardware)
	b.run("graph build @graph.toml -o @moves" + quickly)
	for _, line := range []string{"show -o @graph.svg", "route a b a -o @route.csv", "shim -o @graph-shims", "export --format ioncontrol -o @graph.txt", "upload --move a-b --check"} {
		command, rest, _ := strings.Cut(line, " ")
		b.run("graph " + command + " @graph.toml --built @moves " + rest + quickly)
	}
}

// Every command works on what init writes, and every file that any of them writes reads back.
func TestEveryCommandWorksOnWhatInitWrites(t *testing.T) {
	t.Parallel()
	b := newWorkbench(t, "starter")
	b.useJob(1, "N4=-0.2,S4=-0.2")
	b.run("dry-run" + jobAndWaveform + "--report @page.html --figures @figures" + quickly)
	for _, export := range []string{"fastino -o @fastino.json", "shuttler -o @shuttler.json", "shuttler -o @shuttler.py", "ioncontrol -o @table.txt"} {
		b.run("export" + jobAndWaveform + "--format " + export + quickly)
	}
	b.calibrate()
	b.tune()
	b.useGraph()

	// These read no job and no trap.
	examples := filepath.Join(projectRoot, "examples") + string(filepath.Separator)
	b.run("design " + examples + "paper/corner.toml --controls 0 -o @design.csv --plot @design.svg")
	b.run("trap import " + examples + "five-wire.gds -o @imported.trap.toml")
	b.save("plate.stl", "solid plate\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\nendsolid\n")
	b.run("trap groups @plate.stl --length-unit mm -o @groups.svg")
	b.run("trap import @plate.stl --length-unit mm --region 0mm,0mm,1mm,1mm,1mm,2mm --tolerance 0.01 -o @solved.trap.toml")
	b.run("ports")
	b.run("version")

	require.Empty(t, b.untried(newRootCmd()), "add each to this test")
	b.readBack()
}

// The split is also a row of the README's table, which is checked here so that it is made only once.
func TestCommandsWorkOnTheSplitThatInitWrites(t *testing.T) {
	t.Parallel()
	b := newWorkbench(t, "starter-split")
	made := b.useJob(2, "N9=-0.2,S9=-0.2")
	b.readBack()

	own := b.job("job.toml")
	example, err := protocol.ReadJob(filepath.Join(projectRoot, "examples", "split.toml"))
	require.NoError(t, err)
	example.Path = own.Path
	require.Equal(t, example, own)
	rows := headlines(t)
	rows[slices.IndexFunc(rows, func(h headline) bool { return h.example == "split" })].check(t, made["nbar"].(float64), made["lab"].(map[string]any)["nbar"].(float64))
}
