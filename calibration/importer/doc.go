// Package importer builds a trap from other programs' files. [Import] reads a
// GDSII layout or a solver's field maps, and [Survey] follows the trap's rf
// minimum as a check. Results are in SI units.
package importer
