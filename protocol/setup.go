package protocol

import (
	"errors"
	"math"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// setup is a job resolved against its hardware. It does not change once made.
type setup struct {
	job      *Job
	options  Options
	space    correct.Space
	nominal  *sim.System // at the rf phase of the trigger, or zero
	path     block.Path
	goal     float64 // quanta at which to stop correcting
	patience int     // work after which slow progress ends a correction
	given    bool    // the waveform comes from elsewhere, and its wells are not judged
	// tolerated holds errors that the plan cancels already. The correction then does the least that it can, and rounding takes them into account.
	tolerated []correct.Block
}

// maxUnknowns bounds samples × electrodes, so that a job stays within about a gigabyte.
const maxUnknowns = 5_000_000

// newSetup resolves a valid job, for waveforms of so many rows.
func newSetup(job *Job, rows int, options Options, goal float64) (*setup, error) {
	names := job.Trap.Names()
	if rows*len(names) > maxUnknowns {
		return nil, input.KeyErrorf("", "move.duration", "%d samples of %s on %d electrodes are more than the limit of %d voltages in a generated waveform",
			rows, seconds(job.DAC.Period), len(names), maxUnknowns)
	}
	encoding, err := job.DAC.Encoding(names, rows)
	if e, ok := errors.AsType[*dac.EncodingError](err); ok {
		return nil, &LimitError{Constraint(e.Limit), e.Reason, e.Advice}
	} else if err != nil {
		return nil, err
	}
	named, err := job.channels()
	if err != nil {
		return nil, err
	}
	var channels []correct.Channel
	for _, c := range named {
		channels = append(channels, c.Channel)
	}
	nominal := job.System()
	return &setup{job: job, options: options, space: correct.NewSpace(channels, encoding), nominal: &nominal, path: job.path(&nominal), goal: goal, patience: patience}, nil
}

// anyPhase reports whether the job's waveform may start at any phase of the rf, and that matters.
func (j *Job) anyPhase() bool { return j.TriggerPhase == nil && j.System().Oscillates() }

// atPhases returns the nominal system and others, at n evenly spaced phases of the rf.
func atPhases(nominal *sim.System, n int) []*sim.System {
	systems := []*sim.System{nominal}
	for i := 1; i < n; i++ {
		systems = append(systems, laterPhase(nominal, float64(i)/float64(n)))
	}
	return systems
}

// laterPhase returns a system whose rf is ahead by a share of its period.
func laterPhase(s *sim.System, share float64) *sim.System {
	t := *s
	t.Phase += 2 * math.Pi * share
	return &t
}

// problem asks for ions that keep to their path and are cold at so many phases of the rf, and for anything else.
func (s *setup) problem(phases int, soft ...correct.Block) *correct.Problem {
	p := &correct.Problem{Space: s.space, Stiff: append(block.Mean(atPhases(s.nominal, phases), 1), s.path), Soft: soft}
	for i := 0; i < phases && s.tolerated != nil; i++ {
		p.Stiff[i] = block.Displacement{Flight: p.Stiff[i].(block.Flight)}
	}
	if s.job.Move.NullCurvature {
		p.Confine = block.NullCurvature(s.nominal, s.space.Channels)
	}
	return p
}

// reporter returns a function that tells Options.Progress of a stage's quanta.
func (s *setup) reporter(name StageName) func(nbar float64) {
	return func(nbar float64) {
		if s.options.Progress != nil {
			s.options.Progress(Stage{name, nbar})
		}
	}
}
