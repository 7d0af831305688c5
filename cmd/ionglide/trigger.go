package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/dac/qdac2"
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
the trigger input. On a QDAC-II it fires the trigger that the upload armed.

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
	return cmd
}

func runTrigger(cmd *cobra.Command, jobPath string, flags triggerFlags) error {
	job, err := protocol.ReadJob(jobPath)
	if err != nil {
		return err
	}
	if err := checkTriggerUsage(cmd, job, flags); err != nil {
		return err
	}
	port, err := flags.port.open(job.DAC.Model)
	if err != nil {
		return err
	}
	defer port.Close()
	trigger := triggerPDQ
	if job.DAC.Model == dac.QDAC2 {
		trigger = triggerQDAC2
	}
	done, err := trigger(cmd, port, job, flags)
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), done)
	return nil
}

func checkTriggerUsage(cmd *cobra.Command, job *protocol.Job, flags triggerFlags) error {
	model := job.DAC.Model
	switch {
	case model == dac.Sim:
		return input.KeyErrorf(job.Path, "dac.model", "the simulated DAC keeps nothing between commands; use upload --trigger, or dry-run")
	case flags.frame < 0 || flags.frame >= pdq.MaxFrames:
		return input.KeyErrorf("", "--frame", "%d is not between 0 and %d", flags.frame, pdq.MaxFrames-1)
	case model == dac.PDQ:
		return flags.port.require(model)
	}
	err := refuseFlags(cmd, fmt.Sprintf("is for a PDQ, and dac.model is %q", model), "frame", "arm", "once")
	if !flags.disarm {
		err = cmp.Or(err, requireSoftTrigger(job))
	}
	return cmp.Or(err, flags.port.require(model))
}

// triggerPDQ does what the flags ask, and returns what to say if that succeeds.
func triggerPDQ(cmd *cobra.Command, conn dac.Conn, job *protocol.Job, flags triggerFlags) (string, error) {
	dev, err := pdq.New(conn, job.DAC, job.Trap.Names(), pdq.Opts{Once: flags.once, Timeout: flags.port.timeout()})
	switch {
	case err != nil:
		return "", err
	case flags.disarm:
		return "Sent the order to disarm. The outputs hold.", dev.Halt(cmd.Context())
	case flags.arm:
		return describeArming(flags.frame, flags.once), dev.Select(cmd.Context(), flags.frame)
	}
	return describeTrigger(flags.frame), dev.TriggerFrame(cmd.Context(), flags.frame)
}

// triggerQDAC2 does what the flags ask, and returns what to say if that succeeds.
func triggerQDAC2(cmd *cobra.Command, conn dac.Conn, job *protocol.Job, flags triggerFlags) (string, error) {
	dev, err := qdac2.New(conn, job.DAC, job.Trap.Names(), qdac2.Opts{
		Timeout: flags.port.timeout(), Warn: func(message string) { warnf(cmd, "%s", message) },
	})
	switch {
	case err != nil:
		return "", err
	case flags.disarm:
		return "Disarmed. The outputs hold.", dev.Halt(cmd.Context())
	}
	return "Fired the trigger. Whatever was armed on it plays once.", dev.Trigger(cmd.Context())
}
