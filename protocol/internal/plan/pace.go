package plan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

// What each change along a leg costs, in radians of its lowest mode.
const (
	gapCost   = 0.5 // for a factor e in a split's gap
	angleCost = 2   // for a radian of a turn
	reachCost = 2   // for a reach travelled
	rfCost    = 4   // for a change in the rf's curvature by its own size
	swingCost = 5   // for a supply's whole range, since an error in the filter acts in proportion to the volts' rate
	stopCost  = 2   // for starting and stopping
	// tiltCost multiplies those of a split's lowest mode and gap, on the clock. A stray field shifts the
	// ions by 1/ω², so the time is best spent where ω is low. With the next, it was chosen by flying a
	// 12 us split in 5 V/m, which then leaves 1 quantum in place of 600.
	tiltCost    = 3
	tiltGapCost = 2
)

// pace returns the clock that is evenly adiabatic, and the leg's need of time.
func (l *leg) pace(nodes []node) (clock curve, need float64) {
	const (
		uniform   = 0.3  // a relative change of the rf, in all, below which the trap is the same all along
		blur      = 0.06 // of s: hides the electrodes' pitch, and the dip where ω is least
		intervals = 32   // of the clock; two to a blur
	)
	n, rfChange := len(nodes)-1, 0.0
	times, resting := make([][]float64, n), math.Sqrt(min(nodes[0].lowest, nodes[n].lowest))
	need = stopCost / resting
	for k := range times {
		a, b := &nodes[k], &nodes[k+1]
		omega, softening, parting := math.Pow(a.lowest*b.lowest, 0.25), math.Log(b.lowest/a.lowest)/2, l.growth/float64(n)
		travel, angle, rf := l.changes(a.u, b.u)
		swing := floats.Distance(a.volts, b.volts, math.Inf(1)) / l.span()
		other := floats.Norm([]float64{reachCost * travel, angleCost * angle, rfCost * rf, swingCost * swing * omega / resting}, 2)
		soft := math.Hypot(softening, gapCost*parting)
		need, rfChange = need+math.Hypot(soft, other)/omega, rfChange+rf
		if l.growth > 0 { // in wave packets, the shift goes as ω to the -3/2
			soft = tiltCost * math.Hypot(softening, tiltGapCost*parting) * math.Pow(resting/omega, 1.5)
		}
		times[k] = []float64{math.Hypot(soft, other) / omega}
	}
	if l.growth == 0 && !l.turns() && rfChange < uniform {
		return curve{{0}, {1. / 3}, {2. / 3}, {1}}, need
	}
	// The times are mirrored about both ends, so that those are smoothed too.
	mirrored := slices.Clone(times)
	slices.Reverse(mirrored)
	elapsed := make([]float64, n+1)
	for k, time := range smoothed(slices.Concat(mirrored, times, mirrored), blur/3)[n : 2*n] {
		elapsed[k+1] = elapsed[k] + time[0]
	}
	return inverse(elapsed, intervals), need
}

// changes returns the most that any cluster travels, in reaches, and turns, and that its rf changes, between two values of the guides' parameter.
func (l *leg) changes(from, to float64) (travel, angle, rf float64) {
	for _, c := range l.clusters {
		before, after := c.guide.background.at(from), c.guide.background.at(to)
		travel = max(travel, mat3.Dist(c.centre(from), c.centre(to))/l.reach)
		rf = max(rf, mat3.Frobenius(mat3.AddScaledMat(after, -1, before))/mat3.Frobenius(after))
		if c.turning != nil {
			angle = c.turning.angle(to) - c.turning.angle(from)
		}
	}
	return travel, angle, rf
}
