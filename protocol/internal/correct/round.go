package correct

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
	"ionglide/sim"
)

const (
	// codePrice is the least that moving one sample by one code must buy, in quanta.
	codePrice = 1e-10
	// codeReach is the most codes by which a sample moves to cancel rounding.
	codeReach = 24
)

// Round returns a trial on the DAC's codes, near a smooth one, whose rounding errors
// cancel in the residuals. The search stops once rounding adds less than enough to the cost.
//
// Soft blocks count in the first round alone, and later ones make only small moves. What
// the smooth waveform leaves in them stays: it was weighed against more than they show.
func (p *Problem) Round(ctx context.Context, smooth Outcome, enough float64) (*Trial, error) {
	const (
		patience  = 3   // rounds that gain little
		gain      = 0.7 // the share of its cost that a round must get below
		nonlinear = 100 // times enough, at which the derivatives are renewed
	)
	t, err := p.Evaluate(ctx, smooth.Trial)
	if err != nil {
		return nil, err
	}
	if from := p.lastFixed(t); from > p.From && p.Space.playsSamples(t.Wave) {
		if smooth, err = p.roundFixedRows(ctx, t, from, enough); err != nil {
			return nil, err
		}
		t = smooth.Trial
	}
	var best *Trial
	kept, stiffFloor := p.residualsToKeep(t)
	floor, l, shifts := t.Cost, smooth.latest, make([]int, len(p.Space.Encoding.Increments())*len(t.Wave.Names))
	// What a round leaves is mostly of second order in its own moves, so each
	// later one is charged more for moving, and moves less.
	for price, least, idle := codePrice, codePrice, 0; idle < patience; {
		if l == nil || l.problem != p || !l.suits(t) || best != nil && t.Cost > nonlinear*enough {
			if l, err = p.linearise(ctx, t, singleSamples(t.Wave.Len())); err != nil {
				return nil, err
			}
		}
		goal := floor + enough
		if p.Soft != nil {
			goal, price = math.Inf(1), p.Space.cautiousPrice(l.jac) // no search of the lattice pays among so many rows
		}
		w, err := p.chooseCodes(smooth.Wave, shifts, t.less(kept), l, price, goal)
		if err != nil {
			return nil, err
		}
		if p.Soft != nil {
			stiff := *p
			stiff.Soft, p, floor, least = nil, &stiff, stiffFloor, price
		}
		if t, err = p.Evaluate(ctx, NewTrial(w)); best != nil && sim.IsLoss(err) {
			break
		} else if err != nil {
			return nil, err
		}
		if idle++; best == nil || t.Cost < gain*best.Cost {
			idle = 0
		}
		if best == nil || t.Cost < best.Cost {
			best = t
		}
		if best.Cost < 1.1*floor+enough {
			break
		}
		price = max(least, (t.Cost-floor)*math.Pow(0.1, float64(3+idle)))
	}
	return best, nil
}

// roundFixedRows puts the rows up to from on codes, and corrects the rest for that.
// A choice of codes in the rest is too weak to make up for them.
func (p *Problem) roundFixedRows(ctx context.Context, t *Trial, from int, enough float64) (Outcome, error) {
	w, err := p.shapedCodes(ctx, t, from)
	if err != nil {
		return Outcome{}, err
	}
	free := (from + 1) * len(w.Names)
	copy(w.Volts[free:], t.Wave.Volts[free:])
	// However it stops, the caller simulates and judges what comes of it.
	return p.Minimise(ctx, NewTrial(w), Settings{Goal: t.Cost + enough})
}

// shapedCodes rounds a trial so that the errors never add up in the displacements of its first block.
// Those few rows fit into memory for many more samples than the whole problem's do.
func (p *Problem) shapedCodes(ctx context.Context, t *Trial, from int) (*dac.Waveform, error) {
	first := &Problem{Space: p.Space, Stiff: p.Stiff[:1], From: p.From, entries: p.entries}
	r := t.residuals[0]
	alone := &Trial{Wave: t.Wave, residuals: []Residuals{{Values: r.Values, Overhead: r.Overhead,
		Linearise: func(ctx context.Context, _, from int) (Derivatives, error) { return r.Linearise(ctx, 0, from) }}}}
	if first.lastFixed(alone) >= from { // it reaches none of the rows that stay
		return p.Space.Encoding.Encode(t.Wave, nil)
	}
	l, err := first.linearise(ctx, alone, singleSamples(t.Wave.Len()))
	if err != nil {
		return nil, err
	}
	shifts := make([]int, len(p.Space.Encoding.Increments())*len(t.Wave.Names))
	return first.chooseCodes(t.Wave, shifts, alone, l, p.Space.cautiousPrice(l.jac), math.Inf(1))
}

