// Package design finds the protocol M(t), F(t) that is best by some figure of
// merit, with no electrodes involved.
//
// A [Problem] poses objectives and limits on a family of invariants, and
// [Problem.Solve] returns a [Design], which samples to a [Protocol]. Units are
// SI, or m = ħ = 1. Errors that satisfy errors.Is(err, fs.ErrInvalid) are faults
// in the input; a [*DesignError] is a sound problem that was not solved.
//
// # The solver
//
// A primal-dual interior-point method minimises the peaks on a grid, with
// analytic first derivatives. Second derivatives are differences of those in the
// few variables on which one instant depends. Lengths and eigenvalues enter as
// cone constraints, which stay smooth where a displacement vanishes or two modes
// meet. A scan eight times finer adds grid points wherever a limit or a peak is
// overrun. For a bound near zero, or on a position, a limit's tolerance is
// relative to a typical value: the lowest end curvature, or the move's length.
//
// The solver stops when the duality gap is 0.02% of the cost, or when 20
// iterations gain less than that; a mismatch alone is minimised to 1%. The result
// is the same on any number of cores.
package design
