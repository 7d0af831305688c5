// Package galerkin gives the entries of the solver's matrices, for panels that each
// carry an even charge.
//
// The potential of a panel is always the closed form. Between two panels its mean
// is taken over the smaller: by a Gauss rule whose order along each side follows from
// the distance, and adaptively where they touch. The matrix is symmetric and positive
// definite, whatever the shapes of the panels.
//
// A unit charge has the potential 1/r, and lengths are of order 1.
package galerkin
