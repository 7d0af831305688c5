package report

import (
	"math"
	"slices"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

// trace is a flight as columns for plotting. What needs a well is NaN while the
// curvature does not confine.
type trace struct {
	points []int    // of the flight
	ranks  [][3]int // from followModes
	time   []float64
	speed  []float64

	// By axis: x, y, z.
	position, fromWell [3][]float64
	// By mode, in the order of the final well.
	freq, width, groundWidth, quanta [3][]float64

	displacement, squeezing []float64 // quanta in all modes
	distance                []float64 // from the well

	farthest   float64 // from the well
	unconfined bool    // at some moment
}

// mostPoints bounds a trace. Figures are under 1500 pixels wide.
const mostPoints = 6000

// spread returns up to most indices below n, evenly, with the first and the last.
func spread(n, most int) []int {
	indices := make([]int, min(n, most))
	for i := 1; i < len(indices); i++ {
		indices[i] = int(int64(i) * int64(n-1) / int64(len(indices)-1))
	}
	return indices
}

// signedFreq returns the frequency of an eigenvalue of M, negative if it repels.
func signedFreq(value float64) float64 {
	return math.Copysign(math.Sqrt(math.Abs(value)), value) / (2 * math.Pi)
}

// followModes returns, for each point, where each mode of the final well stands
// in order of frequency. A mode is followed by its axis, so that two which cross
// keep their curves.
func followModes(flight *sim.Flight, points []int) [][3]int {
	ranks := make([][3]int, len(points))
	later := flight.Final.Axes
	for k, i := range slices.Backward(points) {
		_, axes := mat3.Eigen(flight.At(i).M)
		ranks[k] = outcome.MatchAxes(axes, later)
		for j, rank := range ranks[k] {
			later[j] = axes[rank]
		}
	}
	return ranks
}

func newTrace(run Run) *trace {
	flight := run.Playback.Flight
	// The flight begins when the voltages first change; the ion rests until then.
	t := &trace{points: append([]int{0}, spread(flight.Len(), mostPoints)...)}
	mass := outcome.Ions(run.Job)[0].Ion.Mass
	t.ranks = followModes(flight, t.points)
	for k, i := range t.points {
		p := flight.At(i)
		well, modes, confined := flight.Well(i)
		ifConfined, distance := 1.0, mat3.Dist(p.Position, well.Position)
		if confined {
			t.farthest = max(t.farthest, distance)
		} else {
			ifConfined, t.unconfined = math.NaN(), true
		}
		values, axes := mat3.Eigen(p.M)
		var displacement, squeezing float64
		for j, rank := range t.ranks[k] {
			freq, axis := signedFreq(values[rank]), axes[rank]
			t.position[j] = append(t.position[j], p.Position[j])
			t.fromWell[j] = append(t.fromWell[j], ifConfined*(p.Position[j]-well.Position[j]))
			t.freq[j] = append(t.freq[j], freq)
			t.width[j] = append(t.width[j], math.Sqrt(mat3.Dot(axis, mat3.MulVec(p.Covariance, axis))))
			t.groundWidth[j] = append(t.groundWidth[j], math.Sqrt(units.HBar/(4*math.Pi*mass*freq)))
			t.quanta[j] = append(t.quanta[j], ifConfined*modes[rank].Nbar())
			displacement, squeezing = displacement+modes[j].Displacement, squeezing+modes[j].Squeezing
		}
		t.time, t.speed = append(t.time, p.Time), append(t.speed, mat3.Norm(p.Velocity))
		t.displacement = append(t.displacement, ifConfined*displacement)
		t.squeezing = append(t.squeezing, ifConfined*squeezing)
		t.distance = append(t.distance, ifConfined*distance)
	}
	t.time[0] = 0
	return t
}
