// Package correct changes a waveform until blocks of residuals vanish, and then
// chooses codes whose rounding errors cancel in them.
//
// A [Block] evaluates and linearises itself, and a [Space] says which changes the
// hardware allows. The cost is the sum of the squares of all residuals, in quanta.
// The package knows no instrument, and no kind of error.
package correct
