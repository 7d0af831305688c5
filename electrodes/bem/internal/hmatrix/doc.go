// Package hmatrix compresses matrices whose entries vary smoothly with the distance
// between two clusters, and solves symmetric, positive definite ones.
//
// The block of two clusters that lie well apart is replaced by a product of low
// rank, found by adaptive cross approximation from a few of its rows and columns.
// Time and memory then grow about as n log n. Entries are kept in float32, and
// multiply kernel.Width vectors at once.
//
// Rows and columns are in the order of their trees. Results do not depend on the
// number of cores.
package hmatrix
