package sim

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"ionglide/internal/dense"
	"ionglide/internal/parallel"
	"ionglide/internal/progress"
)

// drawer simulates random errors, to find what the first order leaves out.
type drawer struct {
	flights []*Flight
	errors  []Error
	linear  *Sensitivity
	// farthest holds, for several ions, how far each error moves the coordinate that strays most, at that moment.
	farthest []float64
}

func (d *drawer) noteFarthest(at *step, r *response) {
	if len(r.model.ions) == 1 {
		return
	}
	w, n := r.model.width(), len(r.terms)
	shifts := make([]float64, w/2*n)
	dense.MulAdd(w/2, n, w, dense.View(shifts, n), dense.View(at.at(0).x, w), dense.View(r.c, n))
	for row := range slices.Chunk(shifts, n) {
		if floats.Dot(row, row) > floats.Dot(d.farthest, d.farthest) {
			d.farthest = row
		}
	}
}

// pair is a draw of the errors, in standard deviations, and its opposite.
type pair struct {
	sigmas []float64
	weight float64    // 1 on average
	excess [2]float64 // quanta beyond the first order; infinite if an ion is lost
}

// refine adds the higher orders to b's static part.
func (d *drawer) refine(ctx context.Context, b *Budget, least int) error {
	const (
		precision = 0.06
		mostPairs = 512
		perPair   = 50_000 // work
	)
	if len(d.errors) == 0 || least <= 0 {
		return nil
	}
	affordable := max(1, least*perPair/(2*d.flights[0].Work()))
	rng := rand.New(rand.NewPCG(1, 1))
	var drawn []pair
	mean := 0.0
	for more := min(least, affordable); more > 0; more = min(len(drawn), min(mostPairs, affordable)-len(drawn)) {
		pairs := latinHypercube(rng, more, len(d.errors))
		reachIntoTail(rng, pairs, d.farthest)
		if err := d.fly(ctx, pairs); err != nil {
			return err
		}
		drawn = append(drawn, pairs...)
		if mean, b.StdError, b.Lost = summarise(drawn); b.StdError <= precision*(b.StaticNbar+mean) {
			break
		}
	}
	if mean > 0 {
		b.Shares = append(b.Shares, Share{Cause: "higher_order", Label: "errors beyond first order", Advice: "make the largest errors smaller", Nbar: mean})
	} else if b.StaticNbar > 0 { // the first order overstates: every share gives way
		for i := range b.Shares {
			b.Shares[i].Nbar *= max(0, 1+mean/b.StaticNbar)
		}
	}
	b.StaticNbar = total(b.Shares)
	return nil
}

// summarise returns the mean excess of the runs that keep their ions, its standard error, and the chance of the others.
func summarise(pairs []pair) (mean, stdError, lost float64) {
	var values, weights []float64
	for _, p := range pairs {
		sum, kept := 0.0, 0.0
		for _, excess := range p.excess {
			if !math.IsInf(excess, 1) {
				sum, kept = sum+excess, kept+1
			}
		}
		if lost += p.weight * (1 - kept/2) / float64(len(pairs)); kept > 0 {
			values, weights = append(values, sum/kept), append(weights, p.weight*kept)
		}
	}
	if values == nil {
		return 0, 0, lost
	}
	mean = stat.Mean(values, weights)
	for i, v := range values {
		stdError = math.Hypot(stdError, weights[i]*(v-mean))
	}
	n := float64(len(values))
	return mean, stdError / floats.Sum(weights) * math.Sqrt(n/max(1, n-1)), lost
}

// fly fills in the pairs' excess.
func (d *drawer) fly(ctx context.Context, pairs []pair) error {
	return parallel.Each(2*len(pairs), func(i int) error {
		p, f := &pairs[i/2], d.flights[i/2%len(d.flights)]
		sigmas := floats.ScaleTo(make([]float64, len(d.errors)), float64(1-2*(i%2)), p.sigmas)
		progress.Report(ctx, "", float64(i)/float64(2*len(pairs)))
		r, err := f.model.system.Deviate(d.errors, sigmas).fly(progress.With(ctx, func(string, float64) {}), f.wave, false)
		if p.excess[i%2] = math.Inf(1); err == nil && r.endsAs(f) {
			p.excess[i%2] = r.Nbar - f.Nbar - d.firstOrder(sigmas)
		} else if !IsLoss(err) {
			return err
		}
		return nil
	})
}

// endsAs reports whether the ions end in the same wells as in another flight, and in the same order.
func (f *Flight) endsAs(other *Flight) bool {
	got, want := f.final.normal.Wells, other.final.normal.Wells
	return !slices.ContainsFunc(got, func(well []int) bool {
		return !slices.ContainsFunc(want, func(ions []int) bool { return slices.Equal(ions, well) })
	})
}

// firstOrder returns the quanta that the Sensitivity predicts for the errors that Deviate applies.
func (d *drawer) firstOrder(sigmas []float64) (quanta float64) {
	modes := len(d.linear.Shifts) / len(d.errors)
	for m := range modes {
		var sum complex128
		for j, e := range d.errors {
			if errorKinds[e.Source].deviate != nil {
				sum += complex(sigmas[j], 0) * d.linear.Shifts[j*modes+m]
			}
		}
		quanta += abs2(sum)
	}
	return quanta
}

// latinHypercube returns n standard normal vectors, in which each entry's size takes every n-tile once.
func latinHypercube(rng *rand.Rand, n, entries int) []pair {
	pairs := make([]pair, n)
	for range entries {
		for i, tile := range rng.Perm(n) {
			size := distuv.UnitNormal.Quantile(0.5 + 0.5*(float64(tile)+rng.Float64())/float64(n))
			pairs[i].sigmas, pairs[i].weight = append(pairs[i].sigmas, math.Copysign(size, rng.Float64()-0.5)), 1
		}
	}
	return pairs
}

// reachIntoTail spreads the draws wider along one direction, if there is one, and weighs them to make up for it.
//
// A slow split is cold up to some tilt, very hot just beyond, and then loses an ion.
// Its mean lies in that narrow band, two or three standard deviations out, which plain draws seldom meet.
func reachIntoTail(rng *rand.Rand, pairs []pair, direction []float64) {
	const wider = 2
	if direction == nil {
		return
	}
	n, unit := float64(len(pairs)), floats.ScaleTo(make([]float64, len(direction)), 1/floats.Norm(direction, 2), direction)
	beyond := func(stratum int) float64 { // the chance of a larger size than where it begins
		return 2 * distuv.UnitNormal.Survival(wider*distuv.UnitNormal.Quantile(0.5+0.5*float64(stratum)/n))
	}
	for k := range pairs {
		p, chance := &pairs[k], beyond(k)-beyond(k+1)
		size := -distuv.UnitNormal.Quantile((beyond(k) - rng.Float64()*chance) / 2)
		floats.AddScaled(p.sigmas, size-floats.Dot(p.sigmas, unit), unit)
		p.weight = n * chance
	}
}
