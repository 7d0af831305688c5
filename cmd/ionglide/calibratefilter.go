package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/filterfit"
	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/units"
)

func init() { register("calibrate", newCalibrateFilterCmd) }

type calibrateFilterFlags struct {
	column, plot string
	shape        filterfit.Shape
	json, toml   bool
}

func newCalibrateFilterCmd() *cobra.Command {
	var flags calibrateFilterFlags
	cmd := &cobra.Command{
		Use:   "filter STEP.csv...",
		Short: "Fit the electrodes' filters to measured step responses",
		Long: `Filter fits records of one voltage step behind a filter, and prints the tables
for a job. A record needs a time column with its unit, such as t_s or t_us.
Unless told the filter's structure, it chooses the simplest that fits.

One record gives the filter of all electrodes. For a filter each, give a table
with a column named after each electrode, or a file named after each.`,
		Example: `  ionglide calibrate filter examples/step.csv --plot step.png
  ionglide calibrate filter examples/step.csv --poles 2`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runCalibrateFilter(cmd, args, flags) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.column, "column", "", "the `name` of the one column to fit in each file")
	f.IntVar(&flags.shape.Poles, "poles", 0, "the `number` of first-order stages")
	f.IntVar(&flags.shape.Butterworth, "butterworth", 0, "the `order` of a Butterworth filter")
	f.StringVar(&flags.plot, "plot", "", "draw the fit in this SVG or PNG `file`")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	f.BoolVar(&flags.toml, "toml", false, "print only the tables for the job")
	cmd.MarkFlagsMutuallyExclusive("json", "toml")
	return cmd
}

// fittedFilter is one channel's result.
type fittedFilter struct {
	Name   string    `json:"name,omitempty"` // empty if it stands for all
	Poles  []float64 `json:"poles_hz"`
	Order  int       `json:"butterworth_order"`
	Cutoff float64   `json:"butterworth_cutoff_hz"`
	*filterfit.Result
	record *filterfit.StepResponse
}

func runCalibrateFilter(cmd *cobra.Command, paths []string, flags calibrateFilterFlags) error {
	if flags.plot != "" {
		if err := figure.CheckPath(flags.plot); err != nil {
			return err
		}
	}
	channels, err := filterfit.ReadChannels(paths, flags.column)
	if err != nil {
		return err
	}
	announce(cmd.Context(), "fitting step responses")
	results, err := filterfit.FitChannels(cmd.Context(), channels, flags.shape)
	if err != nil {
		return err
	}
	var fits []fittedFilter
	for i, r := range results {
		fit, prefix := fittedFilter{"", append([]float64{}, r.Filter.Poles...), r.Filter.Butterworth.Order, r.Filter.Butterworth.Cutoff, r, channels[i].StepResponse}, ""
		if len(channels) > 1 {
			fit.Name, prefix = channels[i].Name, channels[i].Name+": "
		}
		for _, w := range r.Warnings {
			warnf(cmd, "%s%s", prefix, w)
		}
		fits = append(fits, fit)
	}
	if flags.plot != "" {
		if err := stepFigure(fits).WriteFile(flags.plot); err != nil {
			return err
		}
	}
	out := cmd.OutOrStdout()
	switch {
	case flags.json && len(fits) == 1:
		return printJSON(cmd, fits[0])
	case flags.json:
		return printJSON(cmd, map[string][]fittedFilter{"electrodes": fits})
	case !flags.toml:
		printFilters(out, fits)
	}
	for _, fit := range fits {
		fmt.Fprintf(out, "\n%s", fit.Table(fit.Name))
	}
	return nil
}

func printFilters(out io.Writer, fits []fittedFilter) {
	if fit := fits[0]; len(fits) == 1 {
		printEstimates(out, fit.Estimates)
		fmt.Fprintf(out, "\nThe step comes at %s, and the fit misses by %.2g%% of it (rms). For the job:\n", units.Format(fit.Start, units.Second), 100*fit.Misfit)
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Electrode\tCut-offs\tSigma\tStep at\tMisfit (rms)")
	for _, fit := range fits {
		var cutoffs []string
		for _, e := range fit.Estimates {
			cutoffs = append(cutoffs, units.Format(e.Value, units.Hertz))
		}
		fmt.Fprintf(table, "%s\t%s\t%.2g%%\t%s\t%.2g%%\n", fit.Name, strings.Join(cutoffs, ", "), 100*fit.CutoffSigma, units.Format(fit.Start, units.Second), 100*fit.Misfit)
	}
	table.Flush()
	fmt.Fprintln(out, "\nFor the job:")
}

func stepFigure(fits []fittedFilter) figure.Figure {
	const mostPoints = 4000 // in all, which is more than a picture resolves
	var steps, misfits []figure.Panel
	for _, fit := range fits {
		var times, values, curve, misfit []float64
		for i, r := 0, fit.record; i < len(r.Times); i += 1 + len(r.Times)*min(len(fits), 10)/mostPoints {
			times, values, curve = append(times, r.Times[i]), append(values, r.Values[i]), append(curve, fit.Curve[i])
			misfit = append(misfit, 100*(r.Values[i]-fit.Curve[i])/fit.Height)
		}
		clock := figure.In("Time", units.Second)
		steps = append(steps, figure.Panel{Title: cmp.Or(fit.Name, "Step response"), X: clock, Y: figure.Axis{Label: "Signal, as recorded"}, Series: []figure.Series{
			{Name: "measured", X: times, Y: values, Style: figure.Dots},
			{Name: "fitted", X: times, Y: curve},
		}})
		misfits = append(misfits, figure.Panel{
			Title: cmp.Or(fit.Name, "Measured less fitted"), X: clock, Y: figure.Axis{Label: "Share of the step (%)"}, Series: []figure.Series{{X: times, Y: misfit}},
		})
	}
	if len(fits) == 1 {
		return figure.Lines(1, steps[0], misfits[0])
	}
	return figure.Stack(figure.Multiples("Step responses", steps...), figure.Multiples("Measured less fitted", misfits...))
}
