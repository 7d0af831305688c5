package tune

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/optimize"

	"ionglide/calibration/internal/uncalibrated"
	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/protocol"
	"ionglide/sim"
)

// RehearsalOptions sets up a simulated lab. Zero takes the default.
type RehearsalOptions struct {
	Tune Options // its Noise is also the simulated lab's
	Seed uint64  // of the hidden errors and the noise
	// Start is the quanta that the hidden errors add to the waveform's own; default 10.
	Start float64
	// NelderMead is the most measurements that a blind search gets on the same
	// problem, for comparison; 0 leaves it out.
	NelderMead int
}

// Rehearsal is how a tuning went against a simulated trap.
type Rehearsal struct {
	Seed     uint64        `json:"seed"`
	Hidden   sim.Deviation `json:"-"`
	Outcome  Outcome       `json:"outcome"`
	Readings []Reading     `json:"readings"`
	// Start and Final are the true quanta, in the measured modes, before and after.
	Start    float64       `json:"start_quanta"`
	Final    float64       `json:"final_quanta"`
	Waveform *dac.Waveform `json:"-"` // the tuned one
	// NelderMead is the number of measurements after which the blind search's
	// best waveform was first truly below the goal, or 0 if it never was.
	// NelderMeadFinal is the true quanta of its best waveform when it ended.
	NelderMead      int      `json:"nelder_mead_measurements"`
	NelderMeadFinal float64  `json:"nelder_mead_final_quanta"`
	Warnings        []string `json:"warnings"`
}

// Rehearse tunes w against a simulated trap with hidden errors in each
// electrode's gain, the stray field, the rf amplitude and the filter. The tuning
// sees only the noisy quanta. It writes no file.
func Rehearse(ctx context.Context, job *protocol.Job, w *dac.Waveform, options RehearsalOptions) (*Rehearsal, error) {
	tune, err := options.Tune.complete(job)
	start := cmp.Or(options.Start, 10) // what a fitted trap leaves after a fast move
	switch {
	case err != nil:
		return nil, err
	case !(start > 0 && start <= 1e5):
		return nil, input.Errorf("", 0, "a rehearsal starts from above 0 and at most 1e5 quanta, not %g", start)
	case options.NelderMead < 0:
		return nil, input.Errorf("", 0, "the blind search cannot have %d measurements", options.NelderMead)
	}
	own := *job
	own.Pseudopotential, job = job.Pseudopotential || tune.Pseudopotential, &own
	r, lab := &Rehearsal{Seed: options.Seed}, &simulatedLab{job: job, options: tune}
	var warnings []string
	if lab.knobs, warnings, err = newKnobs(ctx, job, w, tune); err != nil {
		return nil, err
	}
	tune.MaxMeasurements = cmp.Or(tune.MaxMeasurements, lab.knobs.budget())
	r.Warnings = append([]string{}, warnings...)
	if r.Start, err = lab.hide(w, options.Seed, start); err != nil {
		return nil, err
	}
	r.Hidden, lab.random = lab.hidden, rand.New(rand.NewPCG(options.Seed, 1))
	var records []record
	for r.Outcome = Measuring; r.Outcome == Measuring; {
		move, err := decide(lab.knobs.layout, records, tune)
		if err != nil {
			return nil, err
		}
		shot, err := lab.measure(move.aim)
		if err != nil {
			return nil, err
		}
		if r.Outcome, r.Final, r.Waveform = move.outcome, shot.truth, shot.wave; r.Outcome == Measuring {
			records, r.Readings = append(records, shot.record), append(r.Readings, shot.Reading)
		}
	}
	if options.NelderMead > 0 {
		lab.random = rand.New(rand.NewPCG(options.Seed, 2))
		r.NelderMead, r.NelderMeadFinal, err = lab.nelderMead(options.NelderMead)
	}
	return r, err
}

