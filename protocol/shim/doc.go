// Package shim finds the voltages that add an electric field at the ions all
// along a waveform and leave the curvature alone, as micromotion compensation needs.
//
// The ions are followed through the simulation. At each row the shim is the
// least-squares voltage, on the electrodes that the job leaves free, that gives the
// field and no curvature at the centre of each well. It is then solved through
// the job's filter, so that the electrodes have it when the ions are there. Its
// first and last rows depend on the first and last wells alone, so shimmed
// moves join wherever the moves do.
//
// Fields are in V/m. To cancel a stray field E, add -E.
package shim
