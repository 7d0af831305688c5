// Package tune removes the motion that a waveform leaves in the real trap, from
// measured quanta alone. A [Tuning] keeps its state in a file between
// measurements, and [Rehearse] runs the same loop against a simulated trap.
//
// Modes are numbered from 1 in ascending order of frequency. A sigma is one
// standard deviation. Nothing here modifies a job or a waveform that it is given,
// and the same input and seed give the same output.
package tune
