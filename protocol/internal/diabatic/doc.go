// Package diabatic designs a split, or a merge, of two ions that stands a lab's errors.
//
// A slow split passes through a quartic well, in which a few V/m along the axis tip
// both ions to one side, and whose large voltages bring errors of that size. Here the
// well stays nearly harmonic, and is turned over for half a period. The ions fly apart
// before a tilt can act, and their own wells catch them.
//
// That motion amplifies every error, but smoothly. So the ions' paths and the voltages
// before and after it are chosen to cancel the errors, by least squares on random
// draws of them. A draw follows only the ions' departure from their paths, in a Taylor
// series of the pseudopotential, which takes a hundredth of the simulator's time. The
// unknowns change the paths, and the voltages follow: in the voltages themselves the
// problem is too stiff. The caller corrects and judges the result in the simulator.
//
//   - axis.go: the fields along the axis, and the voltages that hold the ions to a path;
//   - shape.go: the first guess, and the unknowns that change it;
//   - course.go, flight.go and adjoint.go: the ions' departure from their paths, and its derivatives;
//   - problem.go and search.go: the least squares.
package diabatic
