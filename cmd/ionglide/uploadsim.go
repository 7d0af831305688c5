package main

import (
	"fmt"

	"ionglide/dac"
)

func init() {
	instruments[dac.Sim] = &instrument{
		title: "the simulated DAC", frames: 1, upload: uploadToSimulated,
		adapt: func(u *upload) ([]*dac.Waveform, string, error) { return waveformsOf(u.moves), "", nil },
	}
}

func uploadToSimulated(u *upload) error {
	if u.check {
		return u.printChecked()
	}
	if u.port.name != "" {
		warnf(u.cmd, `dac.model is "sim", so nothing goes to %s`, u.port.name)
	}
	m := u.moves[0]
	if err := dac.NewSimulated(u.job.DAC).Upload(u.cmd.Context(), m.waveform); err != nil {
		return err
	}
	u.printf("Loaded %s into the simulated DAC: %s.\n", m.path, describeWaveform(m.waveform))
	if !u.trigger {
		return nil
	}
	playback, err := m.job.DryRunContext(u.cmd.Context(), m.waveform)
	if err != nil {
		return fmt.Errorf("%s: %w", m.path, err)
	}
	u.printf("Played once. The simulated ion arrives with %.4g quanta.\n", playback.Nbar)
	return nil
}
