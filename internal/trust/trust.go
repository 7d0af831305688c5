// Package trust is the one trust-region iteration for nonlinear least squares.
//
// A [Problem] says how to model its cost about a point; [Minimize] decides how
// far to trust that model, and returns why it stopped. Points are whatever the
// problem likes, so that a costly evaluation can carry its by-products. [Dense]
// is the usual problem: a vector of unknowns and a function for the residuals.
package trust

import (
	"cmp"
	"math"
)

// Problem is a cost to minimise over points of type P.
type Problem[P any] interface {
	// Cost returns the sum of the squared residuals at p.
	Cost(p P) float64
	// Step returns the step from p, no longer than radius, that a model of the
	// cost finds best. It may be asked again about the same p with another radius.
	Step(p P, radius float64) (Step[P], error)
}

// Step is a proposed move.
type Step[P any] struct {
	Length    float64 // in the norm of the radius
	Predicted float64 // the model's cost after it
	// Take evaluates the point that the step leads to. ok is false if the cost
	// is not defined there, and a shorter step is then tried.
	Take func() (p P, ok bool, err error)
}

// Status is the reason for which an iteration stopped.
type Status int

// The reasons.
const (
	GoalReached     Status = iota + 1 // the cost is below Settings.Goal
	Stationary                        // the model promises no worthwhile reduction: a local minimum
	Stalled                           // Settings.Stalled said that progress is too slow
	RadiusCollapsed                   // steps kept failing, down to Settings.MinRadius
	IterationLimit                    // Settings.Iterations steps were tried
)

func (s Status) String() string {
	return [...]string{"not started", "goal reached", "local minimum", "progress too slow", "no step lowers the cost", "iteration limit"}[s]
}

// Converged reports whether the iteration ended at its goal or at a minimum.
func (s Status) Converged() bool { return s == GoalReached || s == Stationary }

// Settings control Minimize.
type Settings struct {
	Radius     float64 // of the first step; must be positive
	MaxRadius  float64 // 0 for no limit
	MinRadius  float64 // 0 stands for 1e-9 of Radius
	Iterations int     // the most steps to try; 0 stands for 100
	Goal       float64 // a cost that is low enough
	// A step is not worth taking if its predicted reduction is no more than
	// AbsTolerance, or RelTolerance times the cost.
	AbsTolerance, RelTolerance float64
	// Stalled, if set, sees the best cost before each step so far, and ends the iteration by returning true.
	Stalled func(costs []float64) bool
	// Improved, if set, hears of each accepted step's cost.
	Improved func(cost float64)
}

// Result is the best point found.
type Result[P any] struct {
	Point      P
	Cost       float64
	Status     Status
	Iterations int
}

// The radius follows the ratio of the actual to the predicted reduction, with
// the customary factors (Nocedal and Wright, Numerical Optimization, ch. 4).
const (
	goodRatio, growth    = 0.5, 2
	poorRatio, shrinkage = 0.25, 0.5
	failureShrinkage     = 0.25
)

// Minimize improves start until one of the reasons in Status holds. An error
// from the problem ends it at once, with the best point so far.
func Minimize[P any](problem Problem[P], start P, s Settings) (Result[P], error) {
	r := Result[P]{Point: start, Cost: problem.Cost(start)}
	radius, widest, narrowest := s.Radius, cmp.Or(s.MaxRadius, math.Inf(1)), cmp.Or(s.MinRadius, 1e-9*s.Radius)
	var costs []float64
	for ; ; r.Iterations++ {
		costs = append(costs, r.Cost)
		switch {
		case r.Cost <= s.Goal:
			return r.stopped(GoalReached)
		case s.Stalled != nil && s.Stalled(costs):
			return r.stopped(Stalled)
		case radius < narrowest:
			return r.stopped(RadiusCollapsed)
		case r.Iterations == cmp.Or(s.Iterations, 100):
			return r.stopped(IterationLimit)
		}
		step, err := problem.Step(r.Point, radius)
		if err != nil {
			return r, err
		}
		predicted := r.Cost - step.Predicted
		if !(predicted > max(s.AbsTolerance, s.RelTolerance*r.Cost)) {
			return r.stopped(Stationary)
		}
		next, ok, err := step.Take()
		if err != nil {
			return r, err
		}
		if !ok || !(problem.Cost(next) < r.Cost) {
			radius = failureShrinkage * step.Length
			continue
		}
		switch actual := r.Cost - problem.Cost(next); {
		case actual > goodRatio*predicted:
			radius = min(widest, max(radius, growth*step.Length))
		case actual < poorRatio*predicted:
			radius = shrinkage * step.Length
		}
		r.Point, r.Cost = next, problem.Cost(next)
		if s.Improved != nil {
			s.Improved(r.Cost)
		}
	}
}

func (r Result[P]) stopped(why Status) (Result[P], error) {
	r.Status = why
	return r, nil
}