// simulatedLab measures waveforms in a trap that differs from the job's.
type simulatedLab struct {
	job     *protocol.Job
	options Options
	knobs   *knobs
	hidden  sim.Deviation
	random  *rand.Rand
}

// quanta returns the true quanta in the measured modes, in the mean over the rf's phase; maxQuanta if the ion is lost.
func (l *simulatedLab) quanta(w *dac.Waveform) (float64, error) {
	played, err := dac.NewSimulated(l.job.DAC).Play(w)
	if err != nil {
		return 0, err
	}
	_, result, err := l.knobs.nudger.Play(played, l.hidden)
	if sim.IsLoss(err) {
		return maxQuanta, nil
	} else if err != nil {
		return 0, err
	}
	sum := 0.0
	for _, mode := range l.options.Modes {
		sum += result.AllModes()[mode-1].Nbar()
	}
	return min(sum, maxQuanta), nil
}

// hide draws the errors of an uncalibrated trap, and scales them down until they add about the given quanta.
func (l *simulatedLab) hide(w *dac.Waveform, seed uint64, added float64) (quanta float64, err error) {
	const (
		passes = 8    // the quanta grow about as the square of the scale, so three or four do
		near   = 0.02 // relative
	)
	own, err := l.quanta(w)
	scale := 0.01 // at which any ion is kept
	for pass := 0; pass < passes && err == nil; pass++ {
		l.hidden = uncalibrated.Draw(rand.New(rand.NewPCG(seed, 0)), len(w.Names), scale)
		if _, err := l.job.System().With(l.hidden).Crystal(w.Row(0)); errors.Is(err, sim.ErrUnstable) {
			l.hidden.RFAmplitude *= -1 // a lab that has an ion is on the stable side
		}
		quanta, err = l.quanta(w)
		ratio := added / max(quanta-own, added/100)
		if math.Abs(ratio-1) < near || scale == 1 && ratio > 1 {
			break
		}
		scale = min(1, scale*math.Sqrt(ratio))
	}
	return quanta, err
}

// simulatedShot is a measurement, with the truth behind it.
type simulatedShot struct {
	record
	wave  *dac.Waveform
	truth float64
}

func (l *simulatedLab) measure(aim []float64) (s simulatedShot, err error) {
	if s.wave, s.Push, err = l.knobs.turn(aim); err != nil {
		return s, err
	}
	s.truth, err = l.quanta(s.wave)
	s.Reading.Quanta = s.truth + l.options.Noise.sigma(s.truth)*l.random.NormFloat64()
	if s.truth == maxQuanta {
		s.Reading = Reading{Lost: true}
	}
	return s, err
}

// nelderMead searches the same pushes without the model's parabola.
//
// It gets every advantage that a lab could give it: a first simplex as large as
// the motion, and a fresh one about its best point every so often, since noise
// collapses a simplex. It is also stopped the moment that its best waveform is
// truly cold, which it could not know itself.
func (l *simulatedLab) nelderMead(most int) (count int, final float64, err error) {
	best, done := make([]float64, 2*len(l.knobs.first)), false
	for count < most && !done && err == nil {
		least := math.Inf(1)
		measure := func(x []float64) float64 {
			if count >= most || done || err != nil {
				return least
			}
			var shot simulatedShot
			shot, err = l.measure(x)
			if count++; shot.Reading.Lost {
				return maxQuanta
			}
			if shot.Reading.Quanta < least {
				least, best, final = shot.Reading.Quanta, slices.Clone(x), shot.truth
				done = final < l.options.Goal
			}
			return shot.Reading.Quanta
		}
		first := measure(best)
		_, failure := optimize.Minimize(optimize.Problem{Func: measure}, best,
			&optimize.Settings{InitValues: &optimize.Location{F: first}, FuncEvaluations: 5 * len(best)},
			&optimize.NelderMead{SimplexSize: math.Sqrt(max(first, l.options.Goal))})
		err = cmp.Or(err, failure)
	}
	if !done {
		count = 0
	}
	return count, final, err
}
