// Package sim follows ions through a waveform and says how cold they arrive.
//
// The ions are one Gaussian wave packet. Their centres move in the trap's full
// anharmonic potential and each other's Coulomb field, and their covariance in
// the curvature along that path. They start in the ground state of the first
// row, and are measured against that of the last row once the filter has
// settled. A [System] knows the trap, the ions and the filters, and nothing of
// how a waveform was designed.
//
// Wherever the trap has rf electrodes the field oscillates, and a ground state is
// that of the Floquet modes, so micromotion is not heat. [System.Pseudopotential]
// selects the averaged field and its normal modes instead.
//
// [Forecast] gives the quanta to expect with a [Lab]'s errors and noise, and
// [System.Tolerances] says how well each quantity must be known.
//
// Waveforms are taken as the DAC puts them out: pass them through
// dac.Simulated first if they are not yet rounded. Units are SI, time zero is
// the start of the first row, and modes are in ascending order of frequency.
// Systems and flights are safe for concurrent use.
//
// Quanta are counted in the harmonic approximation of the final well, so for an
// ion that swings over a good part of the well they depend on the moment of counting.
package sim
