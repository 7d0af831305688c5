package protocol

import (
	"ionglide/electrodes"
	"ionglide/protocol/design"
)

// These types are those of package [design], which documents them.
type (
	Column         = design.Column
	Design         = design.Design
	DesignError    = design.DesignError
	DesignProgress = design.DesignProgress
	Extent         = design.Extent
	Instant        = design.Instant
	Limit          = design.Limit
	Measure        = design.Measure
	Objective      = design.Objective
	Observable     = design.Observable
	Potential      = design.Potential
	Problem        = design.Problem
	Protocol       = design.Protocol
	Quantity       = design.Quantity
	QuantityFunc   = design.QuantityFunc
	Status         = design.Status
	Window         = design.Window
)

// The values of [design.Observable].
const (
	Position     = design.Position
	Velocity     = design.Velocity
	Acceleration = design.Acceleration
	Displacement = design.Displacement
	Centre       = design.Centre
	Excursion    = design.Excursion
	Force        = design.Force
	Width        = design.Width
	Frequency    = design.Frequency
	Curvature    = design.Curvature
	Mismatch     = design.Mismatch
)

// The values of [design.Status].
const (
	Converged      = design.Converged
	IterationLimit = design.IterationLimit
	Infeasible     = design.Infeasible
	Stalled        = design.Stalled
)

// ReadProblem calls [design.ReadProblem].
func ReadProblem(path string) (*Problem, error) { return design.ReadProblem(path) }

// ReadProtocol calls [design.ReadProtocol].
func ReadProtocol(path string) (*Protocol, error) { return design.ReadProtocol(path) }

// FieldPotential calls [design.FieldPotential].
func FieldPotential(field electrodes.Field, scale float64) Potential {
	return design.FieldPotential(field, scale)
}

// TrapPotential calls [design.TrapPotential].
func TrapPotential(trap *electrodes.Trap, ion electrodes.Ion, volts map[string]float64) (Potential, error) {
	return design.TrapPotential(trap, ion, volts)
}
