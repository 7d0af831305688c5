// Package plan turns a move into paths, timing and curvature, and those into
// voltages that are not yet corrected against any simulation.
//
// A [Planner] makes a [Plan] for each of the [Hardware.Schedules]. For [NewOneIon]
// the stages are:
//
//  1. the path, on the rf null (path.go);
//  2. the first and the last row, from the wells alone (well.go, endrow.go);
//  3. the trajectory, with the invariant's M(t) (controlled.go, closure.go);
//  4. the rows between, without the filter and through it (plan.go).
//
// For [NewIons], 1 and 3 become:
//
//  1. stops between which wells only move and either split, merge or turn (route.go);
//  2. for each such leg, a family of true equilibria (cluster.go, equilibrium.go);
//  3. the volts that add the ions' inertia to those (drive.go);
//  4. a timing and trims that close the invariant (legtiming.go).
//
// Everything is in SI and in the pseudopotential. A sound move that cannot be
// made gives a [*Refusal]. Nothing here knows a job file or an instrument.
package plan
