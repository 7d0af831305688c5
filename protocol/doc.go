// Package protocol designs moves.
//
// A [Problem] asks for a protocol M(t), F(t) that is best by some figure of
// merit, with no electrodes involved. A [Job] asks for a waveform: [Generate]
// takes a move through the invariant, the electrodes, the filter and the DAC's
// codes, and checks the outcome in the simulation.
//
// Jobs are in SI units. Errors that satisfy errors.Is(err, fs.ErrInvalid) are
// faults in the input; a [*LimitError] is a sound job that cannot be met.
// Nothing here modifies its arguments, and the same input gives the same result
// on any number of cores.
package protocol
