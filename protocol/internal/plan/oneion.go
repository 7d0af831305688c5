package plan

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol/design"
)

// Move says where one ion goes, and in what wells it starts and ends.
type Move struct {
	Ion          electrodes.Ion
	From, To     [3]float64
	Via          [][3]float64
	ViaTolerance float64
	Duration     float64
	// AxialFreq and FinalAxialFreq are the lowest modes of the end wells, in Hz.
	// A zero FinalAxialFreq stands for AxialFreq.
	AxialFreq, FinalAxialFreq float64
	// NullCurvature leaves the dc curvature at the ion as it is in the first
	// well. A zero frequency is then whatever the trap gives.
	NullCurvature bool

	MaxQuanta float64 // a plan that leaves more by itself carries a warning; 0 for no limit

	Protocol *design.Protocol // if set, is played in place of a planned one
	Goals    Goals
	Lenient  bool // accepts end wells that miss their tolerances, if they hold the ion
}

// WellFaults lists how two end wells differ from what the move asks for.
func (m Move) WellFaults(first, last electrodes.Well) (faults []string) {
	final := m.FinalAxialFreq
	if !m.NullCurvature {
		final = cmp.Or(final, m.AxialFreq)
	}
	for _, end := range []struct {
		name, key string
		well      electrodes.Well
		point     mat3.Vec
		freq      float64
	}{{"first", "from", first, m.From, m.AxialFreq}, {"last", "to", last, m.To, final}} {
		if d := mat3.Dist(end.well.Position, end.point); d > WellTolerance {
			faults = append(faults, fmt.Sprintf("the %s well is %s from move.%s, at %s", end.name, metres(d), end.key, units.FormatPoint(end.well.Position)))
		}
		if end.freq > 0 && math.Abs(end.well.Freqs[0]/end.freq-1) > FrequencyTolerance {
			faults = append(faults, fmt.Sprintf("the %s well's lowest mode is %s, not %s", end.name, hertz(end.well.Freqs[0]), hertz(end.freq)))
		}
	}
	return faults
}

// trajectory is a protocol laid out in a trap: what the ion should feel at each
// fraction τ of its duration, from 0 to 1.
type trajectory struct {
	duration float64
	at       func(tau float64) electrodes.Target
	dropped  Misfit // what of a given protocol is not even asked of the electrodes
	left     squeezing
	warnings []string
}

func (t *trajectory) targets(tau float64) []electrodes.Target { return []electrodes.Target{t.at(tau)} }

// oneIon is a move's path through a trap. It does not change once made.
type oneIon struct {
	Hardware
	move  Move
	basis *electrodes.Basis
	path  *path
	// background is the curvature that the rf and the fixed electrodes give along the path's parameter.
	background matrixTable
	axes       curve // of the well's weakest mode, likewise
}

// pathNodes is the number of intervals in the tables along a path: cubics
// through them resolve 25 electrodes to a part in ten thousand.
const pathNodes = 256

// NewOneIon lays out the path of a move.
func NewOneIon(h Hardware, move Move) (Planner, error) { return newOneIon(h, move) }

func newOneIon(h Hardware, move Move) (p *oneIon, err error) {
	p = &oneIon{Hardware: h, move: move}
	if p.basis, err = electrodes.NewBasis(h.Trap, move.Ion); err != nil {
		return nil, err
	}
	if p.path, err = newPath(p.basis, move); err != nil {
		return nil, err
	}
	var local electrodes.Local
	for k := range pathNodes + 1 {
		at, _ := p.path.motion(float64(k)/pathNodes, 0, 0)
		if err := p.basis.LocalTo(&local, at, electrodes.Hessian); err != nil {
			return nil, &Refusal{Confinement, fmt.Sprintf("the path leaves the trap: %v", err), "add move.via points that keep it inside, or import field maps that cover it"}
		}
		_, hessian := local.Total(nil)
		p.background = append(p.background, mat3.ScaleMat(move.Ion.Charge/move.Ion.Mass, hessian))
	}
	p.axes = p.weakAxes()
	return p, nil
}

// Plan implements Planner.
func (p *oneIon) Plan(ctx context.Context, s Schedule) (*Plan, error) {
	t, err := p.trajectory(ctx, s.End-s.Start)
	if err != nil {
		return nil, err
	}
	first, last, err := p.endRows(t)
	if err != nil {
		return nil, err
	}
	resting := func(tau float64) []electrodes.Target {
		at := t.at(tau)
		if at.Acceleration = (mat3.Vec{}); !p.move.NullCurvature && at.Reference != (mat3.Mat{}) {
			at.M = at.Reference
		}
		return []electrodes.Target{at}
	}
	plan, err := newPlan(p.Hardware, s, source{[]electrodes.Ion{p.move.Ion}, t.duration, t.targets, resting, p.basis.Solve}, first, last)
	if err != nil {
		return nil, err
	}
	plan.Misfit, plan.OffNull = plan.Misfit.worse(t.dropped), p.offNull(t)
	plan.Warnings = slices.Concat(t.warnings, t.left.warnings(p.move.MaxQuanta))
	return plan, nil
}

// trajectory returns the protocol to play, lasting the given time if that is free to choose.
func (p *oneIon) trajectory(ctx context.Context, duration float64) (*trajectory, error) {
	switch {
	case p.move.Protocol != nil:
		return p.given()
	case p.move.Goals.Posed():
		return p.optimised(ctx, duration)
	case p.move.NullCurvature:
		return p.nullCurvature(duration)
	}
	return p.controlled(duration)
}

// offNull returns the point of a trajectory with the strongest rf field, if
// that field is more than the barriers inside a junction have.
func (p *oneIon) offNull(t *trajectory) (at *[3]float64) {
	const (
		points  = 64  // a few to an electrode
		barrier = 0.4 // in reaches, the distance from a null that gives such a field
	)
	var local electrodes.Local
	strongest := 0.0
	for k := range points + 1 {
		position := t.at(float64(k) / points).Position
		if p.basis.LocalTo(&local, position, electrodes.Hessian) != nil {
			continue
		}
		if field := mat3.Norm(local.RF.Gradient); field > strongest {
			if strongest, at = field, nil; field > barrier*p.path.reach*mat3.Frobenius(local.RF.Hessian) {
				at = &position
			}
		}
	}
	return at
}
