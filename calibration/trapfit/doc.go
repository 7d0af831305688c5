// Package trapfit brings a trap's model close to the real trap. [PlanWells]
// proposes voltages, the lab measures the wells that they make, and [Fit] turns
// the measurements into gains, offsets, the rf amplitude and the stray field.
//
// Units are SI, voltages are in the order of the trap's Names, and modes are in
// ascending order of frequency. A sigma is one standard deviation. Nothing here
// modifies a trap or a job that it is given, and the same input and seed give
// the same output.
package trapfit
