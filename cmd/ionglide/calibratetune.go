package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ionglide/calibration/tune"
	"ionglide/internal/input"
)

func init() {
	register("calibrate", func() *cobra.Command {
		cmd := newParentCmd("tune", "tune", "Tune a waveform against measured quanta")
		cmd.Long = `Tune removes the motion that a waveform leaves in the real trap. It writes a
waveform, is told the quanta that the ion had after it, and writes the next.

Begin with "start". Then either answer with "report", one reading at a time, or
let "run" ask you or call your script. "rehearse" plays all of this against a
simulated trap. Any of them may be killed at any moment and run again.`
		cmd.Example = `  ionglide calibrate tune start examples/linear.toml linear.csv --state tune.toml -o next.csv
  ionglide calibrate tune report tune.toml --quanta 9.6`
		return cmd
	})
	register("tune", newTuneStartCmd)
	register("tune", newTuneReportCmd)
	register("tune", newTuneStatusCmd)
	register("tune", newTuneUndoCmd)
}

// addTuneFlags adds the flags that a tuning and its rehearsal share.
func addTuneFlags(cmd *cobra.Command, o *tune.Options) {
	f := cmd.Flags()
	f.IntSliceVar(&o.Modes, "modes", nil, "the `list` of modes, from 1 for the lowest, whose quanta a reading sums (default all)")
	f.Float64Var(&o.Goal, "goal", 0, "the `quanta` below which to stop (default the job's move.max_quanta)")
	f.IntVar(&o.MaxMeasurements, "max-measurements", 0, "the `number` of readings after which to give up (default 20 for each knob, and at least 60)")
	f.BoolVar(&o.Pseudopotential, pseudopotentialFlag, false, "work the changes out in the pseudopotential, not the full rf")
	f.Float64Var(&o.Noise.Relative, "noise-relative", 0.1, "a reading's sigma is this `share` of the quanta, plus --noise-absolute")
	f.Float64Var(&o.Noise.Absolute, "noise-absolute", 0.02, "the part of a reading's sigma, in `quanta`, that is always there")
}

// finishTuneCmd makes cmd print the status of the tuning that act returns.
func finishTuneCmd(cmd *cobra.Command, act func(args []string) (*tune.Tuning, error)) *cobra.Command {
	json := cmd.Flags().Bool("json", false, "print the status as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		t, err := act(args)
		if err != nil {
			return err
		}
		if *json {
			return printJSON(cmd, t.Status())
		}
		printTuneStatus(cmd.OutOrStdout(), t.Status())
		return nil
	}
	return cmd
}

// warned returns a filter that prints a tuning's warnings.
func warned(cmd *cobra.Command) func(*tune.Tuning, error) (*tune.Tuning, error) {
	return func(t *tune.Tuning, err error) (*tune.Tuning, error) {
		if err == nil {
			warnAll(cmd, t.Status().Warnings)
		}
		return t, err
	}
}

func newTuneStartCmd() *cobra.Command {
	var (
		files   tune.Files
		options tune.Options
	)
	cmd := &cobra.Command{
		Use:   "start JOB W.csv --state STATE.toml -o NEXT.csv",
		Short: "Begin a tuning, and write the first waveform to measure",
		Long: `Start creates the state file and writes the first waveform to measure. Every
later one replaces it, and the last is the result. The job, its trap and W.csv
must stay as they are until the tuning is over.`,
		Example: `  ionglide calibrate tune start examples/linear.toml linear.csv --state tune.toml -o next.csv`,
		Args:    cobra.ExactArgs(2),
	}
	cmd.Flags().StringVar(&files.State, "state", "", "the `file` in which to keep the tuning")
	cmd.Flags().StringVarP(&files.Output, "output", "o", "", "the `file` for each waveform to measure")
	addTuneFlags(cmd, &options)
	cobra.CheckErr(cmd.MarkFlagRequired("state"))
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return finishTuneCmd(cmd, func(args []string) (*tune.Tuning, error) {
		files.Job, files.Waveform = args[0], args[1]
		return warned(cmd)(tune.Start(cmd.Context(), files, options))
	})
}

