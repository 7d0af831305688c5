package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// move is a waveform on its way to an instrument, with the job that simulates it.
type move struct {
	path     string
	name     string
	from, to string // a graph's stops; empty for a waveform on its own
	job      *protocol.Job
	waveform *dac.Waveform
}

// readMoves reads a job and its waveforms, as Sandia text if a sample period is given.
func readMoves(jobPath string, paths []string, samplePeriod float64) ([]move, error) {
	job, err := protocol.ReadJob(jobPath)
	if err != nil {
		return nil, err
	}
	var moves []move
	for _, path := range paths {
		w, err := readAnyWaveform(job, path, samplePeriod)
		if err != nil {
			return nil, err
		}
		moves = append(moves, move{path: path, name: strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), job: job, waveform: w})
	}
	return moves, nil
}

func waveformsOf(moves []move) (waveforms []*dac.Waveform) {
	for _, m := range moves {
		waveforms = append(waveforms, m.waveform)
	}
	return waveforms
}

func describeWaveform(w *dac.Waveform) string {
	return fmt.Sprintf("%d samples of %s on %d channels", w.Len(), units.Format(w.Period, units.Second), len(w.Names))
}

// presentVolts returns the row that --from names, or nil.
func presentVolts(job *protocol.Job, from string, samplePeriod float64) ([]float64, error) {
	switch from {
	case "":
		return nil, nil
	case "zero":
		var volts []float64
		for _, name := range job.Trap.Names() {
			volts = append(volts, job.DAC.Channels[name].ToElectrode(0))
		}
		return volts, nil
	}
	w, err := readAnyWaveform(job, from, samplePeriod)
	if err != nil {
		return nil, err
	}
	if w, err = job.DAC.Round(w); err != nil {
		return nil, fmt.Errorf("%s: %w", from, err)
	}
	return w.Row(w.Len() - 1), nil
}

// checkWiring checks what is played of a move against the job's [electrodes], and
// says so if the fault is not in the user's file.
func checkWiring(m move, played *dac.Waveform) error {
	err := m.job.CheckWiring(played)
	if err != nil && m.job.CheckWiring(m.waveform) == nil {
		return fmt.Errorf("the file keeps the limits, but as the instrument would play it, %w", err)
	}
	return err
}

// stepBack returns the largest step that a second play of w begins with, if it is above limit.
func stepBack(w *dac.Waveform, limit float64) (*dac.JumpError, bool) {
	return errors.AsType[*dac.JumpError](dac.CheckJump(w.Names, w.Row(w.Len()-1), w.Row(0), limit))
}

func formatJump(jump *dac.JumpError) string {
	return units.Format(max(jump.To-jump.From, jump.From-jump.To), units.Volt)
}

// printChange says how a waveform was changed for an instrument with the given
// spec, in volts and in quanta. It reports whether the change loses the ion.
func printChange(cmd *cobra.Command, job *protocol.Job, given, changed *dac.Waveform, spec dac.Spec) (loses bool, err error) {
	out := cmd.OutOrStdout()
	// Both are compared at the finer period, where neither has detail averaged away.
	period := min(given.Period, changed.Period)
	a, err := given.Resample(period)
	if err != nil {
		return false, err
	}
	b, err := changed.Resample(period)
	if err != nil {
		return false, err
	}
	// A coarser clock lengthens the first row, which has been held for ever anyway.
	lead := int(changed.Period / period * (1 + 1e-9))
	b.Volts = b.Volts[min(lead-1, b.Len()-1)*len(b.Names):]
	if volts, electrode := dac.Deviation(a, b); volts > 0 {
		fmt.Fprintf(out, "  Largest deviation: %s, on %s\n", units.Format(volts, units.Volt), electrode)
	} else {
		fmt.Fprintln(out, "  Largest deviation: none")
	}
	before, lostBefore := printQuanta(out, "as given", job, given)
	instrument := *job
	instrument.DAC = spec
	after, lostAfter := printQuanta(out, "as played", &instrument, changed)
	if before != nil && after != nil {
		fmt.Fprintf(out, "  Cost: %+.3g quanta\n", after.Nbar-before.Nbar)
		if most := job.Move.Ceiling(); before.Nbar <= most && after.Nbar > most {
			warnf(cmd, "the change takes the ion to %.3g quanta, above move.max_quanta = %g", after.Nbar, most)
		}
	}
	return lostAfter && !lostBefore, nil
}

// printQuanta prints the outcome of a dry run. The result is nil if there is none.
func printQuanta(out io.Writer, label string, job *protocol.Job, w *dac.Waveform) (r *sim.Result, lost bool) {
	playback, err := job.DryRun(w)
	if err != nil {
		_, lost = errors.AsType[*sim.LostError](err)
		fmt.Fprintf(out, "  Quanta %s: no result (%v)\n", label, err)
		return nil, lost || errors.Is(err, electrodes.ErrNoWell)
	}
	fmt.Fprintf(out, "  Quanta %s: %.3g\n", label, playback.Nbar)
	return &playback.Result, false
}
