// Package plan turns a move into paths, timing and curvature, and those into
// voltages that are not yet corrected against any simulation.
//
// [NewOneIon] returns a [Planner], which makes a [Plan] for each of the
// [Hardware.Schedules]. The stages are:
//
//  1. the path, on the rf null;
//  2. the trajectory along it, with the invariant's M(t);
//  3. the first and the last row, on the DAC's codes;
//  4. the rows between, without the filter and through it.
//
// Everything is in SI and in the pseudopotential. A sound move that cannot be
// made gives a [*Refusal]. Nothing here knows a job file or an instrument.
package plan
