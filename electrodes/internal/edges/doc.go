// Package edges sums the fields of polygons in a grounded plane, edge by edge.
// Nearly all the time of a simulation is spent here.
//
// For one edge, let u be the distance along it from an end, n the distance to
// its left, q = n² + z², r² = u² + q, and f the difference of u/(r q) between
// its ends. The edge adds (z f n̂ - n f ẑ)/2π to the gradient. The higher
// derivatives follow from those of f, and the ones with two or more z from
// Laplace's equation.
//
// On amd64 the sums run in AVX-512 or AVX2, which give the same bits. Elsewhere,
// or with the build tag purego, they run in Go, which agrees to rounding.
package edges
