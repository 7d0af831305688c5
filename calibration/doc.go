// Package calibration is where a trap's model comes from and how it is brought
// close to the real trap.
//
// The steps, from coarse to fine:
//
//   - [Import] builds a trap from a GDSII layout or from a solver's field maps,
//     and [Survey] follows its rf minimum as a check.
//   - [PlanWells] proposes voltages, the lab measures the wells that they make,
//     and [FitTrap] turns the measurements into gains, offsets, the rf amplitude
//     and the stray field.
//   - [FitFilter] finds the filter from a measured step response.
//   - A [Tuning] removes the motion that remains, from measured quanta alone.
//     [Rehearse] runs the same loop against a simulated trap.
//
// Units are SI, voltages are in the order of the trap's Names, and modes are in
// ascending order of frequency. A sigma is one standard deviation. Nothing here
// modifies a trap, a job or a waveform that it is given, and the same input and
// seed give the same output.
package calibration
