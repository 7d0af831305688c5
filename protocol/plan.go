package protocol

import (
	"errors"
	"math"

	"ionglide/protocol/internal/plan"
)

func omegaSquared(freq float64) float64 { return 4 * math.Pi * math.Pi * freq * freq }

// plannedMove returns the job's move as package plan takes it.
func (j *Job) plannedMove() plan.Move {
	m := j.Move
	return plan.Move{Ion: j.Ion, From: m.From, To: m.To, Via: m.Via, ViaTolerance: m.viaTolerance(), Duration: m.Duration,
		AxialFreq: m.AxialFreq, FinalAxialFreq: m.FinalAxialFreq, NullCurvature: m.NullCurvature,
		Goals: plan.Goals{Objectives: j.Objectives, Limits: j.Limits, Controls: j.Controls}}
}

// hardware returns what the planner needs to know of the trap, the DAC and the filter.
func (g *maker) hardware() plan.Hardware {
	h := plan.Hardware{Trap: g.job.Trap, Supplies: g.static.Supplies, Weights: g.job.Weights, Filter: g.job.Filter, Period: g.job.DAC.Period, Rows: g.job.rows()}
	for _, c := range g.channels {
		h.Scales = append(h.Scales, c.scale)
	}
	return h
}

func (g *maker) planner() (plan.Planner, error) {
	move := g.job.plannedMove()
	move.Protocol, move.Lenient = g.options.Protocol, g.options.Force
	planner, err := plan.NewOneIon(g.hardware(), move)
	return planner, asLimit(err)
}

// asLimit turns the planner's refusal into a *LimitError.
func asLimit(err error) error {
	if r, ok := errors.AsType[*plan.Refusal](err); ok {
		return &LimitError{Constraint(r.Constraint), r.Reason, r.Advice}
	}
	return err
}
