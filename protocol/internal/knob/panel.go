package knob

import (
	"context"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Panel holds the knobs of one waveform. It is not safe for concurrent use.
type Panel struct {
	Components []Component
	Original   sim.Result // of the unchanged waveform, in the mean over the rf's phase

	ctx      context.Context
	space    correct.Space
	systems  []sim.System
	wave     *dac.Waveform
	smooth   *dac.Waveform // in the shapes that the DAC plays
	flights  []*sim.Flight
	origin   []complex128 // the waveform's components
	detuning []float64    // how far each mode's real frequency may be from the model's, in Hz
	sets     []*set
}

// NewPanel prepares to change w. The systems differ in the rf's phase alone, which
// they divide evenly. ctx governs the methods too.
func NewPanel(ctx context.Context, space correct.Space, systems []sim.System, w *dac.Waveform) (p *Panel, err error) {
	p = &Panel{ctx: ctx, space: space, systems: systems, wave: w, smooth: space.Fit(w)}
	if p.flights, err = fly(ctx, systems, w); err != nil {
		return nil, err
	}
	p.Original = mean(p.flights)
	p.Components = layout(len(p.Original.AllModes()), len(systems))
	p.origin, p.detuning = p.analyse(p.flights), p.estimateDetuning()
	return p, nil
}

// estimateDetuning moves the modes of the last well by the errors of a trap that has never been calibrated.
func (p *Panel) estimateDetuning() []float64 {
	const (
		gain, rf = 0.03, -0.05 // downwards, which is away from the rf's edge of stability
		least    = 0.01        // relative: what a stray field does through anharmonicity
	)
	_, final := p.Original.Crystals()
	last := p.systems[0]
	last.Start, last.Ions = final.Positions[0], slices.Clone(last.Ions)
	for i := range last.Ions {
		last.Ions[i].Start = final.Positions[i]
	}
	sigmas := make([]float64, len(final.Modes))
	for i, m := range final.Modes {
		sigmas[i] = least * m.Freq
	}
	for _, d := range []sim.Deviation{{Gain: gain}, {RFAmplitude: rf}} {
		if moved, err := last.With(d).Crystal(p.wave.Row(p.wave.Len() - 1)); err == nil { // a trap that loses its ions cannot be the real one
			for i, m := range moved.Modes {
				sigmas[i] = math.Hypot(sigmas[i], m.Freq-final.Modes[i].Freq)
			}
		}
	}
	return sigmas
}

// Play returns the components that w leaves in a trap with errors, and its mean result there.
func (p *Panel) Play(w *dac.Waveform, d sim.Deviation) ([]complex128, sim.Result, error) {
	systems := slices.Clone(p.systems)
	for i, s := range systems {
		systems[i] = s.With(d)
	}
	flights, err := fly(p.ctx, systems, w)
	if err != nil {
		return nil, sim.Result{}, err
	}
	return p.analyse(flights), mean(flights), nil
}

func mean(flights []*sim.Flight) sim.Result {
	var results []sim.Result
	for _, f := range flights {
		results = append(results, f.Result)
	}
	return sim.Mean(results...)
}

// split sorts the places in knobs into those of squeezing and of displacement. The
// set for squeezing has the lowest modes' displacements too, to undo its own side effects.
func (p *Panel) split(knobs []int) (squeezing, pushing, squeezingSet, pushingSet []int) {
	for i, k := range knobs {
		if p.Components[k].Partner != 0 {
			squeezing, squeezingSet = append(squeezing, i), append(squeezingSet, k)
		} else {
			pushing, pushingSet = append(pushing, i), append(pushingSet, k)
		}
	}
	for mode := range min(len(p.detuning), coupledModes) {
		squeezingSet = append(squeezingSet, mode)
	}
	return squeezing, pushing, squeezingSet, pushingSet
}

// Efforts returns, for each of the listed places in Components, the length in volts of
// the change that moves it by one. It is infinite if no change does so reliably.
func (p *Panel) Efforts(knobs []int) ([]float64, error) {
	efforts := make([]float64, len(knobs))
	squeezing, pushing, squeezingSet, pushingSet := p.split(knobs)
	for _, part := range [][2][]int{{squeezing, squeezingSet}, {pushing, pushingSet}} {
		for n, i := range part[0] {
			s, err := p.set(part[1])
			if err != nil {
				return nil, err
			}
			efforts[i] = s.efforts[n]
		}
	}
	return efforts, nil
}

// Turn returns a waveform on the DAC's codes that adds aim to the listed components
// and leaves the others alone, with what it really adds to all of them.
func (p *Panel) Turn(knobs []int, aim []complex128) (w *dac.Waveform, made []complex128, err error) {
	squeezing, pushing, squeezingSet, pushingSet := p.split(knobs)
	squeezes, pushes, squeezed := make([]complex128, len(squeezingSet)), make([]complex128, len(pushingSet)), false
	for n, i := range squeezing {
		squeezes[n], squeezed = aim[i], squeezed || aim[i] != 0
	}
	for n, i := range pushing {
		pushes[n] = aim[i]
	}
	if !squeezed && pushing != nil {
		return p.turn(pushingSet, pushes)
	}
	if w, made, err = p.turn(squeezingSet, squeezes); err != nil || pushing == nil {
		return w, made, err
	}
	next, err := NewPanel(p.ctx, p.space, p.systems, w)
	if err != nil {
		return nil, nil, err
	}
	next.origin = p.origin
	return next.turn(pushingSet, pushes)
}

// near is the distance from an aim, in quanta, that is far below what a lab resolves.
const near = 1e-4

// turn is Turn for one set.
func (p *Panel) turn(knobs []int, aim []complex128) (best *dac.Waveform, bestMade []complex128, _ error) {
	s, err := p.set(knobs)
	if err != nil {
		return nil, nil, err
	}
	// The choice of codes has effects of second order. The next pass takes those out.
	asked, least := slices.Clone(aim), math.Inf(1)
	for pass := 0; pass < 3 && least > 4*near; pass++ {
		smooth, miss, err := p.approach(s, asked)
		if err != nil {
			return nil, nil, err
		}
		values := make([]float64, s.rounding.Rows)
		floats.ScaleTo(values[:len(miss)], aimWeight, miss)
		w, err := s.linear.Round(smooth, p.withRounding(smooth), s.rounding, values, near)
		if err != nil {
			return nil, nil, err
		}
		made, err := p.made(w)
		if err != nil {
			return nil, nil, err
		}
		if miss = s.makeUp(asked, made, aim); floats.Dot(miss, miss) < least {
			best, bestMade, least = w, made, floats.Dot(miss, miss)
		}
	}
	return best, bestMade, nil
}

// approach returns the smooth waveform that comes nearest to an aim, and its miss.
// The knobs are not quite linear, so each pass also asks for what the last one missed.
func (p *Panel) approach(s *set, aim []complex128) (best *dac.Waveform, bestMiss []float64, _ error) {
	const passes = 12 // each takes the miss down severalfold, unless a limit binds
	asked, least := slices.Clone(aim), math.Inf(1)
	for pass := 0; pass < passes && least > near; pass++ {
		smooth := s.linear.Apply(s.change(asked), s.ridge)
		made, err := p.made(p.withRounding(smooth))
		if best != nil && sim.IsLoss(err) {
			break
		} else if err != nil {
			return nil, nil, err
		}
		miss := s.makeUp(asked, made, aim)
		if floats.Dot(miss, miss) >= least {
			break
		}
		best, bestMiss, least = smooth, miss, floats.Dot(miss, miss)
	}
	return best, bestMiss, nil
}

// withRounding adds to a smooth waveform the original's rounding errors, which belong
// to the origin. A small change to cubic lines then leaves most of their codes alone.
func (p *Panel) withRounding(smooth *dac.Waveform) *dac.Waveform {
	if slices.Equal(p.smooth.Volts, p.wave.Volts) {
		return smooth
	}
	w := smooth.Clone()
	floats.Sub(w.Volts, p.smooth.Volts)
	floats.Add(w.Volts, p.wave.Volts)
	return w
}

// made returns how w's components differ from the original's.
func (p *Panel) made(w *dac.Waveform) ([]complex128, error) {
	flights, err := fly(p.ctx, p.systems, w)
	if err != nil {
		return nil, err
	}
	values := p.analyse(flights)
	for i, z := range p.origin {
		values[i] -= z
	}
	return values, nil
}

func abs2(z complex128) float64 { return real(z * cmplx.Conj(z)) }
