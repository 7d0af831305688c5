package tune

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// record is a waveform that was measured. Its push has the knobs that were in use by then.
type record struct {
	Push    []float64 `toml:"push"`
	Reading Reading   `toml:"reading"`
}

// decision is what to do next.
type decision struct {
	outcome       Outcome
	aim           []float64 // the push to measure next, or the best one once the tuning is over
	quanta, sigma float64   // expected at the best push
}

var errLost = errors.New("the ion was lost in the first measurement; tuning needs a waveform that keeps it, so fit the trap first")

// decide says, from the records alone, whether to stop and what to measure if not.
// It begins with the first knobs, and brings in one of the reserve whenever they leave too much.
func decide(k layout, records []record, o Options) (decision, error) {
	switch {
	case len(records) == 0:
		return decision{outcome: Measuring, aim: make([]float64, 2*len(k.first))}, nil
	case records[0].Reading.Lost:
		return decision{}, errLost
	}
	start := samplesOf(records[:1], 2*len(k.first))[0]
	if sigma := start.uncertainty(o.Noise); len(records) == 1 && start.quanta+2*sigma < o.Goal {
		return decision{Reached, start.push, max(0, start.quanta), sigma}, nil
	}
	size := o.Noise.Absolute
	for _, r := range records[:min(3, len(records))] { // one reading may be low by chance
		size = max(size, r.Reading.Quanta)
	}
	axes := axesOf(k.first, size)
	for reserve, since := k.reserve, 0; ; reserve = reserve[1:] {
		before := slices.IndexFunc(records, func(r record) bool { return len(r.Push) > len(axes) })
		if before < 0 {
			d, err := decideAmong(axes, records, o, len(reserve) > 0, since)
			if err != nil || d.outcome != Floor || len(reserve) == 0 || len(records) >= o.MaxMeasurements {
				return d, err
			}
			before = len(records)
		}
		// The next knob's two axes can hold no more than the others have left.
		fit, err := fitQuadratic(samplesOf(records[:before], len(axes)), axes, o.Noise)
		if err != nil {
			return decision{}, err
		}
		left, _ := fit.expected(fit.minimum)
		for i, at := range fit.minimum {
			axes[i].centre = at
		}
		axes, since = append(axes, axesOf(reserve[:1], left/2)...), len(records)-before
	}
}

// samplesOf returns the records in which the ion was kept, with pushes of the given length.
func samplesOf(records []record, dim int) (samples []sample) {
	for _, r := range records {
		if !r.Reading.Lost {
			samples = append(samples, sample{padded(r.Push, dim), r.Reading.Quanta, r.Reading.Sigma})
		}
	}
	return samples
}

func padded(push []float64, dim int) []float64 {
	return slices.Concat(push, make([]float64, dim-len(push)))
}

// caution returns the share of its usual length that a probe takes: half after each
// lost ion, and slowly more again.
func caution(records []record) float64 {
	const recovery = 1.1 // a reading; seven good ones undo one loss
	share := 1.0
	for _, r := range records {
		if share = min(1, recovery*share); r.Reading.Lost {
			share /= 2 * recovery
		}
	}
	return share
}

// decideAmong is decide for given axes. hasty says that a floor only brings in more knobs, so it need not be sure.
// The last knob came in so many records ago.
func decideAmong(axes []axis, records []record, o Options, hasty bool, since int) (decision, error) {
	const (
		// The minimum is located once its uncertainty costs a third of the goal, or this share of what is left there.
		precise, rough = 0.03, 0.1
		sure           = 2   // sigmas that a verdict needs
		surer          = 2.5 // for success, which is looked for after every reading and so comes by chance more often
	)
	samples := samplesOf(records, len(axes))
	fit, err := fitQuadratic(samples, axes, o.Noise)
	if err != nil {
		return decision{}, err
	}
	d := decision{outcome: Measuring, aim: fit.minimum}
	d.quanta, d.sigma = fit.expected(fit.minimum)
	located := fit.removable() < max(o.Goal/3, precise*d.quanta) || hasty && fit.removable() < rough*d.quanta
	if axes[len(axes)-1].squeezing && d.quanta > o.Goal && since < 2*len(axes)+2 {
		located = false // the fit cannot yet know how squeezing displaces, and may take that for a floor
	}
	// A verdict needs a reading at the minimum itself, and one that bears the fit out.
	last := records[len(records)-1]
	atMinimum := !last.Reading.Lost && math.Pow(floats.Distance(padded(last.Push, len(axes)), fit.minimum, 2), 2) < max(o.Goal, d.quanta)/4
	confirmed := located && atMinimum && last.Reading.Quanta < d.quanta+sure*cmp.Or(last.Reading.Sigma, o.Noise.sigma(d.quanta))
	ceiling := func(s sample) float64 { return s.quanta + 3*s.uncertainty(o.Noise) }
	rising := slices.SortedStableFunc(slices.Values(samples), func(a, b sample) int { return cmp.Compare(ceiling(a), ceiling(b)) })
	// One low reading may be a fluke. Two below the fitted minimum, or the first, show that the trap is no parabola.
	best, contradicted := rising[0], min(ceiling(rising[min(1, len(rising)-1)]), ceiling(samples[0])) < d.quanta-sure*d.sigma
	switch {
	case confirmed && d.quanta+surer*d.sigma < o.Goal:
		d.outcome = Reached
	case confirmed && d.quanta-sure*d.sigma > o.Goal && fit.removable() < rough*d.quanta && !contradicted:
		d.outcome = Floor
	case len(records) >= o.MaxMeasurements:
		// An unfinished fit is a worse bet than a waveform that was measured.
		if d.outcome = Spent; contradicted || !located && ceiling(best) < d.quanta+sure*d.sigma {
			d.aim, d.quanta, d.sigma = best.push, max(0, best.quanta), best.uncertainty(o.Noise)
		}
	case !located || atMinimum:
		share := caution(records)
		if d.aim = fit.probe(share); last.Reading.Lost { // the fit has not changed, and may itself be the trouble
			safe := samples[len(samples)-1].push
			floats.AddScaledTo(d.aim, safe, share, floats.SubTo(d.aim, d.aim, safe))
		}
	}
	return d, nil
}
