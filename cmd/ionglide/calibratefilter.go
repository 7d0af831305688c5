package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/calibration/filterfit"
	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/dac"
	"ionglide/internal/units"
)

func init() { register("calibrate", newCalibrateFilterCmd) }

type calibrateFilterFlags struct {
	column, plot string
	shape        filterfit.Shape
	json         bool
}

func newCalibrateFilterCmd() *cobra.Command {
	var flags calibrateFilterFlags
	cmd := &cobra.Command{
		Use:   "filter STEP.csv",
		Short: "Fit the electrodes' filter to a measured step response",
		Long: `Filter fits a record of one voltage step behind the filter, and prints the
[filter] table for a job. The record needs a time column with its unit, such as
t_s or t_us. Unless told the filter's structure, it chooses the simplest that fits.`,
		Example: `  ionglide calibrate filter examples/step.csv --plot step.png
  ionglide calibrate filter examples/step.csv --poles 2`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runCalibrateFilter(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.column, "column", "", "the `name` of the column with the step, if there are several")
	f.IntVar(&flags.shape.Poles, "poles", 0, "the `number` of first-order stages")
	f.IntVar(&flags.shape.Butterworth, "butterworth", 0, "the `order` of a Butterworth filter")
	f.StringVar(&flags.plot, "plot", "", "draw the fit in this SVG or PNG `file`")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	return cmd
}

func runCalibrateFilter(cmd *cobra.Command, path string, flags calibrateFilterFlags) error {
	if flags.plot != "" {
		if err := figure.CheckPath(flags.plot); err != nil {
			return err
		}
	}
	record, err := filterfit.ReadStepResponse(path, flags.column)
	if err != nil {
		return err
	}
	fit, err := filterfit.Fit(cmd.Context(), record, flags.shape)
	if err != nil {
		return err
	}
	if flags.plot != "" {
		if err := stepFigure(record, fit).WriteFile(flags.plot); err != nil {
			return err
		}
	}
	warnAll(cmd, fit.Warnings)
	if b := fit.Filter.Butterworth; flags.json {
		return printJSON(cmd, struct {
			Poles  []float64 `json:"poles_hz"`
			Order  int       `json:"butterworth_order"`
			Cutoff float64   `json:"butterworth_cutoff_hz"`
			*filterfit.Result
		}{append([]float64{}, fit.Filter.Poles...), b.Order, b.Cutoff, fit})
	}
	out := cmd.OutOrStdout()
	printEstimates(out, fit.Estimates)
	fmt.Fprintf(out, "\nThe step comes at %s, and the fit misses by %.2g%% of it (rms). For the job:\n\n%s",
		units.Format(fit.Start, units.Second), 100*fit.Misfit, filterTable(fit.Filter))
	return nil
}

// filterTable returns a filter as a job file has it.
func filterTable(f dac.Filter) string {
	quote := func(freq float64) string {
		symbol, unit := units.Display(freq, units.Hertz)
		return strconv.Quote(fmt.Sprintf("%.6g %s", freq/unit, symbol))
	}
	table := "[filter]\n"
	var poles []string
	for _, p := range f.Poles {
		poles = append(poles, quote(p))
	}
	if poles != nil {
		table += fmt.Sprintf("poles = [%s]\n", strings.Join(poles, ", "))
	}
	if b := f.Butterworth; b.Order > 0 {
		table += fmt.Sprintf("butterworth = { order = %d, cutoff = %s }\n", b.Order, quote(b.Cutoff))
	}
	return table
}

func stepFigure(record *filterfit.StepResponse, fit *filterfit.Result) figure.Figure {
	var times, values, curve, misfit []float64
	for i := 0; i < len(record.Times); i += 1 + len(record.Times)/4000 {
		times, values, curve = append(times, record.Times[i]), append(values, record.Values[i]), append(curve, fit.Curve[i])
		misfit = append(misfit, 100*(record.Values[i]-fit.Curve[i])/fit.Height)
	}
	clock := figure.In("Time", units.Second)
	return figure.Lines(1,
		figure.Panel{Title: "Step response", X: clock, Y: figure.Axis{Label: "Signal, as recorded"}, Series: []figure.Series{
			{Name: "measured", X: times, Y: values, Style: figure.Dots},
			{Name: "fitted", X: times, Y: curve},
		}},
		figure.Panel{Title: "Measured less fitted", X: clock, Y: figure.Axis{Label: "Share of the step (%)"}, Series: []figure.Series{{X: times, Y: misfit}}})
}
