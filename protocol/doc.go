// Package protocol turns jobs into waveforms.
//
// A [Job] says where its ions are before and after a move, and what hardware must
// make it. [Generate] plans the move with the invariant, corrects it in the
// simulation against the job's errors, and chooses the DAC's codes. [Job.DryRun]
// plays any waveform. [Problem] and its kin are aliases for package design, which
// finds a protocol M(t), F(t) with no electrodes involved.
//
// Jobs are in SI units. Errors that satisfy errors.Is(err, fs.ErrInvalid) are
// faults in the input; a [*LimitError] is a sound job that cannot be met.
// Nothing here modifies its arguments, and the same input gives the same result
// on any number of cores.
package protocol
