package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ionglide/internal/units"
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
the ion arrives. The ion starts in the ground state of the first row's well
nearest to move.from.

A hot ion is a result. The exit status is 1 only if the ion is lost.`,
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
	w, err := readAnyWaveform(job, wavePath, flags.samplePeriod)
	if err != nil {
		return err
	}
	job.Pseudopotential = job.Pseudopotential || flags.fullRF.on // the flag sets the two models side by side
	playback, err := job.DryRunContext(cmd.Context(), w)
	if err != nil {
		return fmt.Errorf("%s: %w", wavePath, err)
	}
	if err := flags.report.write(cmd, job, wavePath, playback); err != nil {
		return err
	}
	warnAll(cmd, playback.Warnings)
	rf, err := flags.fullRF.study(cmd.Context(), job, playback)
	if err != nil {
		return err
	}
	tolerances, err := flags.tolerances.study(cmd.Context(), job, playback.Played)
	if err != nil {
		return err
	}
	if flags.json {
		return cmp.Or(printJSON(cmd, struct {
			resultJSON
			FullRF     *fullRFJSON     `json:"full_rf,omitempty"`
			Tolerances *tolerancesJSON `json:"tolerances,omitempty"`
		}{newResultJSON(&playback.Result, playback.Warnings), rf.json(), tolerances.json()}), rf.loss())
	}
	printResult(cmd.OutOrStdout(), &playback.Result)
	rf.print(cmd.OutOrStdout())
	tolerances.print(cmd.OutOrStdout())
	return rf.loss()
}

// printResult prints the ion's final state, mode by mode.
func printResult(out io.Writer, r *sim.Result) {
	fmt.Fprintf(out, "From the well at %s to the well at %s\n\n", units.FormatPoint(r.Initial.Position), units.FormatPoint(r.Final.Position))
	fmt.Fprintf(out, "%-6s%-12s%-11s%-14s%s\n", "Mode", "Frequency", "Quanta", "Displacement", "Squeezing")
	for i, m := range r.Modes {
		fmt.Fprintf(out, "%-6d%-12s%-11.3g%-14.3g%.3g\n", i+1, units.Format(m.Freq, units.Hertz), m.Nbar(), m.Displacement, m.Squeezing)
	}
	fmt.Fprintf(out, "\nThe simulated ion arrives with %.4g quanta; ground-state fidelity %.6g.\n", r.Nbar, r.Fidelity)
}

type resultJSON struct {
	Nbar         float64    `json:"nbar"`
	Modes        [3]float64 `json:"nbar_modes"`
	Displacement [3]float64 `json:"displacement_modes"`
	Squeezing    [3]float64 `json:"squeezing_modes"`
	Freqs        [3]float64 `json:"frequencies_hz"`
	Fidelity     float64    `json:"fidelity"`
	FirstWell    wellJSON   `json:"first_well"`
	LastWell     wellJSON   `json:"last_well"`
	Warnings     []string   `json:"warnings"`
}

func newResultJSON(r *sim.Result, warnings []string) resultJSON {
	j := resultJSON{
		Nbar: r.Nbar, Freqs: r.Final.Freqs, Fidelity: r.Fidelity,
		FirstWell: wellJSON(r.Initial), LastWell: wellJSON(r.Final), Warnings: append([]string{}, warnings...),
	}
	for i, m := range r.Modes {
		j.Modes[i], j.Displacement[i], j.Squeezing[i] = m.Nbar(), m.Displacement, m.Squeezing
	}
	return j
}
