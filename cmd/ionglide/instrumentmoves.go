package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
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
func readMoves(cmd *cobra.Command, jobPath string, paths []string, samplePeriod float64) ([]move, error) {
	job, err := readJob(cmd, jobPath)
	if err != nil {
		return nil, err
	}
	var moves []move
	for _, path := range paths {
		w, err := readAnyWaveform(job, path, samplePeriod)
		if err != nil {
			return nil, err
		}
		if len(moves) > 0 {
			job = moves[len(moves)-1].jobAfter(w)
		}
		moves = append(moves, move{path: path, name: strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), job: job, waveform: w})
	}
	return moves, nil
}

// jobAfter returns the job that simulates a waveform given after m. If it begins
// where m ends, its ions start there, and end where m began if it leads back.
func (m move) jobAfter(next *dac.Waveform) *protocol.Job {
	w, job := m.waveform, *m.job
	same := func(a, b []float64) bool { return dac.CheckJump(w.Names, a, b, job.DAC.MaxJump(w.Names)) == nil }
	if same(w.Row(0), next.Row(0)) || !same(w.Row(w.Len()-1), next.Row(0)) {
		return m.job
	}
	job.Start, job.End, job.Move.From, job.Move.To = job.End, job.Start, job.Move.To, job.Move.From
	job.Move.AxialFreq, job.Move.FinalAxialFreq = cmp.Or(job.Move.FinalAxialFreq, job.Move.AxialFreq), job.Move.AxialFreq
	job.Move.Via = nil
	if len(job.Ions) == 0 { // one ion is followed wherever it goes
		system := m.job.System()
		system.Pseudopotential = true
		if r, err := system.Run(w); err == nil {
			job.Move.From = r.Final.Position
		}
	}
	return &job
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
	volts, electrode := dac.Deviation(a, b)
	if volts > 0 {
		fmt.Fprintf(out, "  Largest deviation: %s, on %s\n", units.Format(volts, units.Volt), electrode)
	} else {
		fmt.Fprintln(out, "  Largest deviation: none")
	}
	before, lostBefore := printQuanta(cmd, "as given", job, given)
	instrument := *job
	instrument.DAC = spec
	after, lostAfter := printQuanta(cmd, "as played", &instrument, changed)
	transcriptOf(cmd).addChange(volts, before, after)
	if before != nil && after != nil {
		fmt.Fprintf(out, "  Cost: %+.3g quanta\n", after.Nbar-before.Nbar)
		if most := job.Move.Ceiling(); before.Nbar <= most && after.Nbar > most {
			warnf(cmd, "the change takes the ion to %.3g quanta, above move.max_quanta = %g; --correct may mend that", after.Nbar, most)
		}
	}
	return lostAfter && !lostBefore, cmd.Context().Err()
}

// printQuanta prints the outcome of a dry run. The result is nil if there is none.
func printQuanta(cmd *cobra.Command, label string, job *protocol.Job, w *dac.Waveform) (r *sim.Result, lost bool) {
	out := cmd.OutOrStdout()
	playback, err := job.DryRunContext(cmd.Context(), w)
	if err != nil {
		fmt.Fprintf(out, "  Quanta %s: no result (%v)\n", label, err)
		return nil, sim.IsLoss(err)
	}
	fmt.Fprintf(out, "  Quanta %s: %.3g\n", label, playback.Nbar)
	return &playback.Result, false
}