// residualsToKeep returns, by block, those of a smooth trial that rounding should not try to remove, and the stiff blocks' share of their cost.
func (p *Problem) residualsToKeep(t *Trial) (kept [][]float64, stiffCost float64) {
	const traded = 1e-3 // quanta; stiff blocks with more have given way to the soft ones
	if p.Soft == nil {
		return nil, 0
	}
	kept = make([][]float64, len(t.residuals))
	for i, r := range t.residuals {
		if i >= len(p.Stiff) || t.stiffCost > traded {
			kept[i] = r.Values
		}
	}
	if t.stiffCost > traded {
		stiffCost = t.stiffCost
	}
	return kept, stiffCost
}

// less returns t with some values taken from its residuals, in the blocks that still have as many.
func (t *Trial) less(values [][]float64) *Trial {
	rest := &Trial{Wave: t.Wave, residuals: slices.Clone(t.residuals)}
	for i, r := range rest.residuals {
		if i < len(values) && len(values[i]) == len(r.Values) {
			rest.residuals[i].Values = floats.SubTo(make([]float64, len(r.Values)), r.Values, values[i])
		}
	}
	return rest
}

// cautiousPrice returns the quanta that moving a sample by a code costs in a lab where a
// hundredth of its amplitude fails to cancel. A move that buys less makes a waveform fragile.
func (s Space) cautiousPrice(samples lsq.Matrix) float64 {
	step := s.Channels[0].Scale.Step
	return max(codePrice, 1e-4*floats.Dot(samples.Data, samples.Data)/float64(samples.Cols())*step*step)
}

// chooseCodes adds to shifts the whole codes that best cancel the residuals of smooth
// as it is played, given those of a trial near it, and returns what is then played.
func (p *Problem) chooseCodes(smooth *dac.Waveform, shifts []int, t *Trial, l *linearisation, price, enough float64) (*dac.Waveform, error) {
	space, n, from := p.Space, len(p.Space.Channels), l.shapes[0].First // of single samples
	w, err := space.Encoding.Encode(smooth, shifts)
	if err != nil {
		return nil, err
	}
	residual, change := l.values(t), make([]float64, l.jac.Cols())
	for j := range change {
		k, e := from+j/n, space.Channels[j%n].Electrodes[0]
		change[j] = w.Row(k)[e] - t.Wave.Row(k)[e]
	}
	all := space.Encoding.Increments()
	increments, skipped := space.covered(all, from, l.jac), len(all)-len(after(all, from-1))
	// drift is what the rounding in each increment's rows adds to the residuals.
	drift := lsq.NewMatrix(len(residual), len(increments))
	for i, shape := range increments {
		first, count := (shape.First-from)*n, len(shape.Values)*n
		lsq.Matrix{Rows: len(residual), Data: l.jac.Data[first*len(residual):]}.AddMulTo(drift.Col(i), change[first:][:count])
	}
	l.jac.AddMulTo(residual, change)
	jac := space.inShapes(l.jac, from, increments)
	lo, hi := space.room(w, increments, func(c *Channel) float64 { return c.Step })
	for j := range lo {
		const slack = 1e-6 // of a code, so that a limit on a code includes it
		step := space.Channels[j%n].Scale.Step
		floats.Scale(step, jac.Col(j))
		lo[j], hi[j] = math.Ceil(max(lo[j]/step, -codeReach)-slack), math.Floor(min(hi[j]/step, codeReach)+slack)
	}
	codes := make([]float64, len(lo))
	if t.Wave == smooth {
		lsq.Diffuse(codes, jac, drift, lo, hi)
		jac.AddMulTo(residual, codes)
	}
	lsq.Round(codes, jac, residual, lo, hi, price, enough)
	for j, code := range codes {
		floats.Scale(1/space.Channels[j%n].Scale.Step, jac.Col(j)) // it may be l's own
		for _, e := range space.Channels[j%n].Electrodes {
			shifts[(skipped+j/n)*len(w.Names)+e] += int(code)
		}
	}
	return space.Encoding.Encode(smooth, shifts)
}
