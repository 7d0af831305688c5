package correct

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
)

// Channel is one voltage that a waveform is free to choose, and the codes it may take.
type Channel struct {
	Electrodes []int // places in a row
	Scale      dac.Scale
	Low, High  int
	Step       float64 // the most codes from one sample to the next; may be infinite
}

// Code returns the code of a voltage, unrounded.
func (c *Channel) Code(volts float64) float64 { return (volts - c.Scale.Low) / c.Scale.Step }

// Held reports whether the channel has only one code.
func (c *Channel) Held() bool { return c.Low == c.High }

// SmoothStep is the largest step that leaves room for rounding both of its ends.
func (c *Channel) SmoothStep() float64 { return max(c.Step-2, c.Step/2) }

// Space is the waveforms that some hardware can play, with given first and last rows.
type Space struct {
	Channels []Channel // with the encoding's margins taken off
	Encoding *dac.Encoding
}

// NewSpace returns the space of an encoding on some channels.
func NewSpace(channels []Channel, encoding *dac.Encoding) Space {
	s, margin := Space{Encoding: encoding}, encoding.Margins().Codes
	for _, c := range channels {
		if margin > 0 && c.High-c.Low > 2*margin {
			c.Low, c.High, c.Step = c.Low+margin, c.High-margin, max(c.Step-float64(margin), c.Step/2)
		}
		s.Channels = append(s.Channels, c)
	}
	return s
}

// Span returns the widest range of a channel, in volts.
func (s Space) Span() (volts float64) {
	for _, c := range s.Channels {
		volts = max(volts, float64(max(1, c.High-c.Low))*c.Scale.Step)
	}
	return volts
}

// Fit returns the waveform near w that the hardware can play but for rounding.
func (s Space) Fit(w *dac.Waveform) *dac.Waveform {
	bounds := make([]dac.Bounds, len(w.Names))
	for _, c := range s.Channels {
		for _, e := range c.Electrodes {
			bounds[e] = dac.Bounds{Low: c.Scale.Volts(c.Low), High: c.Scale.Volts(c.High), Step: c.SmoothStep() * c.Scale.Step}
		}
	}
	return s.Encoding.Fit(w, bounds)
}

// after returns the shapes that lie wholly after a row.
func after(shapes []dac.Shape, row int) []dac.Shape {
	for len(shapes) > 0 && shapes[0].First <= row {
		shapes = shapes[1:]
	}
	return shapes
}

// inShapes turns derivatives by sample and channel, from the given row on, into
// derivatives by shape. Shape i of channel c is unknown i*len(Channels)+c.
// If the shapes are single samples, the result shares the memory of samples.
func (s Space) inShapes(samples lsq.Matrix, from int, shapes []dac.Shape) lsq.Matrix {
	size := len(s.Channels) * samples.Rows
	if len(shapes) > 0 && !slices.ContainsFunc(shapes, func(s dac.Shape) bool { return len(s.Values) != 1 || s.Values[0] != 1 }) {
		return lsq.Matrix{Rows: samples.Rows, Data: samples.Data[(shapes[0].First-from)*size:][:len(shapes)*size]}
	}
	jac := lsq.NewMatrix(samples.Rows, len(shapes)*len(s.Channels))
	for i, shape := range shapes {
		for k, v := range shape.Values {
			floats.AddScaled(jac.Data[i*size:][:size], v, samples.Data[(shape.First+k-from)*size:][:size])
		}
	}
	return jac
}

// room returns how many volts of each shape can be added to w, whatever the
// others do, within the range and the steps in codes that limit allows.
func (s Space) room(w *dac.Waveform, shapes []dac.Shape, limit func(*Channel) float64) (lo, hi []float64) {
	n := len(s.Channels)
	lo, hi = make([]float64, len(shapes)*n), make([]float64, len(shapes)*n)
	for c := range s.Channels {
		ch := &s.Channels[c]
		low, high, step := ch.Scale.Volts(ch.Low), ch.Scale.Volts(ch.High), limit(ch)*ch.Scale.Step
		at := func(k int) float64 { return w.Volts[k*len(w.Names)+ch.Electrodes[0]] }
		for i := 0; i < len(shapes) && !ch.Held(); i++ {
			shape, down, up := shapes[i], math.Inf(1), math.Inf(1)
			for k := shape.First; k < shape.First+len(shape.Values); k++ {
				v := at(k)
				rise, fall := v-at(k-1), v-at(k+1)
				down, up = min(down, v-low, (step+min(rise, fall))/2), min(up, high-v, (step-max(rise, fall))/2)
			}
			if len(shape.Values) > 1 && !math.IsInf(step, 1) { // a piece's own steps change in either direction
				down, up = min(down, up), min(down, up)
			}
			lo[i*n+c], hi[i*n+c] = -max(0, down), max(0, up)
		}
	}
	return lo, hi
}

// add returns w plus x volts of each shape.
func (s Space) add(w *dac.Waveform, shapes []dac.Shape, x []float64) *dac.Waveform {
	w = w.Clone()
	for i, shape := range shapes {
		for k, v := range shape.Values {
			row := w.Row(shape.First + k)
			for c := range s.Channels {
				for _, e := range s.Channels[c].Electrodes {
					row[e] += v * x[i*len(s.Channels)+c]
				}
			}
		}
	}
	return w
}

// singleSamples returns a shape for each row but the first and the last.
func singleSamples(rows int) []dac.Shape { return hats(rows, 1) }

// hats returns triangles that peak every so many rows, and leave the first and the last row alone.
func hats(rows, spacing int) (shapes []dac.Shape) {
	values := make([]float64, 2*spacing-1)
	for k := range values {
		values[k] = 1 - math.Abs(float64(k+1-spacing))/float64(spacing)
	}
	for first := 1; first+len(values) < rows; first += spacing {
		shapes = append(shapes, dac.Shape{First: first, Values: values})
	}
	return shapes
}

// playsSamples reports whether each row of a waveform is free on its own.
func (s Space) playsSamples(w *dac.Waveform) bool { return len(s.Encoding.Increments()) == w.Len()-2 }
