// Package knob makes small changes to a waveform that each move one
// component of the ions' final state, for tuning against a real trap.
//
// The real trap is not the model, so a change must do about the same there: with its
// modes detuned, and each electrode's force off. Those errors are further residuals
// of the least squares that shapes the change, and of the choice of its codes.
package knob
