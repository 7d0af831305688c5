// Package lsq solves regularised linear least squares under true bounds.
//
// Box serves problems with few equations and any number of unknowns, Track
// those along time through a filter, and Round the same problems on whole
// numbers. All take time in proportion to the number of unknowns, which is why
// they work on small Gram matrices and recursions instead of gonum's dense
// factorisations.
//
// A Matrix is stored a column at a time. A wrong shape is a bug and panics.
// No type here is safe for concurrent use.
package lsq
