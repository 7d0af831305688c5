package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/protocol"
)

// Files names the files of a tuning.
type Files struct {
	State    string // holds the whole tuning
	Job      string // only read, like Waveform; both must stay as they are
	Waveform string // the one to improve
	Output   string // the waveform to measure next, and in the end the best one
}

// Tuning removes the motion that a waveform leaves in the real trap. It writes
// a waveform to its Output, is told the quanta that the ion had after it, and
// writes the next.
//
// The ion's final displacement is two numbers a mode, and so is its squeezing. The
// job's model knows which small change of the waveform moves each, and the quanta
// are a parabola in these numbers. The tuning fits that parabola to all readings so far, and
// measures next where that tells the most about its minimum.
//
// The program may be killed at any moment. The state file is replaced whole, and
// before the Output; Resume writes the Output again if it is not the one
// that the state describes. A Tuning is not safe for concurrent use.
type Tuning struct {
	files    Files
	job      *protocol.Job
	knobs    *knobs
	state    state
	restored bool
}

// Status is where a tuning stands.
type Status struct {
	Outcome Outcome `json:"outcome"`
	// Step numbers the waveform in the Output, from 1. It is one more than the
	// number of readings.
	Step     int    `json:"step"`
	Waveform string `json:"waveform"` // the path of the Output
	// Quanta and Sigma estimate what the best waveform so far would leave. They
	// are zero before the first reading.
	Quanta   float64   `json:"quanta"`
	Sigma    float64   `json:"sigma"`
	Goal     float64   `json:"goal"`
	Readings []Reading `json:"readings"`
	// Restored says that the Output was missing or stale, and has been written again.
	Restored bool     `json:"restored"`
	Warnings []string `json:"warnings"`
}

// Start begins a tuning, whose first waveform acts as the given one does.
// It never replaces an existing state file. ctx governs the methods too.
func Start(ctx context.Context, files Files, options Options) (*Tuning, error) {
	if err := files.check(); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(files.State); !errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf(files.State, 0, "already exists and may hold measurements; go on with that tuning, or remove the file to start again")
	}
	t := &Tuning{files: files}
	t.state.Options.Pseudopotential = options.Pseudopotential
	w, err := t.readInputs()
	if err != nil {
		return nil, err
	}
	if t.state.Options, err = options.complete(t.job); err != nil {
		return nil, err
	}
	if t.knobs, t.state.Warnings, err = newKnobs(ctx, t.job, w, t.state.Options); err != nil {
		return nil, input.InFile(files.Waveform, err)
	}
	if w := t.job.Trap.FitWarning(options.Pseudopotential); w != "" {
		t.state.Warnings = append(t.state.Warnings, w)
	}
	t.state.Origin = newOrigin(t.knobs, w, options.Pseudopotential)
	t.state.Options.MaxMeasurements = cmp.Or(options.MaxMeasurements, t.knobs.budget())
	if err := t.advance(nil); err != nil {
		return nil, err
	}
	return t, nil
}

// check refuses to write over an input.
func (f Files) check() error {
	paths := []string{f.State, f.Output, f.Job, f.Waveform}
	for i, path := range paths[:2] {
		if err := output.Check(path); err != nil {
			return err
		}
		if slices.ContainsFunc(paths[i+1:], func(other string) bool { return sameFile(path, other) }) {
			return input.Errorf(path, 0, "the state and the output need files of their own, apart from the job and the waveform")
		}
	}
	return nil
}

func (t *Tuning) readInputs() (w *dac.Waveform, err error) {
	if t.job, err = protocol.ReadJob(t.files.Job); err != nil {
		return nil, err
	}
	t.job.Pseudopotential = t.state.Options.Pseudopotential
	return t.job.ReadWaveform(t.files.Waveform)
}

