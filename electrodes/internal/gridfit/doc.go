// Package gridfit interpolates noisy samples on a rectilinear grid.
//
// Around each part of the grid it fits polynomials, harmonic ones for a
// potential, in the widest window where their misfit is only noise. A quintic
// spline blends the fits, so four derivatives are continuous. Lengths are in
// metres. Grids and splines are safe for concurrent use.
package gridfit
