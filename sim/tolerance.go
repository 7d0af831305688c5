package sim

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync/atomic"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
	"ionglide/internal/progress"
)

// Source is a kind of error: a field of Deviation.
type Source string

// The sources of error that have tolerances. Stray fields are in V/m, and the rest are relative.
const (
	SharedGain    Source = "gain"
	ElectrodeGain Source = "electrode_gain"
	StrayFieldX   Source = "stray_field_x"
	StrayFieldY   Source = "stray_field_y"
	StrayFieldZ   Source = "stray_field_z"
	RFAmplitude   Source = "rf_amplitude"
	FilterCutoff  Source = "cutoff"
)

var straySources = []Source{StrayFieldX, StrayFieldY, StrayFieldZ}

// Relative reports whether errors from s are fractions, as opposed to having a Unit.
func (s Source) Relative() bool { return s.Unit() == "" }

// Trial is a run with one error. Nbar is +Inf if the ion is lost, or the first row holds none.
type Trial struct{ Error, Nbar float64 }

// Tolerance is how a waveform answers to one source of error on its own.
type Tolerance struct {
	Source    Source
	Electrode string // for ElectrodeGain
	// Low < 0 < High are the errors nearest to zero at which the quanta were
	// found to pass the limit, to about 1%. They are infinite where the ion
	// is under the limit as far as Curve goes.
	Low, High float64
	// Curve holds trials in ascending order of error, with both signs and zero:
	// from 1e-5 to 0.1, or from 0.1 V/m to 1000 V/m.
	Curve []Trial
}

// Size returns the largest error that is tolerated with either sign.
func (t Tolerance) Size() float64 { return min(-t.Low, t.High) }

// Tolerances says how well a system must be known for a waveform to work.
type Tolerances struct {
	Nbar  float64 // without any error
	Limit float64 // the quanta at which the tolerances were taken
	// Common holds the shared gain, the three stray fields, and then the rf
	// amplitude and the cut-off if the system has rf and a filter.
	Common []Tolerance
	// Electrodes holds the gains of single electrodes, the least tolerant first.
	Electrodes []Tolerance
	// GainScatter is the standard deviation of independent errors in all the
	// electrodes' gains at which the mean quanta reach Limit, taking quanta to
	// be quadratic in the errors. It is +Inf if the gains do not matter.
	GainScatter float64
	// Estimated is set if ToleranceOptions.Estimate took effect.
	Estimated bool
}

// ToleranceOptions are the settings of System.Tolerances.
type ToleranceOptions struct {
	// Limit is the number of quanta that is too many. For a waveform that
	// leaves as many without any error, twice what it leaves is used.
	Limit float64
	// Quick keeps only the three least tolerant electrodes, and puts one trial
	// in each decade of a curve in place of two.
	Quick bool
	// Estimate lets a flight that is long, or has several ions, take a few
	// simulations in place of hundreds. The first order then ranks the electrodes
	// and guesses each bound, which is simulated to within 5%; for the longest
	// flights to about 30%. A curve is the parabola through that run. It implies Quick.
	Estimate bool
}

const quickElectrodes = 3

// Tolerances plays w with each source of error in turn, on all cores. It
// fails as Run does if the ion is lost without any error.
func (s System) Tolerances(ctx context.Context, w *dac.Waveform, opts ToleranceOptions) (*Tolerances, error) {
	if !(opts.Limit > 0) || math.IsInf(opts.Limit, 0) {
		return nil, input.Errorf("", 0, "the limit for tolerances must be a positive number of quanta, not %g", opts.Limit)
	}
	nominal, err := s.RecordContext(ctx, w)
	if err != nil {
		return nil, err
	}
	t := &Tolerances{Nbar: nominal.Nbar, Limit: opts.Limit}
	if t.Nbar >= t.Limit {
		t.Limit = 2 * t.Nbar
	}
	b := bench{ctx: ctx, system: s, wave: w, nominal: t.Nbar, limit: t.Limit, quick: opts.Quick || opts.Estimate, work: nominal.Work()}
	var all []Tolerance
	if t.Estimated = opts.Estimate && b.tooLong(); t.Estimated {
		all, t.GainScatter, err = b.estimate(nominal)
	} else {
		all, t.GainScatter, err = b.simulate()
	}
	if err != nil {
		return nil, err
	}
	common := len(s.sources())
	t.Common, t.Electrodes = all[:common:common], all[common:]
	slices.SortStableFunc(t.Electrodes, func(a, b Tolerance) int { return cmp.Compare(a.Size(), b.Size()) })
	return t, nil
}

