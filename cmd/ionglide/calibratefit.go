package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/trapfit"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
)

func init() { register("calibrate", newCalibrateFitCmd) }

// siFlag is a flag that takes a quantity with its unit, and stores it in SI.
type siFlag struct {
	value     *float64
	dimension units.Dimension
}

func (f siFlag) Set(s string) (err error) {
	*f.value, err = units.Parse(s, f.dimension)
	return err
}

func (f siFlag) String() string { return "" }
func (f siFlag) Type() string   { return f.dimension.String() }

// addFitFlags adds the flags that say what a fit frees, which a plan needs to know too.
func addFitFlags(cmd *cobra.Command, o *trapfit.Options) {
	f := cmd.Flags()
	f.BoolVar(&o.Offsets, "offsets", false, "fit an offset for each dc electrode")
	f.IntVar(&o.StrayDegree, "stray-degree", 0, "let the stray field vary along the axis as a polynomial of this `degree`")
	f.BoolVar(&o.Camera, "camera", false, "fit the origin and magnification of the measured positions")
	f.BoolVar(&o.Pseudopotential, "pseudopotential", false, "take the frequencies for the pseudopotential's, not the exact secular ones")
	f.Float64Var(&o.Priors.Gain, "prior-gain", 0, "the relative `sigma` of a gain before measuring (default 0.1)")
	f.Float64Var(&o.Priors.RFAmplitude, "prior-rf", 0, "the relative `sigma` of the rf amplitude (default 0.2)")
	f.Var(siFlag{&o.Priors.Offset, units.Volt}, "prior-offset", "the `sigma` of an offset (default 50 mV)")
	f.Var(siFlag{&o.Priors.StrayField, units.VoltPerMetre}, "prior-stray", "the `sigma` of the stray field (default 500 V/m)")
}

type calibrateFitFlags struct {
	ion, out string
	options  trapfit.Options
	json     bool
}

func newCalibrateFitCmd() *cobra.Command {
	var flags calibrateFitFlags
	cmd := &cobra.Command{
		Use:   "fit TRAP MEASUREMENTS.csv --ion SPECIES -o TRAP",
		Short: "Fit a trap's gains, rf amplitude and stray field to measured wells",
		Long: `Fit finds each dc electrode's gain, the rf amplitude and the stray field from the
positions and frequencies of measured wells, and writes the corrected trap.

The table has a row for each well: a column of volts for each dc electrode, any
of x_m, y_m, z_m, f1_hz, f2_hz and f3_hz, and optionally sigma_m and sigma_hz.
An empty cell was not measured. "calibrate plan" writes such a table to fill in.`,
		Example: `  ionglide calibrate fit examples/five-wire.trap.toml examples/measurements.csv --ion 40Ca+ -o fitted.trap.toml`,
		Args:    cobra.ExactArgs(2),
		RunE:    func(cmd *cobra.Command, args []string) error { return runCalibrateFit(cmd, args[0], args[1], flags) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.ion, "ion", "", "the `species` that was measured, such as 40Ca+")
	f.StringVarP(&flags.out, "output", "o", "", "the trap `file` to write")
	f.BoolVar(&flags.json, "json", false, "print the result as JSON")
	addFitFlags(cmd, &flags.options)
	cobra.CheckErr(cmd.MarkFlagRequired("ion"))
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return cmd
}

func runCalibrateFit(cmd *cobra.Command, trapPath, tablePath string, flags calibrateFitFlags) error {
	trap, ion, err := readTrapAndIon(trapPath, flags.ion)
	if err != nil {
		return err
	}
	if err := checkNotInput(flags.out, tablePath); err != nil {
		return err
	}
	measured, err := trapfit.ReadMeasurements(tablePath, trap.Names())
	if err != nil {
		return err
	}
	warnAll(cmd, measured.Warnings)
	announce(cmd.Context(), "fitting %d wells", len(measured.Wells))
	fit, err := trapfit.Fit(cmd.Context(), trap, ion, measured, flags.options)
	if err != nil {
		return err
	}
	if err := fit.Trap.WriteFile(flags.out); err != nil {
		return err
	}
	warnAll(cmd, fit.Warnings)
	if flags.json {
		return printJSON(cmd, fit)
	}
	printTrapFit(cmd.OutOrStdout(), fit)
	fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s\n", flags.out)
	return nil
}

// checkNotInput checks an output's path, and that writing it would not replace the given input.
func checkNotInput(out, in string) error {
	written, errOut := os.Stat(out)
	read, errIn := os.Stat(in)
	if errOut == nil && errIn == nil && os.SameFile(written, read) {
		return input.Errorf(out, 0, "is the input; write the result to another file")
	}
	return output.Check(out)
}

func printTrapFit(out io.Writer, fit *trapfit.Result) {
	printEstimates(out, fit.Estimates)
	fmt.Fprintf(out, "\n%d values from %d wells: chi2 = %.1f for %.0f degrees of freedom", fit.Values, fit.Wells, fit.Chi2, fit.Freedom)
	if fit.Freedom >= 1 {
		fmt.Fprintf(out, ", or %.2f each", fit.Chi2/fit.Freedom)
	}
	fmt.Fprintln(out, ".")
	if a := fit.StrayAxis; a != nil {
		fmt.Fprintf(out, "The stray field is given at %s, and its variation at %s from there.\n", units.FormatPoint(a.Centre), units.Format(a.HalfLength, units.Metre))
	}
	for _, o := range fit.Outliers {
		d := units.Hertz
		if strings.HasSuffix(o.Column, "_m") {
			d = units.Metre
		}
		symbol, unit := units.Display(max(math.Abs(o.Measured), math.Abs(o.Model)), d)
		fmt.Fprintf(out, "Outlier, left out: line %d, %s is %.6g %s and the fit has %.6g %s (%+.1f sigma).\n",
			o.Line, o.Column, o.Measured/unit, symbol, o.Model/unit, symbol, o.Sigmas)
	}
	printUndetermined(out, fit.Undetermined)
}

// printEstimates prints each value to the second digit of its sigma.
func printEstimates(out io.Writer, estimates []trapfit.Estimate) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Parameter\tValue\tSigma\tUnit")
	for _, e := range estimates {
		symbol, unit := e.Unit, 1.0
		switch e.Unit {
		case "m":
			symbol, unit = "um", 1e-6
		case "Hz":
			symbol, unit = units.Display(e.Value, units.Hertz)
		}
		digits := max(0, min(9, 1-int(math.Floor(math.Log10(max(e.Sigma/unit, 1e-9))))))
		fmt.Fprintf(table, "%s\t%.*f\t%.*f\t%s\n", e.Name, digits, e.Value/unit, digits, e.Sigma/unit, symbol)
	}
	table.Flush()
}

func printUndetermined(out io.Writer, groups [][]string) {
	var alone []string
	for _, names := range groups {
		if len(names) == 1 {
			alone = append(alone, names[0])
		} else {
			fmt.Fprintf(out, "The data cannot tell these apart: %s.\n", strings.Join(names, ", "))
		}
	}
	if alone != nil {
		fmt.Fprintf(out, "The data do not determine these, so the priors do: %s.\n", strings.Join(alone, ", "))
	}
}
