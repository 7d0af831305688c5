// Package design finds the protocol M(t), F(t) that is best by some figure of
// merit, with no electrodes involved.
//
// A [Problem] poses objectives and limits on a family of invariants, and
// [Problem.Solve] returns a [Design], which samples to a [Protocol]. Units are
// SI, or m = ħ = 1. Errors that satisfy errors.Is(err, fs.ErrInvalid) are faults
// in the input; a [*DesignError] is a sound problem that was not solved.
package design
