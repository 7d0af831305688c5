package protocol

import (
	"cmp"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/protocol/design"
)

// ConstraintLimits binds when a job's own Limits cannot be met.
const ConstraintLimits Constraint = "the job's limits"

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

// validateDesign checks the objectives and limits of a job whose move is sound.
func (j *Job) validateDesign() error {
	m := j.Move
	switch {
	case len(j.Objectives)+len(j.Limits) == 0 && j.Controls != 0:
		return input.KeyErrorf("", "controls.count", "has no effect without an [[objective]] or a [[limit]]")
	case len(j.Objectives)+len(j.Limits) == 0:
		return nil
	case len(j.Ions) > 1:
		return input.KeyErrorf("", "ions", "objectives and limits shape the move of one ion, not of %d", len(j.Ions))
	case m.NullCurvature:
		return input.KeyErrorf("", "move.curvature", `objectives and limits need "controlled"; for "null", pose them to "design" and play its protocol`)
	}
	p := j.plannedMove()
	return p.Goals.Problem(p.Ion.Mass, m.Duration, mat3.Dist(p.From, p.To), omegaSquared(p.AxialFreq), omegaSquared(cmp.Or(p.FinalAxialFreq, p.AxialFreq))).Validate()
}
