// Package calibration is where a trap's model comes from and how it is brought
// close to the real trap. Each step, from coarse to fine, is a package:
//
//   - [importer] builds a trap from a layout or from a solver's field maps.
//   - [trapfit] fits gains, offsets, the rf amplitude and the stray field to measured wells.
//   - [filterfit] finds filters from measured step responses.
//   - [tune] removes the motion that remains, from measured quanta alone.
//
// This package holds other names for the most used parts of those four.
package calibration