// Resume goes on from a state file. ctx governs the methods too.
func Resume(ctx context.Context, statePath string) (*Tuning, error) {
	t := &Tuning{}
	if err := t.load(statePath); err != nil {
		return nil, err
	}
	w, err := t.readInputs()
	if err != nil {
		return nil, err
	}
	if _, err := t.state.Options.complete(t.job); err != nil {
		return nil, input.InFile(statePath, err)
	}
	origin := t.state.Origin
	if digest(w) != origin.Digest {
		return nil, input.Errorf(t.files.Waveform, 0, "has changed since the tuning in %s began; put it back, or start a new tuning", statePath)
	}
	t.knobs = &knobs{layout: origin.layout()}
	if t.knobs.nudger, err = protocol.NewNudger(ctx, t.job, w); err != nil {
		return nil, input.InFile(t.files.Waveform, err)
	}
	if !origin.matches(t.knobs.nudger.Original()) {
		return nil, input.Errorf(t.files.Job, 0, "this job or its trap has changed since the tuning in %s began; put it back, or start a new tuning", statePath)
	}
	if on, err := t.job.ReadWaveform(t.files.Output); err != nil || digest(on) != t.state.Next.Digest {
		t.restored = true
		if err := t.advance(t.state.Records); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// Status returns where the tuning stands.
func (t *Tuning) Status() Status {
	next := t.state.Next
	s := Status{
		Outcome: next.Outcome, Step: len(t.state.Records) + 1, Waveform: t.files.Output, Quanta: next.Quanta, Sigma: next.Sigma,
		Goal: t.state.Options.Goal, Readings: []Reading{}, Restored: t.restored, Warnings: append([]string{}, t.state.Warnings...),
	}
	if t.state.Origin.Model == "" && t.job.Trap.Has(electrodes.RF) {
		s.Warnings = append(s.Warnings, "this tuning began in the pseudopotential and goes on in it; one that starts from its result would use the full rf, and tune squeezing too")
	}
	for _, r := range t.state.Records {
		s.Readings = append(s.Readings, r.Reading)
	}
	return s
}

// Report records what was measured after the waveform of a step, and writes the
// next. Repeating a report that was already recorded does nothing, so a script
// that does not know whether its last one went through can send it again.
func (t *Tuning) Report(step int, r Reading) error {
	records := t.state.Records
	if err := r.validate(t.state.Options.Noise); err != nil {
		return err
	}
	switch {
	case step >= 1 && step <= len(records) && records[step-1].Reading == r:
		return nil
	case step >= 1 && step <= len(records):
		return input.Errorf(t.files.State, 0, "step %d already has another reading; the tuning is at step %d, and undo takes readings back", step, len(records)+1)
	case t.state.Next.Outcome != Measuring:
		return input.Errorf(t.files.State, 0, "the tuning is over, and %s holds its result; to go on, start a new one from that", t.files.Output)
	case step != len(records)+1:
		return input.Errorf(t.files.State, 0, "the tuning is at step %d, not %d", len(records)+1, step)
	}
	return t.advance(append(slices.Clone(records), record{t.state.Next.Push, r}))
}

// Undo takes back the last reading, and writes its waveform again.
func (t *Tuning) Undo() error {
	n := len(t.state.Records)
	if n == 0 {
		return input.Errorf(t.files.State, 0, "there is no reading to take back")
	}
	return t.advance(t.state.Records[:n-1])
}

// advance moves on to what follows the records. If it fails before the state is saved, nothing has changed.
func (t *Tuning) advance(records []record) error {
	move, err := decide(t.knobs.layout, records, t.state.Options)
	if err != nil {
		return err
	}
	w, push, err := t.knobs.turn(move.aim)
	if err != nil {
		return fmt.Errorf("the readings lead to a waveform that cannot be played, so the last is not recorded: %w", err)
	}
	note := fmt.Sprintf("tuning step %d", len(records)+1)
	if move.outcome != Measuring {
		note = fmt.Sprintf("tuned in %d measurements", len(records))
	}
	w.Notes = slices.Insert(w.Notes, 0, note)
	s := t.state
	s.Records, s.Next = records, next{len(records), move.outcome, push, digest(w), move.quanta, move.sigma}
	if err := s.save(t.files); err != nil {
		return err
	}
	t.state = s
	return w.WriteFile(t.files.Output)
}
