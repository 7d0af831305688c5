// Package sim follows one ion through a waveform and says how cold it arrives.
//
// The ion is a Gaussian wave packet. Its centre moves in the trap's full
// anharmonic potential, and its covariance in the curvature at that centre. It
// starts in the ground state of the first row's well, and is measured against
// the last row's well once the filter has settled. A [System] knows the trap,
// the ion and the filter, and nothing of how a waveform was designed.
//
// [System.Tolerances] and [System.MonteCarlo] say how well the system must be
// known, and [System.FullRF] replaces the pseudopotential by the oscillating field.
//
// Waveforms are taken as the DAC puts them out: pass them through
// dac.Simulated first if they are not yet rounded. Units are SI, time zero is
// the start of the first row, and modes are in ascending order of frequency.
// A System is safe for concurrent use.
//
// The model has no heating, no noise and no second ion. Quanta are counted in
// the harmonic approximation of the final well, so for an ion that swings over
// a good part of the well they depend on the moment of counting.
package sim
