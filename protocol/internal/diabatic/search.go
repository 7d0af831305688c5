package diabatic

import (
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"ionglide/internal/progress"
	"ionglide/internal/trust"
)

// draw is one apparatus among those that the errors allow.
type draw struct {
	gains, cutoffs, offsets []float64 // by supply
	field                   [3]float64
	rf                      float64
}

// draws returns n of them, with errors so many times their stated size. The field along the axis, which matters most, takes every n-tile once.
func (s *Split) draws(rng *rand.Rand, n int, times float64) []draw {
	const unsure = 1.5e-3 // of the radial frequencies, in this model; no design should rest on knowing them better
	e, list := s.Errors, make([]draw, n)
	each := func(shared float64, own []float64) (errors []float64) {
		shared *= rng.NormFloat64()
		for _, sigma := range own {
			errors = append(errors, shared+sigma*rng.NormFloat64())
		}
		return errors
	}
	for k, tile := range rng.Perm(n) {
		along := distuv.UnitNormal.Quantile((float64(tile) + 0.5) / float64(n))
		list[k] = draw{each(e.Gain, e.Gains), each(e.Cutoff, e.Cutoffs), each(0, e.Offsets), [3]float64{e.Field * along, e.Field * rng.NormFloat64(), e.Field * rng.NormFloat64()},
			max(e.RF, unsure) * rng.NormFloat64()}
		list[k].scale(times)
	}
	return list
}

func (d *draw) scale(factor float64) {
	for _, errors := range [][]float64{d.gains, d.cutoffs, d.offsets, d.field[:]} {
		floats.Scale(factor, errors)
	}
	d.rf *= factor
}

// Design searches until the mean quanta are below a goal, or its rounds are spent.
//
// Each round has new draws, so that the search cannot learn the few of any one. The first rounds
// have much smaller errors: the cost is then low, and the search can take long steps.
func (s Split) Design(ctx context.Context, goal float64) (*Design, error) {
	const (
		rounds   = 18
		gentle   = 2    // quanta that the errors may add in the first half of the rounds
		wider    = 1.25 // than the errors, so that a few draws reach into the tails
		checking = 192  // draws, which give the mean to about a fifth
	)
	a, err := newAxis(&s)
	if err != nil {
		return nil, err
	}
	shape, err := newShape(a)
	if err != nil {
		return nil, err
	}
	rng, best, least := rand.New(rand.NewPCG(1, 1)), &Design{shape: shape}, math.Inf(1)
	c, check := shape.course(make([]float64, shape.unknowns())), &problem{draws: s.draws(rng, checking, 1)}
	p, steps := &problem{ctx: ctx, bounds: shape.bounds(), radius: 0.3}, 6
	for round := 0; round < rounds && least > goal; round++ {
		progress.Report(ctx, "designing against the lab's errors", float64(round)/rounds)
		p.draws = s.draws(rng, min(16+6*round, (shape.unknowns()-fixedRows)/8), wider) // the residuals must not outnumber the unknowns
		whole := p.soften(c, gentle*math.Pow(4, float64(max(0, round-rounds/2))))
		// However a round stops, the next goes on from there, and the check judges it.
		r, err := trust.Minimize[*trial](p, p.try(c), trust.Settings{Radius: p.radius, Iterations: steps})
		if err != nil {
			return nil, err
		}
		if c = r.Point.course; !whole {
			continue
		}
		quanta := check.try(c).cost
		if quanta < least {
			least, best.unknowns = quanta, c.x
		}
		if r.Cost < quanta/2 { // more steps would only learn the draws
			steps = 3
		}
	}
	if best.unknowns == nil {
		return nil, ErrUnsuited
	}
	return best, nil
}
