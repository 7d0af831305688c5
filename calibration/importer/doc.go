// Package importer builds a trap from other programs' files. [Import] reads an
// STL model, a GDSII layout or a solver's field maps, [Groups] lists the groups of
// faces in a model, and [Survey] follows the trap's rf
// minimum as a check. Results are in SI units.
package importer
