package protocol

import (
	"context"
	"math"
	"math/cmplx"
	"slices"
	"strings"

	"gonum.org/v1/gonum/dsp/fourier"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

const (
	// cold is the number of quanta below which nothing is gained.
	cold = 1e-8
	// roundedCold is the number of quanta from rounding, or from the rf's phase, that is not worth cancelling further.
	roundedCold = 1e-6
	// patience bounds the work of the simulations spent on a job while its ions are
	// still too hot, so that one that cannot be met is refused within seconds.
	patience = 1_500_000
)

// enough is roundedCold, or less if the job asks for less. Where simulations are slow it is more: in a
// move of milliseconds, a ten-thousandth of what a typical trap's heating adds, and in a chain, in
// proportion to their time. In a plan that cancels errors, it is well below what those leave.
func (s *setup) enough() float64 {
	if s.tolerated != nil {
		return s.resolved() / 50
	}
	heating := TypicalLab().Heating.Rate * s.job.Move.Duration
	chain := max(1, math.Pow(float64(len(s.job.Ions))/2, 3))
	return min(max(roundedCold*chain, 1e-4*heating), s.job.Move.Ceiling()/10)
}

// corrected is a smooth waveform, with the problem that it solves.
type corrected struct {
	correct.Outcome
	problem *correct.Problem
	phases  int // of the rf, at which it is cold
}

// correctAndRound takes an attempt from its start to a verdict on its codes. A lost ion is a fault, not an error.
func (s *setup) correctAndRound(ctx context.Context, a attempt) (attempt, error) {
	start := correct.NewTrial(a.start)
	f, err := start.Flight(ctx, s.nominal)
	if err == nil {
		a.startFlight = f
		s.reporter(StageFilter)(f.Nbar)
		if !s.options.Force && f.Nbar > 1e3*s.job.Move.Ceiling() && s.job.longInResonance(a.start) {
			return a, s.job.blameResonance(a.start)
		}
		a.smooth, err = s.correctEveryPhase(ctx, start)
	}
	if a.work = a.smooth.Work; err == nil {
		p := a.smooth.problem
		if s.tolerated != nil {
			p = s.problem(a.smooth.phases, s.tolerated...)
		}
		a, err = s.round(ctx, a, p, s.enough())
	}
	if sim.IsLoss(err) {
		a.verdict, err = verdict{faults: []string{err.Error()}}, nil
	}
	return a, err
}

// round chooses the codes of an attempt's smooth waveform for a problem, and judges them.
func (s *setup) round(ctx context.Context, a attempt, p *correct.Problem, enough float64) (attempt, error) {
	t, err := p.Round(ctx, a.smooth.Outcome, enough)
	if err == nil {
		a.verdict, err = s.judge(ctx, t)
	}
	return a, err
}

// correctEveryPhase corrects roughly at one phase of the rf, and then fully at as many as matter.
func (s *setup) correctEveryPhase(ctx context.Context, t *correct.Trial) (corrected, error) {
	const (
		rough    = 1e-2 // times the ceiling: near enough to see how much the phase matters
		hopeless = 10   // times the ceiling, at which more phases cannot help
	)
	ceiling, goal := s.job.Move.Ceiling(), s.goal
	if s.job.anyPhase() {
		goal = max(goal, s.enough()) // each step costs many simulations
	}
	if !s.job.anyPhase() {
		return s.minimise(ctx, 1, t, goal, 0)
	}
	c, err := s.minimise(ctx, 1, t, max(goal, rough*ceiling), 0)
	if err != nil || c.Cost > hopeless*ceiling {
		return c, err
	}
	phases, err := s.phasesNeeded(ctx, c.Wave, 10*goal)
	if err != nil {
		return c, err
	}
	return s.minimise(ctx, phases, c.Trial, goal, c.Work)
}

// phasesNeeded returns at how many even phases of the rf a waveform, once rounded,
// must be cold for all the phases between to have no more than some quanta.
//
// The final state is a Fourier series in the phase, whose terms fall off with the
// powers of q/4. Cancelling it at 2k+1 phases cancels the harmonics up to k, and
// at most doubles the amplitude of each of the rest.
func (s *setup) phasesNeeded(ctx context.Context, smooth *dac.Waveform, quanta float64) (int, error) {
	rounded, err := s.space.Encoding.Encode(smooth, nil)
	if err != nil {
		return 0, err
	}
	flights, err := s.job.flyEveryPhase(ctx, correct.NewTrial(rounded), s.nominal)
	if sim.IsLoss(err) { // the rounding is too coarse, as the choice of codes will find
		return 1, nil
	} else if err != nil {
		return 0, err
	}
	n, residuals := len(flights), make([][]float64, len(flights))
	for i, f := range flights {
		residuals[i] = f.AllResiduals()
	}
	fft, series, power := fourier.NewFFT(n), make([]float64, n), make([]float64, n/2+1)
	for r := range residuals[0] {
		for i := range series {
			series[i] = residuals[i][r]
		}
		for k, c := range fft.Coefficients(nil, series) {
			power[k] += math.Pow(2*cmplx.Abs(c)/float64(n), 2)
		}
	}
	k := n / 2
	for left := 4 * power[k]; k > 0 && left < quanta; left += 4 * power[k] {
		k--
	}
	return min(2*k+1, n-1), nil
}

// minimise corrects at so many phases of the rf, after some work has been spent on the attempt.
func (s *setup) minimise(ctx context.Context, phases int, t *correct.Trial, goal float64, spent int) (corrected, error) {
	const steps = 8 // over which the cost must fall tenfold, once patience has run out
	ceiling, p := s.job.Move.Ceiling(), s.problem(phases)
	settings := correct.Settings{Goal: goal, Improved: s.reporter(StageCorrected)}
	if s.job.anyPhase() { // each step is then slow, and hard-won gains far below the ceiling only make a waveform fragile
		settings.Modest = ceiling / 100
	}
	settings.GiveUp = func(costs []float64, work int) bool {
		n, now := len(costs), costs[len(costs)-1]
		return n > 2 && now < settings.Modest && now > costs[n-3]/4 ||
			spent+work > s.patience && n > steps && now > costs[n-1-steps]/10 && (now > ceiling || now < ceiling/100)
	}
	o, err := p.Minimise(ctx, t, settings)
	o.Work += spent
	return corrected{o, p, phases}, err
}

// Correct changes a waveform from elsewhere as little as it can, so that the job's
// instrument plays it code for code and it leaves the ions cold. The first and
// last rows stay. If that cannot be done, the error is a *LimitError.
func Correct(ctx context.Context, job *Job, w *dac.Waveform, options Options) (*Playback, error) {
	s, err := job.setupFor(w, options)
	if err != nil {
		return nil, input.InFile(job.Path, err)
	}
	a, err := s.correctAndRound(ctx, attempt{start: s.space.Fit(w)})
	if err == nil {
		a, err = s.makeRobust(ctx, a)
	}
	if err != nil {
		return nil, err
	}
	if len(a.faults) > 0 && (!options.Force || a.lost()) {
		return nil, s.diagnose(ctx, a)
	}
	a.playback.Warnings = slices.Concat(a.faults, a.playback.Warnings)
	return a.playback, nil
}

// setupFor returns the setup in which a given waveform can be changed. Its wells and its length are taken as they are.
func (j *Job) setupFor(w *dac.Waveform, options Options) (*setup, error) {
	if err := j.Validate(); err != nil {
		return nil, err
	}
	played, err := j.DAC.Round(w)
	switch {
	case err != nil:
		return nil, err
	case !slices.Equal(w.Names, j.Trap.Names()):
		return nil, input.Errorf("", 0, "the waveform drives %q, but the trap's dc electrodes are %q", w.Names, j.Trap.Names())
	case !w.HasPeriod(j.DAC.Period):
		return nil, input.Errorf("", 0, "the waveform's rows are %s apart, not the job's %s", seconds(w.Period), seconds(j.DAC.Period))
	case w.Len() < 3:
		return nil, input.Errorf("", 0, "the waveform has no row between its first and its last to change")
	}
	if faults := j.wiringFaults(played); faults != nil {
		return nil, input.Errorf("", 0, "the waveform breaks the job's wiring: %s", strings.Join(faults, "; "))
	}
	own := *j
	own.Move.Duration = float64(w.Len()-2) * j.DAC.Period
	s, err := newSetup(&own, w.Len(), options, j.goal())
	if err == nil {
		if s.given = true; len(j.Ions) <= 1 {
			s.path.Arrived = nil
		}
	}
	return s, err
}
