package plan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/trust"
)

// profile rises from 0 to 1 as τ does, from rest to rest, and returns two derivatives too.
type profile func(tau float64) (f, df, ddf float64)

// warp replaces τ by τ + Σ cₖ sin(kπτ)/k². With any coefficients a profile still
// starts and ends at rest, and stays between 0 and 1.
type warp []float64

const (
	// warpTerms is enough for the four complex amplitudes that a timing can reach.
	warpTerms = 8
	// lean is a first coefficient that makes a move clearly early or late: by a seventh of its duration.
	lean = 0.15
	// nearlyClosed is the squeezing, in quanta, that spares a search its other starts.
	nearlyClosed = 1e-6
)

// of returns a profile of the warped τ, with its derivatives in τ itself.
func (w warp) of(p profile, tau float64) (f, df, ddf float64) {
	clock, rate, change := tau, 1.0, 0.0
	sin1, cos1 := math.Sincos(math.Pi * tau)
	sin, cos := sin1, cos1
	for i, c := range w {
		k := float64(i + 1)
		clock, rate, change = clock+c*sin/(k*k), rate+c*math.Pi*cos/k, change-c*math.Pi*math.Pi*sin
		sin, cos = sin*cos1+cos*sin1, cos*cos1-sin*sin1
	}
	f, df, ddf = p(max(0, min(1, clock)))
	return f, df * rate, ddf*rate*rate + df*change
}

// searchWarp returns a warp whose squeezing residuals vanish, or the nearest to that,
// where a unit of a coefficient costs price² quanta. It starts from each first
// coefficient in turn, until one leads there.
func searchWarp(residuals func(warp) []float64, price float64, starts ...float64) (best warp, left squeezing) {
	const most = 0.6 // of a coefficient; about twice what makes the clock stand still
	problem := trust.Dense{
		Residuals: func(x []float64) ([]float64, error) {
			return append(residuals(x), floats.ScaleTo(make([]float64, len(x)), price, x)...), nil
		},
		Low: slices.Repeat([]float64{-most}, warpTerms), High: slices.Repeat([]float64{most}, warpTerms), Ridge: nearlyClosed}
	least := math.Inf(1)
	for _, first := range starts {
		start := make(warp, warpTerms)
		start[0] = first
		// Short steps keep to the gentlest solution.
		r, _ := problem.Solve(start, trust.Settings{Radius: 0.05, MaxRadius: 0.1, MinRadius: 1e-6, Iterations: 80, Goal: closed, RelTolerance: 2e-3})
		if best == nil || r.Cost < least {
			best, least, left = r.Point, r.Cost, squeezing{r.Cost - price*price*floats.Dot(r.Point, r.Point), r.Status.String()}
		}
		if least < nearlyClosed {
			break
		}
	}
	return best, left
}
