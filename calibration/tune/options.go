package tune

import (
	"cmp"
	"slices"

	"ionglide/internal/input"
	"ionglide/protocol"
)

// Noise is the standard deviation of a measurement of n quanta: Relative n + Absolute.
type Noise struct {
	Relative float64 `toml:"relative" json:"relative"`
	Absolute float64 `toml:"absolute" json:"absolute"`
}

func (n Noise) sigma(quanta float64) float64 { return n.Relative*max(0, quanta) + n.Absolute }

// Options says what is measured and when to stop. Zero takes the default.
type Options struct {
	// Modes lists the modes, from 1 for the lowest, whose quanta are summed in each measurement; default all.
	Modes           []int   `toml:"modes"`
	Goal            float64 `toml:"goal"`             // in quanta; default the job's MaxQuanta
	MaxMeasurements int     `toml:"max_measurements"` // default 20 for each knob, and at least 60
	Noise           Noise   `toml:"noise"`            // default 10% plus 0.02 quanta
	// Pseudopotential works the changes out in the pseudopotential, not in the full rf.
	Pseudopotential bool `toml:"-"`
}

// maxMeasurements bounds a tuning, which gains nothing from so many.
const maxMeasurements = 1000

// complete returns the options with their defaults filled in.
func (o Options) complete(job *protocol.Job) (Options, error) {
	modes := 3 * max(1, len(job.System().Ions))
	if o.Modes = slices.Compact(slices.Sorted(slices.Values(o.Modes))); o.Modes == nil {
		for m := range modes {
			o.Modes = append(o.Modes, m+1)
		}
	}
	o.Goal, o.Noise = cmp.Or(o.Goal, job.Move.Ceiling()), cmp.Or(o.Noise, Noise{0.1, 0.02})
	switch {
	case o.Modes[0] < 1 || o.Modes[len(o.Modes)-1] > modes:
		return o, input.Errorf("", 0, "the modes are numbered from 1 to %d, not %v", modes, o.Modes)
	case !(o.Goal > 0 && o.Goal < maxQuanta):
		return o, input.Errorf("", 0, "the goal must be a positive number of quanta, not %g", o.Goal)
	case o.MaxMeasurements < 0 || o.MaxMeasurements > maxMeasurements:
		return o, input.Errorf("", 0, "a tuning takes from 1 to %d measurements, not %d", maxMeasurements, o.MaxMeasurements)
	case !(o.Noise.Relative >= 0 && o.Noise.Relative < 1) || !(o.Noise.Absolute >= 1e-6 && o.Noise.Absolute < maxQuanta):
		return o, input.Errorf("", 0, "the noise needs a relative part from 0 to below 1 and an absolute part of at least 1e-6 quanta, not %g and %g",
			o.Noise.Relative, o.Noise.Absolute)
	}
	return o, nil
}

// Reading is what the lab measured after a waveform.
type Reading struct {
	Quanta float64 `toml:"quanta" json:"quanta"`                  // noise may make it slightly negative
	Sigma  float64 `toml:"sigma,omitzero" json:"sigma,omitempty"` // 0 follows the tuning's Noise
	Lost   bool    `toml:"lost,omitempty" json:"lost,omitempty"`  // the ion was lost, or too hot to measure
}

// maxQuanta is far beyond any thermometry.
const maxQuanta = 1e7

func (r Reading) validate(noise Noise) error {
	switch {
	case !(r.Sigma >= 0 && r.Sigma < maxQuanta):
		return input.Errorf("", 0, "a sigma of %g quanta is not a standard deviation", r.Sigma)
	case !(r.Quanta < maxQuanta) || r.Quanta < -10*max(r.Sigma, noise.Absolute):
		return input.Errorf("", 0, "%g is not a number of quanta; noise can take a reading only a few sigmas below zero", r.Quanta)
	}
	return nil
}

// Outcome says whether a tuning goes on, and if not, why.
type Outcome string

// The outcomes.
const (
	Measuring Outcome = "measuring" // it waits for the next reading
	Reached   Outcome = "reached"   // the quanta are below the goal
	// Floor says that the knobs have nothing left to remove, yet the quanta stay
	// above the goal: they are thermal, or out of the electrodes' reach.
	Floor Outcome = "floor"
	Spent Outcome = "spent" // MaxMeasurements were not enough
)
