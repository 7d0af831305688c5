package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/export"
	"ionglide/protocol"
)

// changeFlags are the flags with which upload and export change a waveform on purpose.
type changeFlags struct {
	correct bool
	shim    string
}

func (flags *changeFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&flags.correct, "correct", false, "correct the waveform for what the instrument really plays, between its own end rows")
	cmd.Flags().StringVar(&flags.shim, "shim", "", "add this `field` at the ions: "+fieldHelp)
}

// apply changes the moves in place, for the converter of spec. With force, a limit that is broken is only warned of.
func (flags changeFlags) apply(cmd *cobra.Command, moves []move, spec dac.Spec, force bool) error {
	field, err := parseField("--shim", flags.shim)
	if err != nil {
		return err
	}
	if flags.correct {
		if err := correctMoves(cmd, moves, spec, force); err != nil {
			return err
		}
	}
	for i := 0; field != nil && i < len(moves); i++ {
		announce(cmd.Context(), "adding shims to %s", moves[i].path)
		if err := moves[i].addShim(cmd, field, force); err != nil {
			return fmt.Errorf("%s: %w", moves[i].path, err)
		}
	}
	return nil
}

func correctMoves(cmd *cobra.Command, moves []move, spec dac.Spec, force bool) error {
	jobs, resampled, rows := make([]protocol.Job, len(moves)), make([]*dac.Waveform, len(moves)), make([]int, len(moves))
	for i, m := range moves {
		var err error
		jobs[i] = *m.job
		if jobs[i].DAC, resampled[i], err = export.Resample(spec, m.waveform); err != nil {
			return fmt.Errorf("%s: %w", m.path, err)
		}
		rows[i] = resampled[i].Len()
	}
	for i, share := range spec.Share(resampled[0].Names, rows) {
		m, job := &moves[i], &jobs[i]
		job.DAC.MaxLines = share.MaxLines
		announce(cmd.Context(), "correcting %s", m.path)
		p, err := protocol.Correct(cmd.Context(), job, resampled[i], protocol.Options{Force: force})
		if err != nil {
			return fmt.Errorf("%s cannot be corrected: %w", m.path, err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s was corrected for the %s.\n", m.path, spec.Model)
		if _, err := printChange(cmd, m.job, m.waveform, p.Played, job.DAC); err != nil {
			return err
		}
		warnAll(cmd, p.Warnings)
		m.job, m.waveform = job, p.Played
	}
	return nil
}
