package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ionglide/calibration/trapfit"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("calibrate", newCalibratePlanCmd) }

type calibratePlanFlags struct {
	out         string
	options     trapfit.PlanOptions
	force, json bool
}

func newCalibratePlanCmd() *cobra.Command {
	var flags calibratePlanFlags
	cmd := &cobra.Command{
		Use:   "plan JOB -o MEASUREMENTS.csv",
		Short: "Propose wells to measure for a fit",
		Long: `Plan proposes sets of voltages that hold the ion along the job's move and that
together pin down what "calibrate fit" finds. They keep to the job's DAC, limits,
ties and holds. It writes them as a table to fill in, and prints the
uncertainties that the fit should reach.`,
		Example: `  ionglide calibrate plan examples/linear.toml -o wells.csv
  ionglide calibrate plan examples/linear.toml -o few.csv --wells 30 --measure x,f1,f2,f3`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runCalibratePlan(cmd, args[0], flags) },
	}
	f, o := cmd.Flags(), &flags.options
	f.StringVarP(&flags.out, "output", "o", "", "the table `file` to write")
	f.IntVar(&o.Wells, "wells", 0, "the `number` of wells (default three for each dc electrode, and at least 24)")
	f.StringSliceVar(&o.Measure, "measure", nil, "the `list` of what will be measured (default x,y,f1,f2,f3)")
	f.Var(siFlag{&o.PositionSigma, units.Metre}, "sigma-position", "the expected `sigma` of a position (default 50 nm)")
	f.Var(siFlag{&o.FreqSigma, units.Hertz}, "sigma-frequency", "the expected `sigma` of a frequency (default 200 Hz)")
	f.Var(siFlag{&o.Spread, units.Volt}, "spread", "the `sigma` of the voltages from well to well (default a twentieth of the range)")
	f.Uint64Var(&o.Seed, "seed", 0, "another `number` gives other wells")
	f.BoolVar(&flags.force, "force", false, "replace the file if it exists")
	f.BoolVar(&flags.json, "json", false, "print the expected uncertainties as JSON")
	addFitFlags(cmd, &o.Fit)
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return cmd
}

func runCalibratePlan(cmd *cobra.Command, path string, flags calibratePlanFlags) error {
	job, err := protocol.ReadJob(path)
	if err != nil {
		return err
	}
	if err := output.Check(flags.out); err != nil {
		return err
	}
	if info, err := os.Stat(flags.out); err == nil && info.Mode().IsRegular() && !flags.force {
		return input.Errorf(flags.out, 0, "already exists and may hold measurements; choose another name, or replace it with --force")
	}
	announce(cmd.Context(), "choosing wells")
	plan, err := trapfit.PlanWells(cmd.Context(), job, flags.options)
	if err != nil {
		return err
	}
	if err := plan.WriteFile(flags.out); err != nil {
		return err
	}
	warnAll(cmd, plan.Warnings)
	if flags.json {
		return printJSON(cmd, struct {
			Wells        int                `json:"wells"`
			Expected     []trapfit.Estimate `json:"expected"`
			Undetermined [][]string         `json:"undetermined"`
			Warnings     []string           `json:"warnings"`
		}{len(plan.Wells), plan.Expected, plan.Undetermined, plan.Warnings})
	}
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "A fit to these %d wells should reach:\n\n", len(plan.Wells))
	printEstimates(out, plan.Expected)
	fmt.Fprintln(out)
	printUndetermined(out, plan.Undetermined)
	fmt.Fprintf(out, "Wrote %s\n", flags.out)
	return nil
}
