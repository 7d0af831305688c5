// Package minimax minimises a weighted sum of peaks under limits:
//
//	minimise    Σ weight[k] · t[k]
//	subject to  g(x) ≤ t[k]  for each constraint that counts towards peak k,
//	            g(x) ≤ 0     for each limit.
//
// g is smooth, and may be a number, the length of a vector or the largest
// eigenvalue of a symmetric matrix. The last two are treated as cones, so the
// corners where a length vanishes or eigenvalues meet need no smoothing.
//
// # Method
//
// A primal-dual interior-point method with slack variables, Newton steps on the
// exact Hessian (shifted where it is not positive), and a filter line search
// with second-order corrections. All limits share one elastic variable with a
// steep price, so the start need not be feasible, limits need not leave any
// room, and limits that contradict each other end as [Infeasible]. The minimum
// found is a local one.
//
// Constraints come in [Site]s, each of which depends on x through a few linear
// combinations. Second derivatives are differences of the analytic gradient in
// those few variables, which makes them cheap. A constraint that must hold over
// a continuum is handled by adding sites where it is broken: see
// [Problem.Refine].
//
// The caller scales x, the peaks and the limits to be near one. Results do not
// depend on the number of processors.
package minimax
