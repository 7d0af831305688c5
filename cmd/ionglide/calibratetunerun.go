package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ionglide/calibration/tune"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

func init() { register("tune", newTuneRunCmd) }

func newTuneRunCmd() *cobra.Command {
	var json bool
	cmd := &cobra.Command{
		Use:   "run STATE.toml [-- PROGRAM ARG...]",
		Short: "Measure until the tuning is over, by asking you or calling your script",
		Long: `Run goes on with a tuning until it is over. At each step it calls PROGRAM with the
waveform's path as one more argument, and IONGLIDE_STEP in its environment. The
last line that PROGRAM prints is the reading: the quanta, the quanta and their
sigma, or "lost". Without a PROGRAM, run asks for each reading, and also takes "undo".

The exit status is 1 if PROGRAM fails, or the tuning ends short of its goal.`,
		Example: `  ionglide calibrate tune run tune.toml
  ionglide calibrate tune run tune.toml -- python measure.py`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runTuneRun(cmd, args[0], args[1:], json) },
	}
	cmd.Flags().BoolVar(&json, "json", false, "print the final status as JSON")
	return cmd
}

func runTuneRun(cmd *cobra.Command, state string, program []string, json bool) error {
	if len(program) > 0 && cmd.ArgsLenAtDash() != 1 {
		return input.Errorf("", 0, `put "--" between the state file and the program, as in: run %s -- %s`, state, strings.Join(program, " "))
	}
	t, err := tune.Resume(cmd.Context(), state)
	if err != nil {
		return err
	}
	answers := bufio.NewReader(cmd.InOrStdin())
	for t.Status().Outcome == tune.Measuring {
		status := t.Status()
		status.Restored = false
		printTuneStatus(cmd.ErrOrStderr(), status)
		if len(program) > 0 {
			err = tuneByProgram(cmd, t, program)
		} else {
			err = tuneByAsking(cmd, t, answers)
		}
		if err != nil {
			return err
		}
	}
	status := t.Status()
	if !json {
		printTuneStatus(cmd.OutOrStdout(), status)
	} else if err := printJSON(cmd, status); err != nil {
		return err
	}
	if status.Outcome != tune.Reached {
		return errors.New("the tuning did not reach its goal")
	}
	return nil
}

func tuneByProgram(cmd *cobra.Command, t *tune.Tuning, program []string) error {
	status := t.Status()
	var printed bytes.Buffer
	child := exec.CommandContext(cmd.Context(), program[0], append(slices.Clone(program[1:]), status.Waveform)...)
	child.Env = append(os.Environ(), "IONGLIDE_STEP="+strconv.Itoa(status.Step))
	child.Stdin, child.Stdout, child.Stderr = cmd.InOrStdin(), &printed, cmd.ErrOrStderr()
	// Ctrl-C reaches the program too, which gets time to leave the lab's hardware in order.
	child.Cancel, child.WaitDelay = func() error { return nil }, 10*time.Second
	if err := child.Run(); cmd.Context().Err() != nil {
		return cmd.Context().Err()
	} else if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("step %d: %s failed: %w; the earlier readings are kept, so run again to go on", status.Step, program[0], err)
	}
	text := strings.TrimSpace(printed.String())
	reading, err := parseReading(text[strings.LastIndexAny(text, "\r\n")+1:])
	if err != nil {
		return fmt.Errorf("step %d: the last line that %s printed: %s", status.Step, program[0], err) // the program failed, not the usage
	}
	return t.Report(status.Step, reading)
}

// tuneByAsking takes one answer. A bad one is explained, and costs nothing.
func tuneByAsking(cmd *cobra.Command, t *tune.Tuning, answers *bufio.Reader) error {
	fmt.Fprint(cmd.ErrOrStderr(), "quanta [sigma], lost or undo> ")
	var (
		line  string
		err   error
		typed = make(chan struct{})
	)
	go func() {
		line, err = answers.ReadString('\n')
		close(typed)
	}()
	select {
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	case <-typed:
	}
	if line = strings.TrimSpace(line); err != nil && (line == "" || err != io.EOF) {
		return fmt.Errorf("no reading for step %d (%w); the earlier ones are kept, so run again to go on", t.Status().Step, err)
	}
	var reading tune.Reading
	if strings.EqualFold(line, "undo") {
		err = t.Undo()
	} else if reading, err = parseReading(line); err == nil {
		err = t.Report(t.Status().Step, reading)
	}
	if _, bad := errors.AsType[*input.Error](err); bad {
		warnf(cmd, "%v", err)
		return nil
	}
	return err
}

// parseReading reads "QUANTA", "QUANTA SIGMA" or "lost".
func parseReading(line string) (tune.Reading, error) {
	if strings.EqualFold(strings.TrimSpace(line), "lost") {
		return tune.Reading{Lost: true}, nil
	}
	fields := strings.Fields(strings.NewReplacer("+/-", " ", "+-", " ", "±", " ", ", ", " ").Replace(line))
	var numbers [2]float64
	ok := len(fields) == 1 || len(fields) == 2
	for i := 0; ok && i < len(fields); i++ {
		var err error
		numbers[i], err = strconv.ParseFloat(strings.Replace(fields[i], ",", ".", 1), 64)
		ok = err == nil && !(strings.Contains(fields[i], ",") && units.Grouped(fields[i]))
	}
	if !ok {
		return tune.Reading{}, input.Errorf("", 0, `%.60q is not a reading; give the quanta, the quanta and their sigma, or "lost"`, line)
	}
	return tune.Reading{Quanta: numbers[0], Sigma: numbers[1]}, nil
}
