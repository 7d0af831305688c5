// Package bem solves for the potentials of three-dimensional electrodes by the
// boundary-element method, and returns them as maps for an electrodes.Trap.
//
// Conductors are surfaces of triangles, closed or open, in empty space with 0 V at
// infinity. There are no dielectrics. The facets are the geometry: a coarse export
// of a round rod is solved as the prism that it is.
//
// Each flat panel carries an even charge, found by Galerkin's method. One
// compressed matrix serves all conductors. Refinement is goal-oriented: unit
// charges at probes in the region give the dual solutions, and a panel's share of
// the error is the product of a conductor's residual on it with a dual residual.
// Panels with large shares are cut across the direction in which the residual
// varies, in strips that narrow towards sharp edges.
//
// Lengths are in metres. The same input gives the same result on any number of cores.
package bem