func newTuneReportCmd() *cobra.Command {
	var (
		reading tune.Reading
		step    int
	)
	cmd := &cobra.Command{
		Use:   "report STATE.toml --quanta N",
		Short: "Record a reading, and write the next waveform",
		Long: `Report records the quanta that the ion had after the current waveform, and writes
the next. A script should give --step: a report that is sent twice then counts once.`,
		Example: `  ionglide calibrate tune report tune.toml --quanta 9.6
  ionglide calibrate tune report tune.toml --step 2 --quanta 14.1 --sigma 1.2 --json`,
		Args: cobra.ExactArgs(1),
	}
	f := cmd.Flags()
	f.Float64Var(&reading.Quanta, "quanta", 0, "the measured `quanta`, summed over the tuning's modes")
	f.Float64Var(&reading.Sigma, "sigma", 0, "their `sigma` (default the tuning's noise)")
	f.BoolVar(&reading.Lost, "lost", false, "the ion was lost, or too hot to measure")
	f.IntVar(&step, "step", 0, "the `number` of the waveform that was measured (default the current one)")
	cmd.MarkFlagsOneRequired("quanta", "lost")
	cmd.MarkFlagsMutuallyExclusive("quanta", "lost")
	return finishTuneCmd(cmd, func(args []string) (*tune.Tuning, error) {
		t, err := tune.Resume(cmd.Context(), args[0])
		if err != nil {
			return nil, err
		}
		status := t.Status()
		if !f.Changed("step") {
			step = status.Step
		}
		if status.Restored && step == status.Step && status.Outcome == tune.Measuring {
			return nil, input.Errorf(status.Waveform, 0,
				"did not hold the waveform of step %d, so this reading is not recorded; it does now: measure it, and report again", step)
		}
		return t, t.Report(step, reading)
	})
}

func newTuneStatusCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status STATE.toml",
		Short:   "Say where a tuning stands, and restore its waveform if need be",
		Example: `  ionglide calibrate tune status tune.toml --json`,
		Args:    cobra.ExactArgs(1),
	}
	return finishTuneCmd(cmd, func(args []string) (*tune.Tuning, error) {
		return warned(cmd)(tune.Resume(cmd.Context(), args[0]))
	})
}

func newTuneUndoCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "undo STATE.toml",
		Short:   "Take back the last reading, and write its waveform again",
		Example: `  ionglide calibrate tune undo tune.toml`,
		Args:    cobra.ExactArgs(1),
	}
	return finishTuneCmd(cmd, func(args []string) (*tune.Tuning, error) {
		t, err := tune.Resume(cmd.Context(), args[0])
		if err != nil {
			return nil, err
		}
		return t, t.Undo()
	})
}

func printTuneStatus(out io.Writer, s tune.Status) {
	if s.Restored {
		fmt.Fprintf(out, "%s was missing or out of date, and has been written again.\n", s.Waveform)
	}
	estimate, n := fmt.Sprintf("%.3g +/- %.2g quanta", s.Quanta, s.Sigma), len(s.Readings)
	switch s.Outcome {
	case tune.Measuring:
		if n > 0 {
			fmt.Fprintf(out, "Step %d read %s. ", n, formatReading(s.Readings[n-1]))
		}
		fmt.Fprintf(out, "Step %d: play %s and measure the quanta.\n", s.Step, s.Waveform)
	case tune.Reached:
		fmt.Fprintf(out, "Done after step %d: %s should leave %s, below the goal of %g.\n", n, s.Waveform, estimate, s.Goal)
	case tune.Floor:
		fmt.Fprintf(out, "Stopped after step %d: %s should leave %s. That is above the goal of %g, but is nothing that the tuning can change: look to cooling, heating or its warnings.\n",
			n, s.Waveform, estimate, s.Goal)
	case tune.Spent:
		fmt.Fprintf(out, "Gave up after step %d: %s is the best so far, with about %s. To go on, start a new tuning from it.\n", n, s.Waveform, estimate)
	}
}

func formatReading(r tune.Reading) string {
	if r.Lost {
		return "a lost ion"
	}
	return fmt.Sprintf("%.3g quanta", r.Quanta)
}
