package block

import (
	"context"
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// What the ions' paths must meet, in metres.
const (
	SettleDistance = 0.5e-6  // from an ion's final place, once it should have settled
	StayDistance   = 0.25e-6 // from its first place, for an ion whose well stays
)

// Path asks that the ions pass the via points in order, settle in time, and stay where their wells do.
// It has a residual for each place where they come near to failing.
type Path struct {
	System *sim.System
	Names  []string // of the ions, for messages

	Via          []mat3.Vec
	ViaTolerance float64
	Travellers   []int // the ions whose centre passes the via points
	Staying      []int
	Duration     float64 // of the move
	SettleTime   float64 // after which the ions are in place
	// Arrived, if set, says what is wrong with where the ions end. They then count as lost.
	Arrived func(final *electrodes.Crystal) error
}

// excursion is a place where an ion is at its farthest from where it should be.
type excursion struct {
	point, ion int
	away       mat3.Vec
	limit      float64
	fault      string // with %s for the distance
}

func (e excursion) share() float64 { return mat3.Norm(e.away) / e.limit }

// margin is the share of a limit at which the correction starts to push back. Going a whole limit beyond it costs one quantum.
const margin = 0.85

// Evaluate implements correct.Block.
func (b Path) Evaluate(ctx context.Context, t *correct.Trial) (correct.Residuals, error) {
	f, err := t.Flight(ctx, b.System)
	if err != nil {
		return correct.Residuals{}, err
	}
	if err := b.CheckArrival(f); err != nil {
		return correct.Residuals{}, err
	}
	var (
		values []float64
		probes []sim.Probe
	)
	for _, e := range b.excursions(f) {
		values = append(values, e.share()-margin)
		probes = append(probes, sim.Probe{Point: e.point, Ion: e.ion, Direction: mat3.Scale(1/e.limit, mat3.Unit(e.away))})
	}
	return correct.Residuals{Values: values, Overhead: 2*len(f.AllModes()) + len(values), Linearise: func(ctx context.Context, _, from int) (correct.Derivatives, error) {
		jac, err := f.PartialJacobian(ctx, from, nil, probes)
		return correct.Derivatives{Index: upTo(len(values)), Jacobian: jac, Skip: 2 * len(f.AllModes()), Weight: 1}, err
	}}, nil
}

// CheckArrival returns a *sim.LostError if the ions end in the wrong place.
func (b Path) CheckArrival(f *sim.Flight) error {
	if _, final := f.Crystals(); b.Arrived != nil {
		if err := b.Arrived(final); err != nil {
			return &sim.LostError{Time: f.At(f.Len() - 1).Time, Position: final.Positions[0], Err: err, Flight: f, Misplaced: len(final.Positions) > 1}
		}
	}
	return nil
}

// Faults lists the conditions that a flight misses.
func (b Path) Faults(f *sim.Flight) (faults []string) {
	all := b.excursions(f)
	if swing := f.Swing(); swing > SettleDistance {
		all = append(all, b.late(0, 0, mat3.Vec{swing}))
	}
	for i, e := range all {
		worse := func(o excursion) bool { return o.fault == e.fault && o.share() > e.share() }
		if e.share() > 1 && !slices.ContainsFunc(all, worse) && !slices.Contains(all[:i], e) {
			faults = append(faults, fmt.Sprintf(e.fault, units.Format(mat3.Norm(e.away), units.Metre)))
		}
	}
	return faults
}

func (b Path) name(ion int) string {
	if len(b.Names) > 1 {
		return "ion " + b.Names[ion]
	}
	return "the ion"
}

func (b Path) late(point, ion int, away mat3.Vec) excursion {
	who := "the ion"
	if len(b.Names) > 1 {
		who = "an ion"
	}
	return excursion{point, ion, away, SettleDistance, units.Format(b.SettleTime, units.Second) + " after the move's duration " + who + " still strays %s from its final well"}
}

// excursions lists those that are beyond the margin.
func (b Path) excursions(f *sim.Flight) []excursion {
	list := b.viaMisses(f)
	initial, final := f.Crystals()
	for ion, place := range final.Positions {
		for _, i := range peaks(f, ion, place, max(0, f.Index(b.Duration+b.SettleTime)-1), margin*SettleDistance) {
			list = append(list, b.late(i, ion, mat3.Sub(f.Position(i, ion), place)))
		}
	}
	for _, ion := range b.Staying {
		place := initial.Positions[ion]
		for _, i := range peaks(f, ion, place, 0, margin*StayDistance) {
			list = append(list, excursion{i, ion, mat3.Sub(f.Position(i, ion), place), StayDistance, b.name(ion) + " should stay, but moves by %s"})
		}
	}
	return slices.DeleteFunc(list, func(e excursion) bool { return !(e.share() > margin) })
}

// peaks returns the points, from first on, at which an ion is farthest from a place, and beyond a distance.
func peaks(f *sim.Flight, ion int, place mat3.Vec, first int, beyond float64) (list []int) {
	const most = 6 // pushing back the largest few brings the others with them
	distance := func(i int) float64 { return mat3.Dist(f.Position(i, ion), place) }
	before, rising := 0.0, true
	for i := first; i < f.Len(); i++ {
		d := distance(i)
		if rising && d < before && before > beyond {
			list = append(list, i-1)
		}
		before, rising = d, d >= before
	}
	slices.SortStableFunc(list, func(a, b int) int { return int(math.Copysign(1, distance(b)-distance(a))) })
	return list[:min(most, len(list))]
}

// viaMisses returns the closest approach to each via point after the one before was passed.
func (b Path) viaMisses(f *sim.Flight) (list []excursion) {
	centre := func(i int) (sum mat3.Vec) {
		for _, ion := range b.Travellers {
			sum = mat3.AddScaled(sum, 1/float64(len(b.Travellers)), f.Position(i, ion))
		}
		return sum
	}
	first := 0
	for n, via := range b.Via {
		e := excursion{first, b.Travellers[0], mat3.Sub(centre(first), via), b.ViaTolerance, fmt.Sprintf("%s misses via point %d by %%s", b.name(b.Travellers[0]), n+1)}
		if n > 0 {
			e.fault += fmt.Sprintf(" after it has passed point %d", n)
		}
		entered := -1 // the point at which the ions first come within the tolerance
		for i, from := first+1, e.away; i < f.Len(); i++ {
			to := mat3.Sub(centre(i), via)
			leg := mat3.Sub(to, from)
			share := max(0, min(1, -mat3.Dot(from, leg)/(mat3.Dot(leg, leg)+1e-40)))
			nearest := mat3.AddScaled(from, share, leg)
			if mat3.Norm(nearest) < mat3.Norm(e.away) {
				e.point, e.away = i-1+int(math.Round(share)), nearest
			}
			if inside := mat3.Norm(nearest) < b.ViaTolerance; inside && entered < 0 {
				entered = i - 1
			} else if !inside && entered >= 0 {
				break
			}
			from = to
		}
		if first = entered; entered < 0 {
			first = e.point
		}
		list = append(list, e)
	}
	return list
}
