package protocol

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/sim"
)

// shape is a pattern over consecutive rows that the DAC can add to any channel:
// a single sample, or a piece of a spline. Shapes that overlap are not negative
// and add up to at most one. Shape i of channel c is unknown i*len(channels)+c.
type shape struct {
	first  int
	values []float64
}

// sampleShapes returns a shape for each row. Those of the end rows get no room.
func sampleShapes(rows int) []shape {
	shapes, one := make([]shape, rows), []float64{1}
	for k := range shapes {
		shapes[k] = shape{k, one}
	}
	return shapes
}

// inShapes turns derivatives by sample into derivatives by shape.
func (g *maker) inShapes(samples lsq.Matrix, shapes []shape) lsq.Matrix {
	if g.lines == nil {
		return samples
	}
	n := len(g.channels)
	jac := lsq.NewMatrix(samples.Rows, len(shapes)*n)
	for i, s := range shapes {
		for k, v := range s.values {
			floats.AddScaled(jac.Data[i*n*jac.Rows:][:n*jac.Rows], v, samples.Data[(s.first+k)*n*jac.Rows:][:n*jac.Rows])
		}
	}
	return jac
}

// room returns how many volts of each shape can be added to w, whatever the
// others do, within the range and the steps in codes that limit allows. The end
// rows define the wells, and stay.
func (g *maker) room(w *dac.Waveform, shapes []shape, limit func(*channel) float64) (lo, hi []float64) {
	n, last := len(g.channels), w.Len()-1
	lo, hi = make([]float64, len(shapes)*n), make([]float64, len(shapes)*n)
	for c := range g.channels {
		ch := &g.channels[c]
		low, high, step := ch.scale.Volts(ch.low), ch.scale.Volts(ch.high), limit(ch)*ch.scale.Step
		at := func(k int) float64 { return w.Volts[k*len(w.Names)+ch.electrodes[0]] }
		for i, s := range shapes {
			if s.first == 0 || s.first == last || ch.held() {
				continue
			}
			down, up := math.Inf(1), math.Inf(1)
			for k := s.first; k < s.first+len(s.values); k++ {
				v := at(k)
				rise, fall := v-at(k-1), v-at(k+1)
				down, up = min(down, v-low, (step+min(rise, fall))/2), min(up, high-v, (step-max(rise, fall))/2)
			}
			if len(s.values) > 1 && !math.IsInf(step, 1) { // a piece's own steps change in either direction
				down, up = min(down, up), min(down, up)
			}
			lo[i*n+c], hi[i*n+c] = -max(0, down), max(0, up)
		}
	}
	return lo, hi
}

// add returns w plus x volts of each shape.
func (g *maker) add(w *dac.Waveform, shapes []shape, x []float64) *dac.Waveform {
	w = w.Clone()
	for i, s := range shapes {
		for k, v := range s.values {
			row := w.Row(s.first + k)
			for c := range g.channels {
				for _, e := range g.channels[c].electrodes {
					row[e] += v * x[i*len(g.channels)+c]
				}
			}
		}
	}
	return w
}

// sparingCurvature returns jac without its response to any mix of channels that
// changes the curvature at the ion. Steps of least norm then steer the force alone.
func (g *maker) sparingCurvature(jac lsq.Matrix, f *sim.Flight) (lsq.Matrix, error) {
	jac.Data = slices.Clone(jac.Data)
	n, delay := len(g.channels), lti.New(g.job.Filter.StateSpace()).Delay()
	var local electrodes.Local
	along := make([]float64, jac.Rows)
	for i, s := range g.shapes {
		when := (float64(s.first)+float64(len(s.values))/2)*g.job.DAC.Period + delay
		if err := g.basis.LocalTo(&local, f.At(min(f.Index(when), f.Len()-1)).Position, electrodes.Hessian); err != nil {
			return jac, err
		}
		var mixes [][]float64
		size := 0.0
		for _, entry := range mat3.Entries {
			mix := make([]float64, n)
			for c, ch := range g.channels {
				for _, e := range ch.electrodes {
					if !ch.held() {
						mix[c] += local.DC[e].Hessian[entry[0]][entry[1]]
					}
				}
			}
			mixes, size = append(mixes, mix), max(size, floats.Norm(mix, 2))
		}
		block := lsq.Matrix{Rows: jac.Rows, Data: jac.Data[i*n*jac.Rows:][:n*jac.Rows]}
		for j, mix := range mixes { // Gram-Schmidt
			norm := floats.Norm(mix, 2)
			if norm <= 1e-6*size {
				continue
			}
			floats.Scale(1/norm, mix)
			for _, later := range mixes[j+1:] {
				floats.AddScaled(later, -floats.Dot(later, mix), mix)
			}
			clear(along)
			block.AddMulTo(along, mix)
			for c, v := range mix {
				floats.AddScaled(block.Col(c), -v, along)
			}
		}
	}
	return jac, nil
}
