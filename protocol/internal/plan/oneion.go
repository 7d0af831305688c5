package plan

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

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
	Radial        [2]Radial // of the first and the last well
	// Rows, where set, are the caller's own first and last row, which are kept as
	// they are. A zero frequency of such a well is whatever its row gives.
	Rows [2][]float64

	MaxQuanta float64 // a plan that leaves more by itself carries a warning; 0 for no limit

	Protocol *design.Protocol // if set, is played in place of a planned one
	Goals    Goals
	Lenient  bool // accepts end wells that miss their tolerances, if they hold the ion
}

// site returns end 0 or 1 of the move, without its frame.
func (m Move) site(end int) site {
	s := site{Well: Well{At: m.From, AxialFreq: m.AxialFreq, Radial: m.Radial[end]}, name: "the first well", key: "move.from", ion: m.Ion}
	if end == 1 {
		s.At, s.name, s.key = m.To, "the last well", "move.to"
		if m.FinalAxialFreq > 0 || m.NullCurvature || m.Rows[1] != nil {
			s.AxialFreq = m.FinalAxialFreq
		}
	}
	return s
}

// trajectory is a protocol laid out in a trap: what the ion should feel at each
// fraction τ of its duration, from 0 to 1.
type trajectory struct {
	duration float64
	at       func(tau float64) electrodes.Target
	rows     [2][]float64 // the end rows, where they are known already
	dropped  Misfit       // what of a given protocol is not even asked of the electrodes
	left     squeezing
	warnings []string
}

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
	p.background = make(matrixTable, pathNodes+1)
	for k := range p.background {
		at, _ := p.path.motion(float64(k)/pathNodes, 0, 0)
		if p.background[k], err = background(p.basis, move.Ion, at); err != nil {
			return nil, leavesTrap(err)
		}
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
	resting := func(tau float64) electrodes.Target {
		at := t.at(tau)
		if at.Acceleration = (mat3.Vec{}); !p.move.NullCurvature && at.Reference != (mat3.Mat{}) {
			at.M = at.Reference
		}
		return at
	}
	plan, err := newPlan(p.Hardware, s, source{ions: []electrodes.Ion{p.move.Ion}, bases: electrodes.Ensemble{p.basis}, duration: t.duration,
		moving: p.moment(t.at), resting: p.moment(resting)}, first, last)
	if err != nil {
		return nil, err
	}
	plan.Misfit, plan.OffNull = plan.Misfit.worse(t.dropped), p.offNull(func(tau float64) mat3.Vec { return t.at(tau).Position })
	from, _ := p.site(0) // the path has been at both
	to, _ := p.site(1)
	plan.Warnings = slices.Concat(t.warnings, offNullWarnings(from, to), t.left.warnings(p.move.MaxQuanta))
	if plan.OffNull != nil {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("the path runs far from any rf null at %s, which takes large voltages and makes the move fragile; add move.via points along the rf null",
			units.FormatPoint(*plan.OffNull)))
	}
	return plan, nil
}

// moment adds to a target the voltages to stay near, so that the rows join the caller's own without a step.
func (p *oneIon) moment(at func(tau float64) electrodes.Target) func(float64) moment {
	return func(tau float64) moment {
		m, f := moment{targets: []electrodes.Target{at(tau)}}, smoothStep(tau)
		for end, row := range p.move.Rows {
			if row != nil {
				if m.near == nil {
					m.near = make([]float64, len(row))
				}
				floats.AddScaled(m.near, [2]float64{1 - f, f}[end], row)
			}
		}
		return m
	}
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

// offNull returns the point of a path with the strongest rf field, if
// that field is more than the barriers inside a junction have.
func (p *oneIon) offNull(path func(float64) mat3.Vec) (at *[3]float64) {
	const (
		points  = 64  // a few to an electrode
		barrier = 0.4 // in reaches, the distance from a null that gives such a field
	)
	var local electrodes.Local
	strongest := 0.0
	for k := range points + 1 {
		position := path(float64(k) / points)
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
