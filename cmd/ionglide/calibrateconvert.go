package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/calibration/trapfit"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() { register("calibrate", newCalibrateConvertCmd) }

func newCalibrateConvertCmd() *cobra.Command {
	var (
		out    string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "convert JOB -o TRAP",
		Short: "Convert a trap that was fitted in the pseudopotential to the full rf",
		Long: `Convert takes the job's trap, which was fitted in the pseudopotential, and writes
it with the rf amplitude that gives the same frequencies in the full rf, along
the job's move. The job's ion must be the one that was measured. If the
measurements are still there, "calibrate fit" is better: it mends the gains too.`,
		Example: `  ionglide calibrate convert job.toml -o converted.trap.toml`,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			job, err := protocol.ReadJob(args[0])
			if err != nil {
				return err
			}
			if err := checkNotInput(out, args[0]); err != nil {
				return err
			}
			trap, err := trapfit.Convert(cmd.Context(), job)
			if err != nil {
				return err
			}
			if err := trap.WriteFile(out); err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd, map[string]float64{"old_rf_amplitude_v": job.Trap.RF.Amplitude, "rf_amplitude_v": trap.RF.Amplitude})
			}
			fmt.Fprintf(cmd.OutOrStdout(), "The rf amplitude goes from %s to %s.\nWrote %s; name it in the job.\n",
				units.Format(job.Trap.RF.Amplitude, units.Volt), units.Format(trap.RF.Amplitude, units.Volt), out)
			return nil
		},
	}
	cmd.Flags().StringVarP(&out, "output", "o", "", "the trap `file` to write")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return cmd
}
