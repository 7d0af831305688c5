package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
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
	// Modes lists the modes, from 1 for the lowest, whose quanta are summed in each measurement; default all three.
	Modes           []int   `toml:"modes"`
	Goal            float64 `toml:"goal"`             // in quanta; default the job's MaxQuanta
	MaxMeasurements int     `toml:"max_measurements"` // default 60
	Noise           Noise   `toml:"noise"`            // default 10% plus 0.02 quanta
}

// maxTuneMeasurements bounds a tuning, which gains nothing from so many.
const maxTuneMeasurements = 1000

// complete returns the options with their defaults filled in.
func (o Options) complete(job *protocol.Job) (Options, error) {
	if o.Modes = slices.Compact(slices.Sorted(slices.Values(o.Modes))); o.Modes == nil {
		o.Modes = []int{1, 2, 3}
	}
	o.Goal, o.MaxMeasurements, o.Noise = cmp.Or(o.Goal, job.Move.Ceiling()), cmp.Or(o.MaxMeasurements, 60), cmp.Or(o.Noise, Noise{0.1, 0.02})
	switch {
	case o.Modes[0] < 1 || o.Modes[len(o.Modes)-1] > 3:
		return o, input.Errorf("", 0, "the modes are numbered 1, 2 and 3, not %v", o.Modes)
	case !(o.Goal > 0 && o.Goal < maxTuneQuanta):
		return o, input.Errorf("", 0, "the goal must be a positive number of quanta, not %g", o.Goal)
	case o.MaxMeasurements < 1 || o.MaxMeasurements > maxTuneMeasurements:
		return o, input.Errorf("", 0, "a tuning takes from 1 to %d measurements, not %d", maxTuneMeasurements, o.MaxMeasurements)
	case !(o.Noise.Relative >= 0 && o.Noise.Relative < 1) || !(o.Noise.Absolute >= 1e-6 && o.Noise.Absolute < maxTuneQuanta):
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

// maxTuneQuanta is far beyond any thermometry.
const maxTuneQuanta = 1e7

func (r Reading) validate(noise Noise) error {
	switch {
	case !(r.Sigma >= 0 && r.Sigma < maxTuneQuanta):
		return input.Errorf("", 0, "a sigma of %g quanta is not a standard deviation", r.Sigma)
	case !(r.Quanta < maxTuneQuanta) || r.Quanta < -10*max(r.Sigma, noise.Absolute):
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
	// Floor says that no displacement is left to remove, yet the quanta stay
	// above the goal: they are thermal, squeezing, or in a mode out of reach.
	Floor Outcome = "floor"
	Spent Outcome = "spent" // MaxMeasurements were not enough
)

// tuneRecord is a waveform that was measured.
type tuneRecord struct {
	Push    []float64 `toml:"push"`
	Reading Reading   `toml:"reading"`
}

// tuneMove is what to do next.
type tuneMove struct {
	outcome       Outcome
	aim           []float64 // the push to measure next, or the best one once the tuning is over
	quanta, sigma float64   // expected at the best push
}

var errTuneLost = errors.New("the ion was lost in the first measurement; tuning needs a waveform that keeps it, so fit the trap first")

// nextTuneMove decides, from the records alone, whether to stop and what to measure if not.
func nextTuneMove(dim int, records []tuneRecord, o Options) (tuneMove, error) {
	if len(records) == 0 {
		return tuneMove{outcome: Measuring, aim: make([]float64, dim)}, nil
	}
	var samples []tuneSample
	caution := 1.0
	for _, r := range records {
		if r.Reading.Lost {
			caution /= 2
		} else {
			samples, caution = append(samples, tuneSample{r.Push, r.Reading.Quanta, r.Reading.Sigma}), min(1, 1.1*caution)
		}
	}
	if records[0].Reading.Lost {
		return tuneMove{}, errTuneLost
	}
	if first := samples[0]; len(records) == 1 {
		if sigma := first.uncertainty(o.Noise); first.quanta+2*sigma < o.Goal {
			return tuneMove{Reached, first.push, max(0, first.quanta), sigma}, nil
		}
	}
	bowl, err := newTuneBowl(samples, o.Noise)
	if err != nil {
		return tuneMove{}, err
	}
	move := tuneMove{outcome: Measuring, aim: bowl.bottom}
	move.quanta, move.sigma = bowl.expected(bowl.bottom)
	// A verdict needs a reading at the bottom itself, and one that bears the fit out.
	last := records[len(records)-1].Reading
	offBottom := floats.Distance(records[len(records)-1].Push, bowl.bottom, 2)
	atBottom := !last.Lost && offBottom*offBottom < max(o.Goal, move.quanta)/4
	located := bowl.removable() < max(o.Goal/3, 0.03*move.quanta)
	ceiling := func(s tuneSample) float64 { return s.quanta + 3*s.uncertainty(o.Noise) }
	rising := slices.SortedStableFunc(slices.Values(samples), func(a, b tuneSample) int { return cmp.Compare(ceiling(a), ceiling(b)) })
	// One low reading may be a fluke. Two below the fitted bottom, or the first, show that the trap is no parabola.
	best, belied := rising[0], min(ceiling(rising[min(1, len(rising)-1)]), ceiling(samples[0])) < move.quanta-2*move.sigma
	switch confirmed := atBottom && last.Quanta < move.quanta+2*cmp.Or(last.Sigma, o.Noise.sigma(move.quanta)); {
	case located && confirmed && move.quanta+2*move.sigma < o.Goal:
		move.outcome = Reached
	case located && confirmed && move.quanta-2*move.sigma > o.Goal && bowl.removable() < 0.1*move.quanta && !belied:
		move.outcome = Floor
	case len(records) >= o.MaxMeasurements:
		// An unfinished fit is a worse bet than a waveform that was measured.
		if move.outcome = Spent; belied || !located && ceiling(best) < move.quanta+2*move.sigma {
			move.aim, move.quanta, move.sigma = best.push, max(0, best.quanta), best.uncertainty(o.Noise)
		}
	case !located || atBottom:
		if move.aim = bowl.probe(caution); last.Lost { // the fit has not changed, and may itself be the trouble
			safe := samples[len(samples)-1].push
			floats.AddScaledTo(move.aim, safe, caution, floats.SubTo(move.aim, move.aim, safe))
		}
	}
	return move, nil
}

// tuneKnobs turns pushes into waveforms.
type tuneKnobs struct {
	nudger *protocol.Nudger
	modes  []int // from 1
}

// newTuneKnobs keeps, of the measured modes, those that the job's electrodes can push either way.
func newTuneKnobs(ctx context.Context, job *protocol.Job, w *dac.Waveform, modes []int) (k *tuneKnobs, warnings []string, err error) {
	const (
		faithful = 0.3 // the error that a unit push may have
		dearest  = 40  // the volts that it may take, over those of the easiest mode
	)
	k = &tuneKnobs{}
	if k.nudger, err = protocol.NewNudger(ctx, job, w); err != nil {
		return nil, nil, err
	}
	still, made, err := k.nudger.Nudge([3]complex128{})
	if err != nil {
		return nil, nil, err
	}
	if off := tuneDistance(made, [3]complex128{}); off > faithful {
		return nil, nil, fmt.Errorf("the DAC cannot play this waveform closely enough to tune it: the nearest that it can differs by %.3g quanta; make one with generate", off*off)
	}
	volts, cheapest := make([]float64, len(modes)), math.Inf(1) // that a unit push takes; infinite if it fails
	for i, mode := range modes {
		for _, turn := range []float64{0, 1, 2} {
			var shift [3]complex128
			shift[mode-1] = cmplx.Rect(1, 2*math.Pi*turn/3)
			pushed, made, err := k.nudger.Nudge(shift)
			if err != nil {
				return nil, nil, err
			}
			if volts[i] = max(volts[i], floats.Distance(pushed.Volts, still.Volts, 2)); tuneDistance(made, shift) > faithful {
				volts[i] = math.Inf(1)
			}
		}
		cheapest = min(cheapest, volts[i])
	}
	for i, mode := range modes {
		switch {
		case math.IsInf(volts[i], 1):
			warnings = append(warnings, fmt.Sprintf("mode %d is not tuned: within the job's wiring and codes, the electrodes cannot push it alone", mode))
		case volts[i] > dearest*cheapest:
			warnings = append(warnings, fmt.Sprintf(
				"mode %d is not tuned: the electrodes move it %.0f times more weakly than another, which any push would heat; if it is hot, measure and tune it by itself",
				mode, volts[i]/cheapest))
		default:
			k.modes = append(k.modes, mode)
		}
	}
	if k.modes == nil {
		return nil, nil, errors.New("within the job's wiring and codes, the electrodes cannot push any of the measured modes")
	}
	return k, warnings, nil
}

func tuneDistance(a, b [3]complex128) float64 {
	return math.Hypot(cmplx.Abs(a[0]-b[0]), math.Hypot(cmplx.Abs(a[1]-b[1]), cmplx.Abs(a[2]-b[2])))
}

func (k *tuneKnobs) dim() int { return 2 * len(k.modes) }

// turn returns the waveform for a push, and the push that its codes really make.
func (k *tuneKnobs) turn(aim []float64) (*dac.Waveform, []float64, error) {
	var shift [3]complex128
	for i, mode := range k.modes {
		shift[mode-1] = complex(aim[2*i], aim[2*i+1])
	}
	w, made, err := k.nudger.Nudge(shift)
	var push []float64
	for _, mode := range k.modes {
		push = append(push, real(made[mode-1]), imag(made[mode-1]))
	}
	return w, push, err
}
