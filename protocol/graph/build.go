package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
	"ionglide/protocol"
)

// Built is a move with its waveform.
type Built struct {
	Move
	Waveform *dac.Waveform
	// Nbar is the quanta that it leaves in the job's model. LabNbar is those to expect in the job's Lab, or else in a typical one.
	Nbar, LabNbar float64
	Warnings      []string
	Kept          bool // it was read from the folder, and not made again
}

// Options changes how moves are built. The zero value makes them all, and saves none.
type Options struct {
	// Folder holds the moves of an earlier build, of which those are kept that
	// are unchanged and were made from the same job.
	Folder string
	// Save writes each new move to the Folder, which must exist, as soon as it is made.
	// A file that no build wrote, or that has been edited since, stays, and its move fails.
	Save bool
	// Overwrite lets Save replace such a file too.
	Overwrite bool
	// Force takes a move that misses its conditions, as in [protocol.Options]. A later build makes it again.
	Force bool
	// Progress, if set, hears of each move that is made or kept, one call at a time.
	Progress func(Built)
}

// Build returns the waveform of each of the given moves of the graph, working on
// all cores. A move that fails does not stop the others: it has no Waveform, and
// the error names every such move.
func (g *Graph) Build(ctx context.Context, moves []Move, opts Options) ([]Built, error) {
	// Each is made once, and the longest first, so that no core is left with one at the end.
	distinct := slices.CompactFunc(slices.SortedFunc(slices.Values(moves), func(a, b Move) int {
		return cmp.Or(cmp.Compare(b.Job.Move.Duration, a.Job.Move.Duration), strings.Compare(a.Name(), b.Name()))
	}), func(a, b Move) bool { return a.Name() == b.Name() })
	made, errs := make([]Built, len(distinct)), make([]error, len(distinct))
	var reporting sync.Mutex
	_ = parallel.Each(len(distinct), func(i int) error { // the errors are gathered in errs
		if made[i], errs[i] = distinct[i].build(ctx, opts); errs[i] != nil {
			made[i], errs[i] = Built{Move: distinct[i]}, fmt.Errorf("%s to %s: %w", distinct[i].From, distinct[i].To, errs[i])
		} else if opts.Progress != nil {
			reporting.Lock()
			defer reporting.Unlock()
			opts.Progress(made[i])
		}
		return nil
	})
	built := make([]Built, len(moves))
	for i, m := range moves {
		built[i] = made[slices.IndexFunc(distinct, func(d Move) bool { return d.Name() == m.Name() })]
	}
	return built, cmp.Or(ctx.Err(), errors.Join(errs...), checkStops(made))
}

func (m Move) build(ctx context.Context, opts Options) (Built, error) {
	if err := ctx.Err(); err != nil {
		return Built{}, err
	}
	path := filepath.Join(opts.Folder, m.Name()+".csv")
	if opts.Folder != "" {
		if b, ok := m.load(path); ok {
			return b, nil
		}
	}
	if opts.Save && !opts.Overwrite && isUsersOwn(path) {
		return Built{}, input.Errorf(path, 0, "has been edited since it was built, or is from elsewhere, so it is left as it is; move it out of the folder, or replace it with --overwrite")
	}
	t, err := protocol.Generate(ctx, m.Job, protocol.Options{})
	_, forced := errors.AsType[*protocol.LimitError](err)
	if forced && opts.Force {
		t, err = protocol.Generate(ctx, m.Job, protocol.Options{Force: true})
	}
	if err != nil {
		return Built{}, err
	}
	b := Built{Move: m, Waveform: t.Waveform, Nbar: t.Result.Nbar, Warnings: t.Warnings}
	if t.Forecast != nil {
		b.LabNbar = t.Forecast.Nbar
	}
	if forced {
		b.stamp(forcedMove)
	} else {
		b.stamp(m.fingerprint)
	}
	if opts.Save {
		err = b.Waveform.WriteFile(path)
	}
	return b, err
}

// A saved move has these notes:
//
//	graph-move FINGERPRINT-OF-THE-JOB FINGERPRINT-OF-THE-ROWS NBAR LAB-NBAR
//	graph-warning TEXT
const (
	moveNote    = "graph-move %s %s %g %g"
	warningNote = "graph-warning "
	forcedMove  = "forced" // stands for the job's fingerprint, so that no later build keeps the move
)

// contents returns the fingerprint of what an instrument plays for w.
func contents(w *dac.Waveform) string {
	return fingerprint(w.Volts, slices.DeleteFunc(slices.Clone(w.Notes), func(note string) bool { return strings.HasPrefix(note, "graph-") }))
}

func (b Built) stamp(job string) {
	w := b.Waveform
	w.Notes = append(w.Notes, fmt.Sprintf(moveNote, job, contents(w), b.Nbar, b.LabNbar))
	for _, warning := range b.Warnings {
		w.Notes = append(w.Notes, warningNote+strings.Join(strings.Fields(warning), " "))
	}
}

// load returns the move that is saved at path, if it is what the job would make.
func (m Move) load(path string) (b Built, ok bool) {
	w, err := m.Job.ReadWaveform(path)
	if err != nil || m.fingerprint == "" || !w.HasPeriod(m.Job.DAC.Period) {
		return Built{}, false
	}
	b = Built{Move: m, Waveform: w, Kept: true}
	job, intact := b.readStamp()
	return b, intact && job == m.fingerprint
}

// readStamp fills in what stamp wrote. It returns the job's fingerprint, and whether the rows are still those that were stamped.
func (b *Built) readStamp() (job string, intact bool) {
	for _, note := range b.Waveform.Notes {
		var stamped, rows string
		if _, err := fmt.Sscanf(note, moveNote, &stamped, &rows, &b.Nbar, &b.LabNbar); err == nil {
			job, intact = stamped, rows == contents(b.Waveform)
		} else if warning, found := strings.CutPrefix(note, warningNote); found {
			b.Warnings = append(b.Warnings, warning)
		}
	}
	return job, intact
}

// isUsersOwn reports whether path holds anything but a move just as some build saved it.
func isUsersOwn(path string) bool {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return false
	}
	w, err := dac.ReadWaveform(path, nil, 0)
	if err != nil {
		return true
	}
	_, intact := (&Built{Waveform: w}).readStamp()
	return !intact
}

// IsSavedMove reports whether the file at path is a move that some build has saved.
func IsSavedMove(path string) bool {
	if filepath.Ext(path) != ".csv" {
		return false
	}
	w, err := dac.ReadWaveform(path, nil, 0)
	return err == nil && slices.ContainsFunc(w.Notes, func(note string) bool { return strings.HasPrefix(note, strings.Fields(moveNote)[0]) })
}

// checkStops proves that every move has the same codes at a stop.
func checkStops(built []Built) error {
	type seen struct {
		move string
		row  []float64
	}
	rows := map[string]seen{}
	for _, b := range built {
		w := b.Waveform
		if w == nil {
			continue
		}
		for i, stop := range []string{b.From, b.To} {
			row := w.Row(i * (w.Len() - 1))
			if first, ok := rows[stop]; !ok {
				rows[stop] = seen{b.Name(), row}
			} else if err := dac.CheckJump(w.Names, first.row, row, 0); err != nil {
				return fmt.Errorf("%s and %s differ at the stop %s, where %w; if an earlier version of ionglide made either, build into an empty folder",
					first.move, b.Name(), stop, err)
			}
		}
	}
	return nil
}