// simulate returns the common tolerances, those of the electrodes, and Tolerances.GainScatter.
func (b *bench) simulate() (all []Tolerance, scatter float64, err error) {
	for _, source := range b.system.sources() {
		all = append(all, Tolerance{Source: source})
	}
	ranked, scatter, err := b.rankElectrodes()
	if err != nil {
		return nil, 0, err
	}
	if b.quick {
		ranked = ranked[:min(len(ranked), quickElectrodes)]
	}
	all = append(all, ranked...)
	return all, scatter, b.explore(all)
}

// sources lists the errors that s can have, other than single electrodes' gains.
func (s System) sources() []Source {
	all := slices.Concat([]Source{SharedGain}, straySources, []Source{RFAmplitude, FilterCutoff})
	return slices.DeleteFunc(all, func(source Source) bool {
		matters := errorKinds[source].matters
		return matters != nil && !matters(s)
	})
}

// quantaWith plays w with an error. An ion that is lost, or never held, has infinitely many.
func (s System) quantaWith(ctx context.Context, w *dac.Waveform, d Deviation) (float64, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	r, err := s.With(d).run(progress.With(ctx, func(string, float64) {}), w) // the caller counts whole runs
	if IsLoss(err) {
		return math.Inf(1), nil
	}
	if err != nil {
		return 0, err
	}
	return r.Nbar, nil
}

// bench tries errors on one waveform.
type bench struct {
	ctx            context.Context
	system         System
	wave           *dac.Waveform
	nominal, limit float64
	quick          bool
	work           int // of one flight
}

// each does n pieces of work on all cores, and reports their progress.
func (b *bench) each(n int, do func(i int) error) error {
	return counted(b.ctx, "trying each error", n, do)
}

// counted is parallel.Each, reporting the share of the pieces that is done.
func counted(ctx context.Context, task string, n int, do func(i int) error) error {
	var done atomic.Int64
	return parallel.Each(n, func(i int) error {
		progress.Report(ctx, task, float64(done.Load())/float64(n))
		defer done.Add(1)
		return do(i)
	})
}

func (b *bench) try(t *Tolerance, size float64) (Trial, error) {
	var d Deviation
	errorKinds[t.Source].deviate(&d, size, slices.Index(b.wave.Names, t.Electrode), len(b.wave.Names))
	nbar, err := b.system.quantaWith(b.ctx, b.wave, d)
	return Trial{size, nbar}, err
}

// rankElectrodes orders the electrodes by a parabola through their quanta at
// small errors, and returns Tolerances.GainScatter from the same parabolas.
func (b *bench) rankElectrodes() ([]Tolerance, float64, error) {
	type parabola struct {
		Tolerance
		bend, reach float64
	}
	room := b.limit - b.nominal
	list := make([]parabola, len(b.wave.Names))
	err := b.each(len(list), func(e int) error {
		p := &list[e]
		p.Tolerance = Tolerance{Source: ElectrodeGain, Electrode: b.wave.Names[e]}
		const probe = 1e-4
		down, err := b.try(&p.Tolerance, -probe)
		if err != nil {
			return err
		}
		up, err := b.try(&p.Tolerance, probe)
		p.bend = max(0, (up.Nbar+down.Nbar-2*b.nominal)/(2*probe*probe))
		if !math.IsInf(p.bend, 1) {
			slope := math.Abs(up.Nbar-down.Nbar) / (2 * probe)
			p.reach = 2 * room / (slope + math.Sqrt(slope*slope+4*p.bend*room))
		}
		return err
	})
	slices.SortStableFunc(list, func(a, b parabola) int { return cmp.Compare(a.reach, b.reach) })
	ranked, bend := make([]Tolerance, len(list)), 0.0
	for e, p := range list {
		ranked[e] = p.Tolerance
		bend += p.bend
	}
	return ranked, math.Sqrt(room / bend), err
}

