package protocol

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/invariant"
	"ionglide/protocol/design"
)

// ConstraintLimits binds when a job's own Limits cannot be met.
const ConstraintLimits Constraint = "the job's limits"

// jobControls is the default number of control functions in a job. More of them
// ask for more bandwidth than a filter usually passes.
const jobControls = 6

// jobDesignKeys are the tables of a job file that shape its move.
type jobDesignKeys struct {
	design.Terms
	Controls struct {
		Count *int `toml:"count"`
	} `toml:"controls"`
}

func (k *jobDesignKeys) apply(j *Job) (err error) {
	if j.Objectives, j.Limits, err = k.Read(j.Move.Duration); err != nil || k.Controls.Count == nil {
		return err
	}
	if j.Controls = *k.Controls.Count; j.Controls < 1 {
		return input.KeyErrorf("", "controls.count", "must be at least 1")
	}
	return nil
}

// axialProblem poses the job's objectives and limits on a move of this length
// between wells of these curvatures.
func (j *Job) axialProblem(duration, length, first, last float64) *Problem {
	count := cmp.Or(j.Controls, jobControls)
	return &Problem{
		Spec: invariant.Spec{Dim: 1, Duration: duration, PathControls: count, WidthControls: count,
			From: invariant.Well{M: mat3.Mat{{first}}}, To: invariant.Well{Centre: mat3.Vec{length}, M: mat3.Mat{{last}}}},
		Mass: j.Ion.Mass, Objectives: j.Objectives, Limits: slices.Clone(j.Limits),
	}
}

// validateDesign checks the objectives and limits of a job whose move is sound.
func (j *Job) validateDesign() error {
	m := j.Move
	switch {
	case len(j.Objectives)+len(j.Limits) == 0 && j.Controls != 0:
		return input.KeyErrorf("", "controls.count", "has no effect without an [[objective]] or a [[limit]]")
	case len(j.Objectives)+len(j.Limits) == 0:
		return nil
	case m.NullCurvature:
		return input.KeyErrorf("", "move.curvature", `objectives and limits need "controlled"; for "null", pose them to "design" and play its protocol`)
	}
	return j.axialProblem(m.Duration, mat3.Dist(m.From, m.To), omegaSquared(m.AxialFreq), omegaSquared(cmp.Or(m.FinalAxialFreq, m.AxialFreq))).Validate()
}

// optimisedCourse returns the course that does best on the job's objectives. The
// design is along the path alone, since Laplace's equation decides the rest.
func (g *maker) optimisedCourse(duration float64) (*course, error) {
	p, move := g.planner, g.job.Move
	first, err := p.endCurvature(0, move.AxialFreq)
	if err != nil {
		return nil, err
	}
	last, err := p.endCurvature(1, cmp.Or(move.FinalAxialFreq, move.AxialFreq))
	if err != nil {
		return nil, err
	}
	weakest := math.Inf(1)
	for _, b := range p.background {
		weakest = min(weakest, mat3.Trace(b))
	}
	problem := g.job.axialProblem(duration, p.path.length, first, last)
	problem.Limits = append(problem.Limits, Limit{Name: "the axial mode's ceiling, above which the rf leaves the other two too weak",
		Quantity: Measure{Of: Curvature}, Max: new(max(weakest/3.3, 1.05*first, 1.05*last))})
	best, err := problem.Solve(g.ctx, nil)
	if failure, ok := errors.AsType[*DesignError](err); ok {
		return nil, &LimitError{ConstraintLimits, failure.Reason, "change the [[limit]] tables, move.duration or controls.count"}
	} else if err != nil {
		return nil, err
	}
	return p.along(duration, func(tau float64) (s, ds, dds, axial float64) {
		state, _ := best.At(tau) // a converged design is defined from 0 to 1
		return state.Z[0], state.DZ[0], state.DDZ[0], state.M[0][0]
	}), nil
}
