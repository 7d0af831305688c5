package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/qdac2"
	"ionglide/dac/serialport"
	"ionglide/internal/units"
	"ionglide/protocol"
)

func init() {
	instruments[dac.QDAC2] = &instrument{
		title: "a QDAC-II", flags: []string{"once"}, frames: 1,
		open: openQDAC2, adapt: adaptToQDAC2, upload: uploadToQDAC2, trigger: triggerQDAC2, emulator: emulateQDAC2,
		listen: func(port int) (endpoint, error) { return qdac2.Listen(port) },
	}
}

func openQDAC2(ctx context.Context, port portFlags) (link, error) {
	if address, ok := qdac2.NetworkAddress(port.name); ok {
		return qdac2.Dial(ctx, address, port.timeout())
	}
	return serialport.Open(port.name, qdac2.Baud)
}

func adaptToQDAC2(u *upload) (adapted []*dac.Waveform, how string, err error) {
	spec, w := u.job.DAC, u.moves[0].waveform
	if !w.HasPeriod(spec.Period) {
		if w, err = w.Resample(spec.Period); err == nil {
			w, err = spec.Round(w)
		}
	}
	return []*dac.Waveform{w}, "was resampled to the job's " + units.Format(spec.Period, units.Second), err
}

func uploadToQDAC2(u *upload) error {
	ctx, m := u.cmd.Context(), u.moves[0]
	if jump, ok := stepBack(m.waveform, u.maxJump); ok && !u.once {
		warnf(u.cmd, "the waveform ends away from its start, so a second trigger would step %s back by %s; --once prevents that", jump.Electrode, formatJump(jump))
	}
	if u.check {
		return u.printChecked()
	}
	port, err := openQDAC2(ctx, u.port)
	if err != nil {
		return err
	}
	defer port.Close()
	dev, err := qdac2.New(port, u.job.DAC, m.waveform.Names, qdac2.Opts{
		MaxJump: u.maxJump, Ramp: u.ramp, Repeat: !u.once, Filter: u.job.Filter, Timeout: u.port.timeout(),
		Progress: transferProgress(u.cmd), Warn: func(message string) { warnf(u.cmd, "%s", message) },
	})
	if err != nil {
		return err
	}
	if err := dev.Upload(ctx, m.waveform); err != nil {
		if _, jump := errors.AsType[*dac.JumpError](err); jump && u.ramp == 0 {
			return fmt.Errorf(`%w. Nothing was changed; add --ramp "10 ms" to go there gently`, err)
		}
		return err
	}
	u.printf("Uploaded %s to %+q and verified every point: %s.\n", m.path, dev.Identity(), describeWaveform(m.waveform))
	if u.trigger {
		if err := dev.Trigger(ctx); err != nil {
			return err
		}
		u.printf("Played once. ")
	}
	switch source := cmp.Or(u.job.DAC.Trigger, "int1"); {
	case !u.once:
		u.printf("Armed for every trigger on %s.\n", source)
	case !u.trigger:
		u.printf("Armed for one trigger on %s.\n", source)
	default:
		u.printf("Nothing is armed now.\n")
	}
	return nil
}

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
	return "Fired the trigger, and the armed lists have played.", dev.Trigger(cmd.Context())
}

func emulateQDAC2(spec dac.Spec) (standIn, error) {
	e, err := qdac2.NewEmulator(spec)
	pulse := func() {
		for input := 1; input <= 4; input++ {
			e.Pulse(input)
		}
	}
	return standIn{e.Receive, pulse, func() {}, e.Plays, e.Played}, err
}
