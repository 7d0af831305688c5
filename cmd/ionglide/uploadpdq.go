package main

import (
	"errors"
	"fmt"
	"slices"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/internal/units"
)

func (u *upload) toPDQ() error {
	spec, names := u.job.DAC, u.job.Trap.Names()
	from, err := u.presentVolts()
	if err != nil {
		return err
	}
	opts := pdq.Opts{
		From: from, MaxJump: u.maxJump, Ramp: u.ramp, Preset: u.preset, Once: u.once || u.trigger,
		Timeout: u.port.timeout(), Progress: transferProgress(u.cmd),
	}
	if err := pdq.Check(spec, opts, u.waveforms...); err != nil {
		if _, jump := errors.AsType[*dac.JumpError](err); jump {
			return fmt.Errorf("%w. Nothing was sent; --ramp leads gently to the first row, and --max-jump allows a larger step", err)
		}
		return err
	}
	u.warnOfJumps(opts)
	if u.check {
		return u.printChecked()
	}

	port, err := u.port.open(dac.PDQ)
	if err != nil {
		return err
	}
	defer port.Close()
	dev, err := pdq.New(port, spec, names, opts)
	if err != nil {
		return err
	}
	if err := dev.UploadFrames(u.cmd.Context(), u.waveforms...); err != nil {
		return err
	}
	if u.ramp > 0 || u.preset {
		u.printf("Sent the outputs to the first row.\n")
	}
	for i, w := range u.waveforms {
		u.printf("Sent %s as frame %d: %s.\n", u.paths[i], i, describeWaveform(w))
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

func describeArming(frame int, once bool) string {
	if once {
		return fmt.Sprintf("Frame %d is armed for one trigger pulse.", frame)
	}
	return fmt.Sprintf("Frame %d is armed for every trigger pulse.", frame)
}

func describeTrigger(frame int) string {
	return fmt.Sprintf("Sent one trigger for frame %d. Nothing is armed now.", frame)
}

// presentVolts returns the row that --from names, or nil.
func (u *upload) presentVolts() ([]float64, error) {
	switch u.from {
	case "":
		return nil, nil
	case "zero":
		var volts []float64
		for _, name := range u.job.Trap.Names() {
			volts = append(volts, u.job.DAC.Channels[name].ToElectrode(0))
		}
		return volts, nil
	}
	w, err := readAnyWaveform(u.job, u.from, u.samplePeriod)
	if err != nil {
		return nil, err
	}
	if w, err = u.job.DAC.Round(w); err != nil {
		return nil, fmt.Errorf("%s: %w", u.from, err)
	}
	return w.Row(w.Len() - 1), nil
}

// warnOfJumps tells of the steps that the checks cannot rule out, or let pass.
func (u *upload) warnOfJumps(opts pdq.Opts) {
	first := u.waveforms[0]
	if opts.From == nil && !opts.Preset {
		warnf(u.cmd, "the first trigger steps the outputs to the first row from wherever they are; --from checks that step, and --ramp or --preset takes them there now")
	}
	for i, w := range u.waveforms[1:] {
		before := u.waveforms[i]
		if end := before.Row(before.Len() - 1); !slices.Equal(end, w.Row(0)) {
			jump, _ := errors.AsType[*dac.JumpError](dac.CheckJump(w.Names, end, w.Row(0), 0))
			warnf(u.cmd, "frame %d does not start exactly where frame %d ends: %s steps by %s", i+1, i, jump.Electrode, formatJump(jump))
		}
	}
	if jump, ok := errors.AsType[*dac.JumpError](dac.CheckJump(first.Names, first.Row(first.Len()-1), first.Row(0), opts.MaxJump)); ok && !opts.Once {
		warnf(u.cmd, "frame 0 ends away from its start, so a second pulse would step %s back by %s; --once prevents that", jump.Electrode, formatJump(jump))
	}
}

func formatJump(jump *dac.JumpError) string {
	return units.Format(max(jump.To-jump.From, jump.From-jump.To), units.Volt)
}
