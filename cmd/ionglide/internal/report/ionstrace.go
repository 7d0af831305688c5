package report

import (
	"math"
	"slices"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
)

// ionsTrace is the flight of any number of ions as columns for plotting. It needs no final state, so it also serves for a lost ion.
type ionsTrace struct {
	names    []string
	ions     []electrodes.Ion
	ensemble electrodes.Ensemble

	points    []int // of the flight
	time      []float64
	positions [][][3]float64 // by point, then by ion
	volts     [][]float64    // by point
	freq      [][]float64    // by rank in frequency, then by point; negative where the curvature repels
	cut       bool           // an ion leaves the picture before the flight ends
}

// mostIonPoints bounds an ionsTrace, each point of which takes an eigenproblem. A panel is under 700 pixels wide.
const mostIonPoints = 1200

func newIonsTrace(run Run) (*ionsTrace, error) {
	t, flight := &ionsTrace{}, run.Playback.Flight
	for _, ion := range outcome.Ions(run.Job) {
		t.names, t.ions = append(t.names, ion.Name), append(t.ions, ion.Ion)
	}
	var err error
	if t.ensemble, err = electrodes.NewEnsemble(run.Job.Trap, t.ions); err != nil {
		return nil, err
	}
	shown := pointsInView(run, len(t.ions))
	t.points, t.cut, t.freq = spread(shown, mostIonPoints), shown < flight.Len(), make([][]float64, 3*len(t.ions))
	for _, i := range t.points {
		p, positions := flight.At(i), make([][3]float64, len(t.ions))
		for ion := range positions {
			positions[ion] = flight.Position(i, ion)
		}
		t.time, t.positions, t.volts = append(t.time, p.Time), append(t.positions, positions), append(t.volts, p.Volts)
		for rank, freq := range t.frequencies(positions, p.Volts) {
			t.freq[rank] = append(t.freq[rank], freq)
		}
	}
	t.time[0] = 0 // the first point ends the first row, in which the ions rest
	return t, nil
}

// pointsInView counts a flight's points up to the first at which a lost ion is far from all of the job's route.
func pointsInView(run Run, ions int) int {
	const far = 150e-6 // m, a few times the height of an ion above a surface trap
	flight, route := run.Playback.Flight, newAxis(jobPoints(run.Job))
	if run.Lost == nil {
		return flight.Len()
	}
	for i := 1; i < flight.Len(); i++ {
		for ion := range ions {
			p := flight.Position(i, ion)
			along, off := route.locate(p)
			if !(max(mat3.Norm(off), route.along[0]-along, along-route.along[len(route.along)-1]) < far) {
				return i + 1
			}
		}
	}
	return flight.Len()
}

// frequencies returns the modes of the curvature at the ions, ascending, or NaN outside a field map.
func (t *ionsTrace) frequencies(positions [][3]float64, volts []float64) []float64 {
	var local electrodes.Local
	_, hessian := t.ensemble.Repulsion(positions)
	for i, basis := range t.ensemble {
		if basis.LocalTo(&local, positions[i], electrodes.Hessian) != nil {
			return slices.Repeat([]float64{math.NaN()}, 3*len(positions))
		}
		_, h := local.Total(volts)
		matn.AddBlock(hessian, i, i, t.ions[i].Charge, h)
	}
	values, _ := matn.Eigen(t.ensemble.MassWeighted(hessian))
	for i, v := range values {
		values[i] = signedFreq(v)
	}
	return values
}

// coordinate returns one coordinate of an ion at every point.
func (t *ionsTrace) coordinate(ion, axis int) []float64 {
	values := make([]float64, len(t.positions))
	for k, p := range t.positions {
		values[k] = p[ion][axis]
	}
	return values
}

// closest returns the least distance between two ions at a point.
func (t *ionsTrace) closest(k int) float64 {
	least := math.Inf(1)
	for i, p := range t.positions[k] {
		for _, q := range t.positions[k][:i] {
			least = min(least, mat3.Dist(p, q))
		}
	}
	return least
}

// softest returns the point at which the lowest mode is lowest.
func (t *ionsTrace) softest() (k int) {
	for i, freq := range t.freq[0] {
		if freq < t.freq[0][k] {
			k = i
		}
	}
	return k
}
