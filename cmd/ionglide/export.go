package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/export"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("", newExportCmd) }

var exportFormats = []string{"npz", "shuttler", "fastino", "sandia"}

type exportFlags struct {
	format, out  string
	samplePeriod float64
	shuttler     export.ShuttlerOptions
}

func newExportCmd() *cobra.Command {
	var flags exportFlags
	cmd := &cobra.Command{
		Use:   "export JOB W.csv --format F -o FILE",
		Short: "Write a waveform for an instrument that has no serial link",
		Long: `Export writes a waveform in another program's terms:

  npz       a NumPy archive of times, names and volts
  shuttler  JSON with the spline coefficients of an ARTIQ Shuttler
  fastino   JSON with the codes of an ARTIQ Fastino
  sandia    the voltage text of Sandia's traps and IonControl

The two cards have their own clock and resolution. For them, export says how
far the waveform changes and what that costs in quanta.`,
		Example: `  ionglide export examples/linear.toml linear.csv --format npz -o linear.npz
  ionglide export examples/linear.toml linear.csv --format shuttler -o linear.json`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error { return runExport(cmd, args[0], args[1], flags) },
	}
	addSamplePeriodFlag(cmd, &flags.samplePeriod)
	f := cmd.Flags()
	f.StringVar(&flags.format, "format", "", "the `format`: "+strings.Join(exportFormats, ", "))
	f.StringVarP(&flags.out, "output", "o", "", "the `file` to write")
	f.Var(positiveQuantity{&flags.shuttler.Clock, units.Hertz}, "clock", "Shuttler: the card's clock, 125 MHz unless it was built for 100 MHz")
	f.Var(positiveQuantity{&flags.shuttler.KnotSpacing, units.Second}, "knot-spacing", "Shuttler: the least time between knots, if your kernel beats nine clocks a channel")
	cobra.CheckErr(cmp.Or(cmd.MarkFlagRequired("format"), cmd.MarkFlagRequired("output"),
		cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(exportFormats, cobra.ShellCompDirectiveNoFileComp))))
	return cmd
}

func runExport(cmd *cobra.Command, jobPath, wavePath string, flags exportFlags) error {
	format := strings.ToLower(flags.format)
	if !slices.Contains(exportFormats, format) {
		return input.KeyErrorf("", "--format", "%q is not one of %s%s", flags.format, strings.Join(exportFormats, ", "), input.Suggest(format, exportFormats))
	}
	if format != "shuttler" {
		if err := refuseFlags(cmd, "is for --format shuttler", "clock", "knot-spacing"); err != nil {
			return err
		}
	}
	if err := output.Check(flags.out); err != nil {
		return err
	}
	job, err := protocol.ReadJob(jobPath)
	if err != nil {
		return err
	}
	w, err := readAnyWaveform(job, wavePath, flags.samplePeriod)
	if err != nil {
		return err
	}
	file, err := convertWaveform(format, job.DAC, w, flags.shuttler)
	if err != nil {
		return fmt.Errorf("%s: %w", wavePath, err)
	}

	out := cmd.OutOrStdout()
	if file.Played == w {
		fmt.Fprintf(out, "The waveform is unchanged: %s.\n", describeWaveform(w))
	} else {
		fmt.Fprintf(out, "The card plays %s, with %d bits.\n", describeWaveform(file.Played), file.Spec.Bits)
		loses, err := printChange(cmd, job, w, file.Played, file.Spec)
		if err != nil {
			return err
		}
		if loses {
			warnf(cmd, "as the card would play it, the waveform loses the simulated ion")
		}
	}
	if err := job.CheckWiring(file.Played); err != nil {
		warnf(cmd, "%v", err)
	}
	if err := output.WriteFile(flags.out, file.Write); err != nil {
		return err
	}
	fmt.Fprintf(out, "Wrote %s\n", flags.out)
	return nil
}

func convertWaveform(format string, spec dac.Spec, w *dac.Waveform, shuttler export.ShuttlerOptions) (*export.File, error) {
	switch format {
	case "shuttler":
		return export.Shuttler(spec, w, shuttler)
	case "fastino":
		return export.Fastino(spec, w)
	case "sandia":
		return export.Sandia(spec, w)
	}
	return export.NPZ(spec, w)
}
