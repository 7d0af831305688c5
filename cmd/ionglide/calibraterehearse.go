package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/tune"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
	"ionglide/protocol"
)

func init() { register("tune", newTuneRehearseCmd) }

type tuneRehearseFlags struct {
	options tune.RehearsalOptions
	seeds   int
	json    bool
}

func newTuneRehearseCmd() *cobra.Command {
	var flags tuneRehearseFlags
	cmd := &cobra.Command{
		Use:   "rehearse JOB W.csv",
		Short: "Try a tuning against a simulated trap with hidden errors",
		Long: `Rehearse hides errors in the gains, the stray field, the rf amplitude and the
filter of a simulated trap, and tunes the waveform against it from noisy quanta.
It prints how many measurements that took, and how many the Nelder-Mead simplex
takes on the same problem. It writes no file.`,
		Example: `  ionglide calibrate tune rehearse examples/linear.toml linear.csv --seeds 10`,
		Args:    cobra.ExactArgs(2),
		RunE:    func(cmd *cobra.Command, args []string) error { return runTuneRehearse(cmd, args[0], args[1], flags) },
	}
	f, o := cmd.Flags(), &flags.options
	f.Float64Var(&o.Start, "start", 10, "the `quanta` that the hidden errors add")
	f.Uint64Var(&o.Seed, "seed", 1, "the first `seed` of the errors and the noise")
	f.IntVar(&flags.seeds, "seeds", 1, "the `number` of rehearsals")
	f.IntVar(&o.NelderMead, "nelder-mead", 200, "the most `measurements` that Nelder-Mead gets; 0 leaves it out")
	f.BoolVar(&flags.json, "json", false, "print the results as JSON")
	addTuneFlags(cmd, &o.Tune)
	return cmd
}

func runTuneRehearse(cmd *cobra.Command, jobPath, wavePath string, flags tuneRehearseFlags) error {
	const mostSeeds = 1000
	if flags.seeds < 1 || flags.seeds > mostSeeds {
		return input.KeyErrorf("", "--seeds", "must be from 1 to %d", mostSeeds)
	}
	job, err := protocol.ReadJob(jobPath)
	if err != nil {
		return err
	}
	w, err := job.ReadWaveform(wavePath)
	if err != nil {
		return err
	}
	results := make([]*tune.Rehearsal, flags.seeds)
	err = parallel.Each(len(results), func(i int) (err error) {
		options := flags.options
		options.Seed += uint64(i)
		announce(cmd.Context(), "rehearsing with seed %d", options.Seed)
		results[i], err = tune.Rehearse(cmd.Context(), job, w, options)
		return err
	})
	if err != nil {
		return err
	}
	warnAll(cmd, results[0].Warnings)
	if flags.json {
		return printJSON(cmd, struct {
			Rehearsals []*tune.Rehearsal `json:"rehearsals"`
		}{results})
	}
	printRehearsals(cmd.OutOrStdout(), results, flags.options.NelderMead)
	return nil
}

func printRehearsals(out io.Writer, results []*tune.Rehearsal, nelderMead int) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Seed\tBefore\tAfter\tMeasurements\tOutcome\tNelder-Mead's measurements")
	for _, r := range results {
		blind := fmt.Sprint(r.NelderMead)
		if nelderMead == 0 {
			blind = "not run"
		} else if r.NelderMead == 0 {
			blind = fmt.Sprintf("over %d (%.2g quanta left)", nelderMead, r.NelderMeadFinal)
		}
		fmt.Fprintf(table, "%d\t%.3g\t%.2g\t%d\t%s\t%s\n", r.Seed, r.Start, r.Final, len(r.Readings), r.Outcome, blind)
	}
	table.Flush()
	fmt.Fprintln(out, "\nBefore and After are the true quanta in the simulated trap.")
}
