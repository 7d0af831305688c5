package plan

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"ionglide/internal/mat3"
	"ionglide/invariant"
	"ionglide/protocol/design"
)

// Goals shape a move as they would a one-dimensional design, whose coordinate is
// the distance along the path.
type Goals struct {
	Objectives []design.Objective
	Limits     []design.Limit
	Controls   int // the number of control functions; 0 stands for defaultControls
}

// defaultControls is few, since more ask for more bandwidth than a filter usually passes.
const defaultControls = 6

// Posed reports whether there is any objective or limit.
func (g Goals) Posed() bool { return len(g.Objectives)+len(g.Limits) > 0 }

// Problem poses the goals on a move of this length between wells of these curvatures.
func (g Goals) Problem(mass, duration, length, first, last float64) *design.Problem {
	count := cmp.Or(g.Controls, defaultControls)
	return &design.Problem{
		Spec: invariant.Spec{Dim: 1, Duration: duration, PathControls: count, WidthControls: count,
			From: invariant.Well{M: mat3.Mat{{first}}}, To: invariant.Well{Centre: mat3.Vec{length}, M: mat3.Mat{{last}}}},
		Mass: mass, Objectives: g.Objectives, Limits: slices.Clone(g.Limits),
	}
}

// optimised returns the trajectory that does best on the job's objectives. The
// design is along the path alone, since Laplace's equation decides the rest.
func (p *oneIon) optimised(ctx context.Context, duration float64) (*trajectory, error) {
	move := p.move
	ends, err := p.restingEnds(move.AxialFreq, move.FinalAxialFreq)
	if err != nil {
		return nil, err
	}
	first, last := ends[0].axial, ends[1].axial
	weakest := math.Inf(1)
	for _, b := range p.background {
		weakest = min(weakest, mat3.Trace(b))
	}
	problem := move.Goals.Problem(move.Ion.Mass, duration, p.path.length, first, last)
	problem.Limits = append(problem.Limits, design.Limit{Name: "the axial mode's ceiling, above which the rf leaves the other two too weak",
		Quantity: design.Measure{Of: design.Curvature}, Max: new(max(weakest/traceShare, 1.05*first, 1.05*last))}) // the end wells must lie inside it
	best, err := problem.Solve(ctx, nil)
	if failure, ok := errors.AsType[*design.DesignError](err); ok {
		return nil, &Refusal{Limits, failure.Error(), "change the [[limit]] tables, move.duration or controls.count"}
	} else if err != nil {
		return nil, err
	}
	return p.along(duration, &ends, func(tau float64) (s, ds, dds, axial float64) {
		state, _ := best.At(tau) // a converged design is defined from 0 to 1
		return state.Z[0], state.DZ[0], state.DDZ[0], state.M[0][0]
	}), nil
}
