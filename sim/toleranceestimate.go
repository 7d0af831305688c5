package sim

import (
	"cmp"
	"math"
	"slices"
)

// Work, as Flight.Work counts it, that ToleranceOptions.Estimate may spend.
const (
	exactWork    = 500_000   // on trying every error: about a second
	estimateWork = 1_500_000 // on checking the first order, though each error gets one run
)

// closeEnough is the share of the added quanta by which a run may miss the limit: 5% of the error.
const closeEnough = 0.1

// runsPerTolerance is about what the two curves and bounds of a quick tolerance take.
const runsPerTolerance = 16

// tooLong reports whether trying every error would take more than exactWork.
func (b *bench) tooLong() bool {
	return b.work*(2*len(b.wave.Names)+runsPerTolerance*(len(b.system.sources())+quickElectrodes)) > exactWork
}

// firstOrder is a tolerance whose error e adds slope e + bend e² quanta of displacement.
type firstOrder struct {
	Tolerance
	slope, bend float64
}

// reach returns the size of the error of one sign that adds room quanta.
func (p firstOrder) reach(sign, room float64) float64 {
	slope := sign * p.slope
	return 2 * room / (slope + math.Sqrt(slope*slope+4*p.bend*room))
}

// firstOrders follows the common errors, and then each electrode's gain, through the flight in one pass.
func (b *bench) firstOrders(f *Flight) ([]firstOrder, error) {
	var errors []Error
	for _, source := range b.system.sources() {
		errors = append(errors, Error{Source: source, Sigma: 1})
	}
	for _, name := range b.wave.Names {
		errors = append(errors, Error{ElectrodeGain, name, 1})
	}
	s, err := f.Sensitivity(b.ctx, errors)
	if err != nil {
		return nil, err
	}
	list, modes := make([]firstOrder, len(errors)), f.AllModes()
	for j, e := range errors {
		list[j].Tolerance = Tolerance{Source: e.Source, Electrode: e.Electrode}
		for m, shift := range s.Shifts[j*len(modes):][:len(modes)] {
			a := modes[m].Amplitude
			list[j].slope += 2 * (real(a)*real(shift) + imag(a)*imag(shift))
			list[j].bend += abs2(shift)
		}
	}
	return list, nil
}

// estimate returns the common tolerances, those of the least tolerant electrodes, and Tolerances.GainScatter.
func (b *bench) estimate(f *Flight) (all []Tolerance, scatter float64, err error) {
	list, err := b.firstOrders(f)
	if err != nil {
		return nil, 0, err
	}
	room, common, bend := b.limit-b.nominal, len(b.system.sources()), 0.0
	for _, p := range list[common:] {
		bend += p.bend
	}
	least := func(p firstOrder) float64 { return min(p.reach(-1, room), p.reach(1, room)) }
	slices.SortStableFunc(list[common:], func(a, b firstOrder) int { return cmp.Compare(least(a), least(b)) })
	list = list[:min(len(list), common+quickElectrodes)]

	const mostRuns = 5 // for one bound, which is then good to a few percent
	runs := min(mostRuns, estimateWork/(2*len(list)*b.work))
	all = make([]Tolerance, len(list))
	err = b.each(len(list), func(i int) error {
		p := &list[i]
		down, err := b.approach(&p.Tolerance, -p.reach(-1, room), max(1, runs))
		// Where runs are dear, and the first order proves right on one side, it is trusted on the other.
		up := Trial{p.reach(1, room), b.limit}
		if err == nil && !(runs == 0 && down.Error == -p.reach(-1, room) && math.Abs(down.Nbar-b.limit) < closeEnough*room) {
			up, err = b.approach(&p.Tolerance, up.Error, max(1, runs))
		}
		all[i] = b.throughTrials(p.Tolerance, down, up)
		return err
	})
	return all, math.Sqrt(room / bend), err
}

// approach simulates an error near the one that reaches the limit, from a guess
// and in so many runs. Those that lose an ion, or end far from the limit, do not count.
func (b *bench) approach(t *Tolerance, guess float64, runs int) (trial Trial, err error) {
	const (
		far         = 3 // times too many quanta or too few, from where a parabola is no guide
		mostRetries = 6
	)
	ladder, room := b.ladder(t.Source), b.limit-b.nominal
	largest := ladder[len(ladder)-1]
	// The quanta can rise and fall again below the largest error, so it is never the first.
	size, power, before := min(math.Abs(guess), largest/10), 2.0, Trial{}
	for retries := 0; runs > 0 && retries <= mostRetries; before = trial {
		if trial, err = b.try(t, math.Copysign(size, guess)); err != nil {
			return trial, err
		}
		added := (trial.Nbar - b.nominal) / room
		if math.Abs(added-1) < closeEnough || added < 1 && size == largest {
			break
		}
		if added > far || added < 1./far {
			retries++
		} else {
			runs--
		}
		// Beyond first order the quanta grow as a higher power of the error.
		if p := math.Log((trial.Nbar-b.nominal)/(before.Nbar-b.nominal)) / math.Log(trial.Error/before.Error); before.Error != 0 && p > 1 && p < 8 {
			power = p
		}
		size = min(largest, size*max(0.03, min(10, math.Pow(max(added, 0), -1/power))))
	}
	return trial, nil
}

// throughTrials fills in a tolerance from a parabola on each side, through one trial.
func (b *bench) throughTrials(t Tolerance, down, up Trial) Tolerance {
	ladder := b.ladder(t.Source)
	n := len(ladder)
	t.Curve = make([]Trial, 2*n+1)
	t.Curve[n] = Trial{0, b.nominal}
	side := func(sign int, trial Trial) (bound float64) {
		bend := max(0, trial.Nbar-b.nominal) / (trial.Error * trial.Error)
		for k, size := range ladder {
			t.Curve[n+sign*(k+1)] = Trial{float64(sign) * size, b.nominal + bend*size*size}
		}
		if bound = math.Sqrt((b.limit - b.nominal) / bend); bound > ladder[n-1] {
			return math.Inf(sign)
		}
		return float64(sign) * bound
	}
	t.Low, t.High = side(-1, down), side(1, up)
	return t
}
