package plan

import (
	"context"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/diabatic"
)

// diabaticSplit plans a split or a merge of two ions against a lab's errors, with the same ends as the slow one.
type diabaticSplit struct {
	*leg
	errors diabatic.Errors
	goal   float64
}

// Diabatic returns a planner for the move of another that stands these errors, which are by
// supply, or nil unless two ions split or merge. Its search stops at a goal in quanta. Its
// Plan may return [diabatic.ErrUnsuited].
func Diabatic(slow Planner, errors diabatic.Errors, goal float64) Planner {
	p, ok := slow.(*severalIons)
	if !ok || len(p.bases) != 2 || len(p.legs) != 1 || p.legs[0].growth == 0 || len(p.move.Via) > 0 {
		return nil
	}
	return diabaticSplit{p.legs[0], errors, goal}
}

// Plan implements Planner.
func (d diabaticSplit) Plan(ctx context.Context, s Schedule) (*Plan, error) {
	rest := func(s *stop) diabatic.Rest {
		return diabatic.Rest{Volts: d.volts(s.row), Positions: [2]mat3.Vec(s.positions)}
	}
	split := diabatic.Split{Ions: [2]electrodes.Ion(d.move.Ions), Bases: d.bases, Wiring: d.wiring, Low: d.low, High: d.high,
		Together: rest(d.from), Apart: rest(d.to), Merges: d.backwards, Duration: s.End - s.Start, Reach: d.reach,
		Period: d.Period, Filter: d.Filter, Errors: d.errors}
	for i := range split.Stiffening {
		split.Stiffening[i] = d.stiffening(i)
	}
	design, err := split.Design(ctx, d.goal)
	if err != nil {
		return nil, err
	}
	moving := func(tau float64) moment {
		volts, positions := design.At(tau * split.Duration)
		if weight := d.holding(); weight != 0 {
			before, _ := design.At(tau*split.Duration - d.Period)
			after, _ := design.At(tau*split.Duration + d.Period)
			for c, v := range volts {
				volts[c] += weight * (before[c] - 2*v + after[c])
			}
		}
		at, _ := d.snapshot(positions[:]) // the design has the fields all along
		return d.moment(at.effect(volts, false), positions[:], d.clusters[0].ends[0].axial)
	}
	slow := &timedLeg{leg: d.leg, duration: split.Duration, edge: 0.5}
	return d.planFor(s, moving, func(tau float64) moment { return slow.at(tau, false) })
}

// stiffening returns by what share the true rf confines an ion more than its pseudopotential, in its own well.
func (d diabaticSplit) stiffening(ion int) float64 {
	if d.Secular == nil {
		return 0
	}
	exact, err := d.Secular(d.move.Ions[ion], d.to.row, d.to.positions[ion])
	averaged, failure := d.bases[ion].Well(d.to.row, d.to.positions[ion])
	if err != nil || failure != nil { // the simulation will say what is wrong
		return 0
	}
	// The dc that confines along the axis takes as much from across it, where the micromotion makes it count for more.
	sum := mat3.Dot(averaged.Freqs, averaged.Freqs)
	return (mat3.Dot(exact.Freqs, exact.Freqs) - sum) / (sum - diabatic.MobilityPerStiffening*averaged.Freqs[0]*averaged.Freqs[0])
}

// holding returns the share of their second difference to add to the volts. Those are met in the middle
// of each sample, but the ions feel the mean, and the flight amplifies the difference.
func (d diabaticSplit) holding() float64 {
	return []float64{-1. / 24, 1. / 24, 0}[min(2, d.Filter.Order())]
}
