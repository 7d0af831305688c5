package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/dac/serialport"
	"ionglide/protocol"
)

func init() {
	instruments[dac.PDQ] = &instrument{
		title: "a PDQ", flags: []string{"from", "preset", "once", "frame", "arm"}, frames: pdq.MaxFrames,
		open:  func(_ context.Context, port portFlags) (link, error) { return serialport.Open(port.name, pdq.Baud) },
		adapt: adaptToPDQ, upload: uploadToPDQ, trigger: triggerPDQ, emulator: emulatePDQ,
	}
}

func adaptToPDQ(u *upload) ([]*dac.Waveform, string, error) {
	fitted, budget, err := pdq.Pack(u.job.DAC, waveformsOf(u.moves)...)
	if err != nil {
		return nil, "", err
	}
	u.printf("Memory: %d of %d words on %s, the fullest channel (%d%%).\n", budget.Used, budget.Size, budget.Electrode, 100*budget.Used/budget.Size)
	for i, m := range u.moves {
		if len(u.moves) > 1 {
			u.printf("  Frame %d: %d words, %s\n", i, budget.Words[i], m.name)
		}
		if budget.Coarse[i] {
			warnf(u.cmd, "%s: the PDQ's memory is full, and forces a coarse fit; shorten the waveform, upload fewer frames, or use fewer channels a board", m.path)
		}
	}
	return fitted, "does not carry the PDQ's lines for its rows, so it was fitted with splines", nil
}

func uploadToPDQ(u *upload) error {
	spec, waveforms := u.job.DAC, waveformsOf(u.moves)
	from, err := presentVolts(u.job, u.from, u.samplePeriod)
	if err != nil {
		return err
	}
	opts := pdq.Opts{
		From: from, MaxJump: u.maxJump, AnyOrder: u.moves[0].from != "", Ramp: u.ramp, Preset: u.preset, Once: u.once || u.trigger,
		Timeout: u.port.timeout(), Progress: transferProgress(u.cmd),
	}
	if err := pdq.Check(spec, opts, waveforms...); err != nil {
		if _, jump := errors.AsType[*dac.JumpError](err); jump {
			return fmt.Errorf("%w. Nothing was sent; %s, and --max-jump allows a larger step", err, jumpAdvice(spec, opts, waveforms))
		}
		return err
	}
	warnOfPDQJumps(u.cmd, opts, waveforms)
	if u.check {
		return u.printChecked()
	}

	port, err := u.instrument.connect(u.cmd.Context(), u.port)
	if err != nil {
		return err
	}
	defer port.Close()
	dev, err := pdq.New(port, spec, u.job.Trap.Names(), opts)
	if err != nil {
		return err
	}
	if err := dev.UploadFrames(u.cmd.Context(), waveforms...); err != nil {
		return err
	}
	if u.ramp > 0 || u.preset {
		u.printf("Sent the outputs to the first row.\n")
	}
	for i, m := range u.moves {
		u.printf("Sent %s as frame %d: %s.\n", m.path, i, describeWaveform(m.waveform))
	}
	u.printf("A PDQ cannot be read: all that is known is what was sent.\n")
	if !u.trigger {
		u.printf("%s\n", describeArming(0, u.once))
		return nil
	}
	if err := dev.Trigger(u.cmd.Context()); err != nil {
		return err
	}
	u.printf("%s\n", describeTrigger(0))
	return nil
}

// jumpAdvice says what mends a refused jump, which is between frames or else at the first row.
func jumpAdvice(spec dac.Spec, opts pdq.Opts, waveforms []*dac.Waveform) string {
	if pdq.Check(spec, pdq.Opts{MaxJump: opts.MaxJump, AnyOrder: opts.AnyOrder}, waveforms...) != nil {
		return "the moves of a graph share their wells code for code"
	}
	return "--ramp leads gently to the first row"
}

func describeArming(frame int, once bool) string {
	if once {
		return fmt.Sprintf("Frame %d is armed for one trigger pulse.", frame)
	}
	return fmt.Sprintf("Frame %d is armed for every trigger pulse.", frame)
}

func describeTrigger(frame int) string {
	return fmt.Sprintf("Sent one trigger for frame %d. Nothing is armed now.", frame)
}

// warnOfPDQJumps tells of the steps that the checks cannot rule out, or let pass.
func warnOfPDQJumps(cmd *cobra.Command, opts pdq.Opts, waveforms []*dac.Waveform) {
	if opts.From == nil && !opts.Preset {
		warnf(cmd, "the first trigger steps the outputs to the first row from wherever they are; --from checks that step, and --ramp or --preset takes them there now")
	}
	for i, w := range waveforms[1:] {
		before := waveforms[i]
		if end := before.Row(before.Len() - 1); !opts.AnyOrder && !slices.Equal(end, w.Row(0)) {
			jump, _ := errors.AsType[*dac.JumpError](dac.CheckJump(w.Names, end, w.Row(0), 0))
			warnf(cmd, "frame %d does not start exactly where frame %d ends: %s steps by %s", i+1, i, jump.Electrode, formatJump(jump))
		}
	}
	if jump, ok := stepBack(waveforms[0], opts.MaxJump); ok && !opts.Once {
		warnf(cmd, "frame 0 ends away from its start, so a second pulse would step %s back by %s; --once prevents that", jump.Electrode, formatJump(jump))
	}
}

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

func emulatePDQ(spec dac.Spec) (standIn, error) {
	e, err := pdq.NewEmulator(spec)
	receive := func(p []byte) []byte {
		e.Write(p) // never fails
		return nil
	}
	return standIn{receive, e.Pulse, e.Settle, e.Plays, e.Played}, err
}
