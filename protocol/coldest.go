package protocol

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"

	"ionglide/internal/input"
)

// Sweep is one duration that Coldest tried.
type Sweep struct {
	Duration float64
	Nbar     float64 // to expect in the lab; infinite if the move cannot be made
}

// Coldest returns the move with the fewest quanta to expect in the job's Lab, or
// without one in TypicalLab, and the durations that it tried in ascending order.
// Errors heat a short move and noise a long one. The job's duration is the first guess.
//
// It doubles or halves the duration until the quanta rise, and then narrows in.
// They are not smooth in the duration, so a slightly colder move can exist.
func Coldest(ctx context.Context, job *Job, options Options) (*Transport, []Sweep, error) {
	if options.Protocol != nil || options.Force {
		return nil, nil, input.Errorf("", 0, "the search for the coldest move can neither be forced nor play a given protocol")
	}
	if err := job.Validate(); err != nil {
		return nil, nil, err
	}
	if lab := job.expectedLab(); lab.Heating.Rate == 0 && lab.NoiseDensity == 0 {
		return nil, nil, input.KeyErrorf(job.Path, "lab.heating_rate", "is missing; without heating or noise_density a slower move is always colder")
	}
	s := &durationSearch{job: job, options: options, quanta: map[int]float64{}}
	if err := s.run(ctx); err != nil {
		return nil, nil, err
	}
	var sweep []Sweep
	for _, samples := range slices.Sorted(maps.Keys(s.quanta)) {
		sweep = append(sweep, Sweep{float64(samples) * job.DAC.Period, s.quanta[samples]})
	}
	if s.best == nil {
		return nil, sweep, s.refusal
	}
	if f, most := s.best.Forecast, job.Move.Ceiling(); job.Lab != nil && f.Nbar > most {
		return nil, sweep, labLimit(f, fmt.Sprintf("the coldest move takes %s, and with the errors and noise in [lab] %s with %.3g quanta on average, above move.max_quanta = %g",
			seconds(s.best.Duration), job.arrives(), f.Nbar, most))
	}
	return s.best, sweep, nil
}

// lasting returns the job with a move of so many samples.
func (j *Job) lasting(samples int) *Job {
	own := *j
	own.Move.Duration = float64(samples) * j.DAC.Period
	return &own
}

// durationSearch minimises the expected quanta over the number of samples.
type durationSearch struct {
	job     *Job
	options Options
	quanta  map[int]float64
	best    *Transport
	samples int   // of best
	refusal error // the first
}

func (s *durationSearch) run(ctx context.Context) error {
	const doublings = 8 // in either direction: a guess can be 250 times off
	guess := max(1, s.job.rows()-2)
	if _, err := s.try(ctx, guess); err != nil {
		return err
	}
	for _, factor := range []float64{2, 0.5} {
		samples := float64(guess)
		for range doublings {
			samples *= factor
			better, err := s.try(ctx, int(math.Round(samples)))
			if err != nil {
				return err
			} else if !better && (s.best != nil || factor < 1) {
				break
			}
		}
		if s.samples != guess {
			break
		}
	}
	// The minimum is flat, so a fifth of the duration is near enough.
	for _, factor := range []float64{math.Sqrt2, math.Sqrt(math.Sqrt2)} {
		for _, f := range []float64{1 / factor, factor} {
			if better, err := s.try(ctx, int(math.Round(float64(s.samples)*f))); err != nil {
				return err
			} else if better {
				break
			}
		}
	}
	return nil
}

// try generates the move in so many samples, and reports whether it is the coldest yet.
func (s *durationSearch) try(ctx context.Context, samples int) (better bool, err error) {
	if _, tried := s.quanta[samples]; tried || samples < 1 {
		return false, nil
	}
	s.quanta[samples] = math.Inf(1)
	job := s.job.lasting(samples)
	t, err := generate(ctx, job, Options{anyForecast: true}, job.goal())
	_, limited := errors.AsType[*LimitError](err)
	if tooLong := len(s.quanta) > 1 && errors.Is(err, fs.ErrInvalid); limited || tooLong {
		s.refusal = cmp.Or(s.refusal, err)
		return false, nil
	} else if err != nil {
		return false, err
	}
	if s.quanta[samples] = t.Forecast.Nbar; s.best != nil && t.Forecast.Nbar >= s.best.Forecast.Nbar {
		return false, nil
	}
	if s.best, s.samples = t, samples; s.options.Progress != nil {
		s.options.Progress(Stage{StageCodes, t.Forecast.Nbar})
	}
	return true, nil
}
