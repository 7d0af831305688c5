// Package stl reads binary and ASCII STL files, and finds the connected parts of a model.
//
// It reports what a file says, in the file's own unit. Normals are ignored, since
// writers disagree on them. Nothing is allocated on a header's word alone.
package stl