// ladder returns the sizes of error in a curve, in ascending order.
func (b *bench) ladder(source Source) []float64 {
	sizes := []float64{1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1}
	if !source.Relative() {
		sizes = []float64{0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000}
	}
	if b.quick {
		return []float64{sizes[0], sizes[2], sizes[4], sizes[6], sizes[8]}
	}
	return sizes
}

// explore fills in each tolerance's curve and bounds.
func (b *bench) explore(all []Tolerance) error {
	for i := range all {
		n := len(b.ladder(all[i].Source))
		all[i].Curve = make([]Trial, 2*n+1)
		all[i].Curve[n] = Trial{0, b.nominal}
	}
	return b.each(2*len(all), func(i int) error {
		t := &all[i/2]
		sign, bound := -1, &t.Low
		if i%2 == 1 {
			sign, bound = 1, &t.High
		}
		*bound = math.Inf(sign)
		zero := len(t.Curve) / 2
		for k, size := range b.ladder(t.Source) {
			trial, err := b.try(t, float64(sign)*size)
			t.Curve[zero+sign*(k+1)] = trial
			if err == nil && math.IsInf(*bound, 0) {
				*bound, err = b.firstCrossing(t, t.Curve[zero+sign*k], trial)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// firstCrossing returns the error nearest to zero at which the quanta pass the limit, from a trial that is
// under it to the next, or else infinity. An error that shifts a mode's phase makes them rise and fall,
// so it looks between the two wherever their rise with the square of the error would pass the limit.
func (b *bench) firstCrossing(t *Tolerance, under, next Trial) (float64, error) {
	const leastGrowth = 1.3
	for under.Error != 0 && under.Nbar > b.nominal {
		size := under.Error * max(leastGrowth, math.Sqrt((b.limit-b.nominal)/(under.Nbar-b.nominal)))
		if size/next.Error >= 1 {
			break
		}
		trial, err := b.try(t, size)
		if err != nil {
			return 0, err
		} else if trial.Nbar > b.limit {
			return b.crossing(t, under, trial)
		}
		under = trial
	}
	if next.Nbar > b.limit {
		return b.crossing(t, under, next)
	}
	return math.Inf(int(math.Copysign(1, next.Error))), nil
}

// crossing finds the error at which the quanta pass the limit, between a trial
// that is under it and one that is over. The added quanta are nearly always a
// power of the error, so it interpolates their logarithms, and bisects when
// that is impossible or slow.
func (b *bench) crossing(t *Tolerance, under, over Trial) (float64, error) {
	const precision = 0.005
	room := b.limit - b.nominal
	for pass := 0; pass < 60 && under.Error/over.Error < 1-precision; pass++ {
		low, high := (under.Nbar-b.nominal)/room, (over.Nbar-b.nominal)/room
		var size float64
		switch {
		case under.Error == 0:
			size = over.Error * max(0.01, min(0.7, 1/math.Sqrt(high)))
		case low > 0 && !math.IsInf(high, 1) && pass%3 != 2:
			size = under.Error * math.Pow(over.Error/under.Error, math.Log(low)/math.Log(low/high))
		default:
			size = under.Error * math.Sqrt(over.Error/under.Error)
		}
		trial, err := b.try(t, size)
		switch {
		case err != nil || math.Abs(trial.Nbar-b.limit) < precision*room:
			return size, err
		case trial.Nbar > b.limit:
			over = trial
		default:
			under = trial
		}
	}
	return (under.Error + over.Error) / 2, nil
}
