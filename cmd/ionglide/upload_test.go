//go:build unix

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
)

// bench is a folder with the five-wire trap, in which commands are run.
type bench struct {
	*testing.T
	dir string
}

func newBench(t *testing.T) bench {
	b := bench{t, t.TempDir()}
	b.copyExample("five-wire.trap.toml", "five-wire.trap.toml")
	return b
}

// copyExample copies an example, replacing pairs of old and new text.
func (b bench) copyExample(from, to string, pairs ...string) {
	text, err := os.ReadFile(filepath.Join("..", "..", "examples", from))
	require.NoError(b, err)
	require.NoError(b, os.WriteFile(filepath.Join(b.dir, to), []byte(strings.NewReplacer(pairs...).Replace(string(text))), 0o666))
}

// args splits a command line, in which @ stands for the folder.
func (b bench) args(line string) []string {
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.Replace(args[i], "@", b.dir+"/", 1)
	}
	return args
}

func (b bench) run(status int, line string) (stdout, stderr string) {
	b.Helper()
	var out, errs strings.Builder
	require.Equal(b, status, execute(b.Context(), newRootCmd(), b.args(line), &out, &errs), "%s\n%s", line, &errs)
	return out.String(), errs.String()
}

// emulate starts an emulator. It returns the flags that reach it, a function
// that returns its next line, and one that presses Enter.
func (b bench) emulate(line string) (port string, next func() string, enter func()) {
	stdin, keys := io.Pipe()
	screen, stdout, err := os.Pipe()
	require.NoError(b, err)
	root, status := newRootCmd(), make(chan int)
	root.SetIn(stdin)
	ctx, stop := context.WithCancel(b.Context())
	go func() {
		code := execute(ctx, root, b.args(line), stdout, io.Discard)
		stdout.Close()
		status <- code
	}()
	lines := bufio.NewScanner(screen)
	b.Cleanup(func() {
		stop()
		require.Zero(b, <-status)
		require.False(b, lines.Scan(), "played unasked: %s", lines.Text())
		keys.Close()
		screen.Close()
	})
	next = func() string {
		require.True(b, lines.Scan())
		return lines.Text()
	}
	return " --timeout 180s --port " + next(), next, func() { io.WriteString(keys, "\n") }
}

// requireSame checks that two waveform files differ by no more than tolerance.
func (b bench) requireSame(want, got string, tolerance float64) {
	b.Helper()
	w, err := dac.ReadWaveform(filepath.Join(b.dir, want), nil, 0)
	require.NoError(b, err)
	g, err := dac.ReadWaveform(filepath.Join(b.dir, got), w.Names, 0)
	require.NoError(b, err)
	require.Equal(b, w.Period, g.Period)
	deviation, _ := dac.Deviation(w, g)
	require.LessOrEqual(b, deviation, tolerance)
}

func (b bench) quanta(job, waveform string) float64 {
	out, _ := b.run(0, "dry-run --json "+job+" "+waveform)
	var result struct{ Nbar float64 }
	require.NoError(b, json.Unmarshal([]byte(out), &result))
	require.Positive(b, result.Nbar)
	return result.Nbar
}

