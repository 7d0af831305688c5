package shim

import (
	"context"
	"fmt"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/protocol"
	"ionglide/sim"
)

// Field gives the field to add, in V/m, at a well's position.
type Field func(position [3]float64) [3]float64

// Uniform returns the same field everywhere.
func Uniform(field [3]float64) Field { return func([3]float64) [3]float64 { return field } }

// Shim is the voltages that add a field along one waveform.
type Shim struct {
	// Volts has the waveform's electrodes and rows, and is not on codes.
	Volts *dac.Waveform
	// Miss is the most by which the field at a well differs from what was asked,
	// relative to the largest that was asked.
	Miss float64
	// Curvature is the largest second derivative of the potential that it adds at a well, in V/m².
	Curvature float64

	job      *protocol.Job
	waveform *dac.Waveform
	groups   [][]int     // the electrodes of each free voltage
	uniform  *[3]float64 // the field, if it is the same everywhere
}

// Unit returns the shims of 1 V/m along x, y and z.
func Unit(ctx context.Context, job *protocol.Job, w *dac.Waveform) ([3]*Shim, error) {
	shims, err := Solve(ctx, job, w, Uniform([3]float64{1, 0, 0}), Uniform([3]float64{0, 1, 0}), Uniform([3]float64{0, 0, 1}))
	if err != nil {
		return [3]*Shim{}, err
	}
	return [3]*Shim(shims), nil
}

// Solve returns a shim for each field, along a waveform for the job's electrodes.
// It fails if the simulation loses an ion.
func Solve(ctx context.Context, job *protocol.Job, w *dac.Waveform, fields ...Field) ([]*Shim, error) {
	if err := w.Validate(); err != nil {
		return nil, err
	}
	if !slices.Equal(w.Names, job.Trap.Names()) {
		return nil, fmt.Errorf("shim: the waveform drives %q, not the trap's dc electrodes", w.Names)
	}
	system := job.System()
	system.Pseudopotential = true // the wells' centres are all that is needed
	flight, err := system.RecordContext(ctx, w)
	if err != nil {
		return nil, fmt.Errorf("shims follow the ions, and %w", err)
	}
	s, err := newSolver(job, fields)
	if err != nil {
		return nil, err
	}
	filters, horizon := make([]*lti.Filter, len(s.groups)), w.Len()
	for c, group := range s.groups {
		own, ok := job.Filters[w.Names[group[0]]]
		if !ok {
			own = job.Filter
		}
		filters[c] = lti.New(own.StateSpace())
		// The ions are followed until the filters have all but settled; a slow one is cut off at four waveforms.
		horizon = max(horizon, w.Len()+int(min(filters[c].Settling(1e-4)/w.Period, float64(4*w.Len()))))
	}
	initial, final := flight.Crystals()
	var points [][]float64 // the first wells, the middle of each row, and the last wells
	for k := -1; k <= horizon; k++ {
		ions := initial.Positions
		if k == horizon {
			ions = final.Positions
		} else if k >= 0 {
			ions = positionsAt(flight, len(ions), (float64(k)+0.5)*w.Period)
		}
		volts, err := s.solve(ions)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return nil, err
		}
		points = append(points, volts)
	}
	shims := make([]*Shim, len(fields))
	for i := range shims {
		shims[i] = &Shim{Volts: s.throughFilters(filters, w, points, i), Curvature: s.curvature[i], job: job, waveform: w, groups: s.groups, uniform: s.uniform[i]}
		if s.asked[i] > 0 {
			shims[i].Miss = s.miss[i] / s.asked[i]
		}
	}
	return shims, nil
}

// positionsAt interpolates the ions' positions between the points of a flight.
func positionsAt(f *sim.Flight, ions int, t float64) [][3]float64 {
	i := max(1, min(f.Len()-1, f.Index(t)))
	positions := make([][3]float64, ions)
	for ion := range positions {
		if positions[ion] = f.Position(f.Len()-1, ion); f.Len() > 1 {
			before, after := f.At(i-1).Time, f.At(i).Time
			share := max(0, min(1, (t-before)/(after-before)))
			positions[ion] = mat3.AddScaled(mat3.Scale(1-share, f.Position(i-1, ion)), share, f.Position(i, ion))
		}
	}
	return positions
}

// throughFilters returns the rows whose output, through each group's filter, follows the points of one field.
func (s *solver) throughFilters(filters []*lti.Filter, w *dac.Waveform, points [][]float64, field int) *dac.Waveform {
	const smooth = 1e-4 // the weight of a step against a miss, which keeps the rows from ringing
	rows, horizon := w.Len(), len(points)-2
	out := &dac.Waveform{Names: slices.Clone(w.Names), Period: w.Period, Volts: make([]float64, len(w.Volts))}
	u, target := make([]float64, rows), make([]float64, horizon)
	for c, group := range s.groups {
		at := field*len(s.groups) + c
		for k := range target {
			target[k] = points[k+1][at]
		}
		if u[rows-1], u[0] = points[horizon+1][at], points[0][at]; rows > 2 {
			lsq.NewTrack(filters[c], w.Period, rows, horizon, smooth).Solve(u, target, lsq.Limits{Low: math.Inf(-1), High: math.Inf(1), Step: math.Inf(1)})
		}
		for k, v := range u {
			for _, e := range group {
				out.Row(k)[e] = v
			}
		}
	}
	return out
}
