// Package kernel holds the inner loops of the boundary-element solver: the exact
// potential of a flat panel, and two matrix products.
//
// Each has a portable form, and forms for AVX2 and AVX-512 that the program in
// gen writes. The widest that the processor runs is chosen at start-up; they
// agree to round-off. Nothing here allocates, and all is safe for concurrent use.
//
// Lengths should be of order 1: the solid angle takes their twelfth power.
package kernel

//go:generate go run -C gen . -out ../vector_amd64.s -stubs ../vector_amd64.go -pkg kernel
