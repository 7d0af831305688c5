// Package surface turns the triangles of a CAD model into panels for the solver,
// and answers questions of distance about them.
//
// A CAD program's triangles follow no field, and are often slivers. So triangles
// that lie in one plane are joined, and the face is cut afresh into convex
// quadrilaterals along its outline. Neighbouring panels need not share corners.
// The direction in which a triangle's corners run never matters.
//
// Coordinates are taken to be as exact as float32 allows, as in an STL file.
package surface
