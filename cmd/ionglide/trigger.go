package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ionglide/internal/input"
	"ionglide/protocol"
)

func init() { register("", newTriggerCmd) }

type triggerFlags struct {
	port              portFlags
	frame             int
	arm, once, disarm bool
}

func newTriggerCmd() *cobra.Command {
	var flags triggerFlags
	cmd := &cobra.Command{
		Use:   "trigger JOB --port PORT",
		Short: "Play, arm or disarm what has been uploaded",
		Long: `Trigger plays a waveform that is already in the instrument, once. On a PDQ,
--frame chooses among those of the last upload, and --arm leaves the playing to
the trigger input. On a QDAC-II it fires the trigger that the upload armed,
unless nothing is armed or a channel outside the map waits for it too.

Nothing here knows where the outputs are: play frames in the order in which they
were uploaded, and let one end before you start the next.`,
		Example: `  ionglide trigger pdq.toml --port /dev/ttyUSB0 --frame 1
  ionglide trigger pdq.toml --port /dev/ttyUSB0 --frame 0 --arm --once
  ionglide trigger job.toml --port COM3 --disarm`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runTrigger(cmd, args[0], flags) },
	}
	flags.port.add(cmd)
	f := cmd.Flags()
	f.IntVar(&flags.frame, "frame", 0, "PDQ: the frame's `number`, from 0")
	f.BoolVar(&flags.arm, "arm", false, "PDQ: arm the frame for the trigger input, and do not play it now")
	f.BoolVar(&flags.once, "once", false, "PDQ: with --arm, for one pulse and not for every pulse")
	f.BoolVar(&flags.disarm, "disarm", false, "play nothing, and ignore triggers from now on; the outputs hold")
	cmd.MarkFlagsMutuallyExclusive("disarm", "arm")
	cmd.MarkFlagsMutuallyExclusive("disarm", "frame")
	return withTranscript(cmd)
}

func runTrigger(cmd *cobra.Command, jobPath string, flags triggerFlags) error {
	job, err := readHardware(jobPath)
	if err != nil {
		return err
	}
	instrument, err := instrumentOf(cmd, job)
	if err != nil {
		return err
	}
	if err := checkTriggerUsage(job, instrument, flags); err != nil {
		return err
	}
	port, err := instrument.connect(cmd.Context(), flags.port)
	if err != nil {
		return err
	}
	defer port.Close()
	done, err := instrument.trigger(cmd, port, job, flags)
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), done)
	return nil
}

func checkTriggerUsage(job *protocol.Job, instrument *instrument, flags triggerFlags) error {
	switch {
	case instrument.trigger == nil:
		return input.KeyErrorf(job.Path, "dac.model", "%s keeps nothing between commands; use upload --trigger, or dry-run", instrument.title)
	case flags.frame < 0 || flags.frame >= instrument.frames:
		return input.KeyErrorf("", "--frame", "%d is not between 0 and %d", flags.frame, instrument.frames-1)
	case flags.once && !slices.Contains(instrument.flags, "arm"):
		return input.KeyErrorf("", "--once", "is a flag of upload for %s", instrument.title)
	case !flags.disarm && requireSoftTrigger(job) != nil:
		return requireSoftTrigger(job)
	}
	return flags.port.require(job.DAC.Model)
}
