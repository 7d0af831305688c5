package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/dac"
	"ionglide/protocol"
	"ionglide/sim"
)

func init() { register("", newDryRunCmd) }

type dryRunFlags struct {
	samplePeriod float64
	json         bool
	tolerances   toleranceFlags
	fullRF       fullRFFlags
	report       reportFiles
}

func newDryRunCmd() *cobra.Command {
	var flags dryRunFlags
	cmd := &cobra.Command{
		Use:   "dry-run JOB W.csv",
		Short: "Play any waveform through the simulated DAC, the filter and the trap",
		Long: `Dry-run plays a waveform, from ionglide or from anywhere else, and says how cold
the ions arrive: in the lab, and in the model without errors. They start in the
ground state of the first row's wells nearest to those of the job.

A hot ion is a result. The exit status is 1 only if an ion is lost, or if several
end in the wrong order or the wrong wells; --report then shows where.`,
		Example: `  ionglide generate examples/linear.toml -o linear.csv
  ionglide dry-run examples/linear.toml linear.csv --json
  ionglide dry-run examples/linear.toml linear.csv --tolerances --full-rf
  ionglide dry-run examples/linear.toml linear.csv --report linear.html`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error { return runDryRun(cmd, args[0], args[1], flags) },
	}
	cmd.Flags().BoolVar(&flags.json, "json", false, "print the result as JSON")
	addPseudopotentialFlag(cmd)
	flags.tolerances.declare(cmd)
	flags.fullRF.declare(cmd)
	flags.report.declare(cmd)
	addSamplePeriodFlag(cmd, &flags.samplePeriod)
	return cmd
}

func runDryRun(cmd *cobra.Command, jobPath, wavePath string, flags dryRunFlags) error {
	if err := cmp.Or(flags.tolerances.check(cmd), flags.fullRF.check(cmd)); err != nil {
		return err
	}
	job, err := readJob(cmd, jobPath)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	announce(ctx, "reading %s", wavePath)
	w, err := readAnyWaveform(job, wavePath, flags.samplePeriod)
	if err != nil {
		return err
	}
	announce(ctx, "playing %s", wavePath)
	playback, err := job.DryRunContext(ctx, w)
	if err != nil {
		failed := errors.Join(fmt.Errorf("%s: %w", wavePath, err), flags.report.writeLoss(ctx, job, wavePath, w, err))
		if sim.IsLoss(err) && flags.fullRF.on && job.System().Oscillates() {
			// --full-rf says at which phases the ion is lost, beside what the pseudopotential makes of it.
			return cmp.Or(dryRunAveraged(cmd, job, w, flags), failed)
		}
		return failed
	}
	r, err := forecastPlayback(ctx, job, playback)
	if err != nil {
		return err
	}
	if err := flags.report.write(ctx, r.reportRun(wavePath, playback)); err != nil {
		return err
	}
	return printDryRun(cmd, r, playback, flags)
}

// dryRunAveraged prints the dry run in the pseudopotential, if that keeps the ions.
func dryRunAveraged(cmd *cobra.Command, job *protocol.Job, w *dac.Waveform, flags dryRunFlags) error {
	averaged := *job
	averaged.Pseudopotential = true
	playback, err := averaged.DryRunContext(cmd.Context(), w)
	if err != nil {
		return cmd.Context().Err()
	}
	return printDryRun(cmd, result{outcome.New(&averaged, playback.Result), &averaged, nil, playback.WorstNbar, playback.Warnings}, playback, flags)
}

// forecastPlayback completes a playback with the quanta to expect in the lab.
func forecastPlayback(ctx context.Context, job *protocol.Job, playback *protocol.Playback) (result, error) {
	r := result{outcome.New(job, playback.Result), job, nil, playback.WorstNbar, playback.Warnings}
	forecast, err := playback.Forecast(ctx)
	switch {
	case err == nil:
		r.forecast, r.warnings = forecast, append(r.warnings, forecast.Warnings...)
	case ctx.Err() != nil || job.Lab != nil:
		return r, err
	default: // the job did not ask for one, so the rest of the result stands
		r.warnings = append(r.warnings, fmt.Sprintf("there is no forecast for a typical apparatus: %v", err))
	}
	return r, nil
}

// printDryRun makes the studies that the flags ask for, and prints them after the result.
func printDryRun(cmd *cobra.Command, r result, playback *protocol.Playback, flags dryRunFlags) error {
	warnAll(cmd, r.warnings)
	rf, err := flags.fullRF.study(cmd.Context(), r.job, playback)
	if err != nil {
		return err
	}
	tolerances, err := flags.tolerances.study(cmd.Context(), r.job, playback.Played)
	if err != nil {
		return err
	}
	if flags.json {
		return cmp.Or(printJSON(cmd, dryRunJSON{r.json(), rf.json(), tolerances.json()}), rf.loss())
	}
	out := cmd.OutOrStdout()
	r.printMove(out, float64(max(1, playback.Played.Len()-2))*playback.Played.Period)
	r.printBudget(out)
	r.printNominal(out)
	r.printModes(out)
	rf.print(out)
	tolerances.print(out)
	return rf.loss()
}

type dryRunJSON struct {
	resultJSON
	FullRF     *fullRFJSON     `json:"full_rf,omitempty"`
	Tolerances *tolerancesJSON `json:"tolerances,omitempty"`
}