func TestRehearsalOnThePDQEmulator(t *testing.T) {
	b := newBench(t)
	b.copyExample("linear-pdq.toml", "job.toml")
	b.copyExample("linear-pdq.toml", "back.toml", `"-140 um"`, `"140 um"`, `"140 um"`, `"-140 um"`)
	b.run(0, "generate @job.toml -o @there.csv")
	b.run(0, "generate @back.toml -o @back.csv")
	port, next, enter := b.emulate("emulate pdq --job @job.toml --save @played.csv")

	out, errs := b.run(0, "upload @job.toml @there.csv"+port)
	require.Contains(t, out, "Sent ")
	require.NotContains(t, strings.ToLower(out+errs), "verif")
	require.Contains(t, errs, "uploading: 100%")
	require.Contains(t, errs, "from wherever they are")
	enter()
	require.Contains(t, next(), "after a jump")
	b.requireSame("there.csv", "played.csv", 0)
	require.Less(t, b.quanta("@job.toml", "@played.csv"), 0.01)

	_, errs = b.run(1, "upload @job.toml @there.csv @back.csv --from @there.csv"+port)
	require.Contains(t, errs, "would jump")
	b.run(0, "upload @job.toml @there.csv @back.csv --from @there.csv --ramp 50us"+port)
	require.NotContains(t, next(), "jump")
	for frame, file := range map[string]string{"0": "there.csv", "1": "back.csv"} {
		b.run(0, "trigger @job.toml --frame "+frame+port)
		next()
		b.requireSame(file, "played.csv", 0)
	}
	b.run(0, "trigger @job.toml --frame 1 --arm --once"+port)
	enter()
	next()
	b.requireSame("back.csv", "played.csv", 0)

	b.run(0, "upload @job.toml @there.csv --trigger"+port)
	require.NotContains(t, next(), "jump")
	b.requireSame("there.csv", "played.csv", 0)
	b.run(0, "trigger @job.toml --arm"+port)
	b.run(0, "trigger @job.toml --disarm"+port)
	enter()
}

func TestRehearsalOnTheQDAC2Emulator(t *testing.T) {
	b := newBench(t)
	b.copyExample("linear-pdq.toml", "job.toml", `"pdq"`, `"qdac2"`, `"20 ns"`, `"2 us"`, "bits = 16", "", `"4 us"`, `"40 us"`, "140 um", "30 um",
		`["1 MHz"]`, `["300 kHz"]`, `"1 MHz"`, `"1.1 MHz"`)
	b.run(0, "generate @job.toml -o @w.csv")
	for _, link := range []string{"", " --tcp 0"} {
		port, next, _ := b.emulate("emulate qdac2 --job @job.toml --save @played.csv" + link)
		require.Equal(t, link != "", strings.Contains(port, "tcp://127.0.0.1:"))

		_, errs := b.run(1, "upload @job.toml @w.csv --trigger"+port)
		require.Contains(t, errs, "add --ramp")
		out, errs := b.run(0, "upload @job.toml @w.csv --ramp 100us"+port)
		require.Contains(t, out, "verified every point")
		require.Contains(t, errs, "a second trigger would step")
		require.NotContains(t, next(), "jump")
		b.run(0, "trigger @job.toml"+port)
		require.NotContains(t, next(), "jump")
		b.requireSame("w.csv", "played.csv", 1e-6) // float32, a twentieth of a code
		b.run(0, "trigger @job.toml"+port)
		require.Contains(t, next(), "after a jump")
		b.run(0, "trigger @job.toml --disarm"+port)
		_, errs = b.run(1, "trigger @job.toml"+port)
		require.Contains(t, errs, "nothing is armed")

		b.run(0, "upload @job.toml @w.csv --ramp 100us --once --trigger"+port)
		next()
		next()
		b.run(1, "trigger @job.toml"+port)
	}
	require.Less(t, b.quanta("@job.toml", "@played.csv"), 0.01)
}

func TestAFullMemoryIsNamed(t *testing.T) {
	b := newBench(t)
	for name, text := range map[string]string{
		"trap.toml": "length_unit = 'mm'\nelectrode = [{ name = 'A', polynomial = [[2, 0, 0, 1]] }]",
		"job.toml": "trap = 'trap.toml'\nion.species = '40Ca+'\ndac.model = 'pdq'\n" +
			"move = { from = ['0 um', '0 um', '0 um'], to = ['0 um', '0 um', '0 um'], duration = '1 us', axial_frequency = '1 MHz' }",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(b.dir, name), []byte(text), 0o666))
	}
	for rows, full := range map[int]bool{1001: false, 10001: true} {
		tone := &dac.Waveform{Names: []string{"A"}, Period: 20e-9}
		for k := range rows {
			tone.Volts = append(tone.Volts, math.Sin(2*math.Pi*float64(k)/25))
		}
		require.NoError(t, tone.WriteFile(filepath.Join(b.dir, "tone.csv")))
		_, errs := b.run(0, "upload @job.toml @tone.csv --check")
		require.Equal(t, full, strings.Contains(errs, "memory is full, and forces a coarse fit"), errs)
	}
}
