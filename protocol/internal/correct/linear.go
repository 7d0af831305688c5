package correct

import (
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
)

// Linear is residuals that are linear in a change to a stretch of a waveform, so that
// changes can be worked out once and then added together. A change is the volts of
// each shape on each channel. Linear is not safe for concurrent use.
type Linear struct {
	Jacobian lsq.Matrix // by shape and channel

	space  Space
	base   *dac.Waveform
	from   int
	shapes []dac.Shape
	lo, hi []float64
	box    lsq.Box
}

// NewLinear returns the model of changes to base after a row. samples holds the
// derivatives from that row to the last that may change: sample from+k of channel c is column k*len(s.Channels)+c.
func (s Space) NewLinear(base *dac.Waveform, from int, samples lsq.Matrix) *Linear {
	l := &Linear{space: s, base: base, from: from, shapes: after(s.covered(s.Encoding.Shapes(), from, samples), from)}
	l.Jacobian = s.inShapes(samples, from, l.shapes)
	l.lo, l.hi = s.room(base, l.shapes, (*Channel).SmoothStep)
	return l
}

// covered returns the shapes for which samples, whose columns begin at a row, has derivatives.
func (s Space) covered(shapes []dac.Shape, from int, samples lsq.Matrix) []dac.Shape {
	shapes, end := after(shapes, from-1), from+samples.Cols()/len(s.Channels)
	return shapes[:sort.Search(len(shapes), func(i int) bool { return shapes[i].First+len(shapes[i].Values) > end })]
}

// Profile is a function of time, in rows.
type Profile func(row float64) float64

// Solve returns the change that brings the residuals nearest to goal, at the price ridge
// for each squared volt. On each channel it is a sum of the profiles, or anything if there
// are none. It leaves alone whatever is at a limit, so that it can be made with either sign.
func (l *Linear) Solve(goal []float64, ridge float64, profiles []Profile) []float64 {
	n := len(l.space.Channels)
	free := func(j int) bool { return min(-l.lo[j], l.hi[j]) > l.space.Channels[j%n].Scale.Step }
	if profiles == nil {
		return l.unbounded(l.Jacobian, goal, ridge, free)
	}
	basis, jac := lsq.NewMatrix(len(l.lo), n*len(profiles)), lsq.NewMatrix(len(goal), n*len(profiles))
	for k := range basis.Cols() {
		column := basis.Col(k)
		for i, shape := range l.shapes {
			if j := i*n + k%n; free(j) {
				column[j] = profiles[k/n](float64(shape.First) + float64(floats.MaxIdx(shape.Values)))
			}
		}
		floats.Scale(1/max(1, floats.Norm(column, 2)), column)
		for j := k % n; j < len(column); j += n {
			floats.AddScaled(jac.Col(k), column[j], l.Jacobian.Col(j))
		}
	}
	x := make([]float64, len(l.lo))
	basis.AddMulTo(x, l.unbounded(jac, goal, ridge, func(int) bool { return true }))
	return x
}

func (l *Linear) unbounded(jac lsq.Matrix, goal []float64, ridge float64, free func(int) bool) []float64 {
	x, lo, hi := make([]float64, jac.Cols()), make([]float64, jac.Cols()), make([]float64, jac.Cols())
	for j := range x {
		if free(j) {
			lo[j], hi[j] = math.Inf(-1), math.Inf(1)
		}
	}
	l.box.Solve(x, jac, goal, nil, lo, hi, ridge) // without bounds it takes one step
	return x
}

// Apply returns the smooth waveform with a change. Where that would pass a limit,
// other samples make up for it, at the price ridge.
func (l *Linear) Apply(change []float64, ridge float64) *dac.Waveform {
	for j, v := range change {
		if v < l.lo[j] || v > l.hi[j] {
			goal, wish := make([]float64, l.Jacobian.Rows), slices.Clone(change)
			l.Jacobian.AddMulTo(goal, wish)
			change = make([]float64, len(wish))
			l.box.Solve(change, l.Jacobian, goal, wish, l.lo, l.hi, ridge) // the caller simulates the outcome
			break
		}
	}
	return l.space.add(l.base, l.shapes, change)
}

// Round returns the codes near a waveform from Apply whose rounding errors cancel
// in some residuals, given their derivatives as in NewLinear and their values at the
// waveform at, which is smooth or differs from it by rounding.
func (l *Linear) Round(smooth, at *dac.Waveform, samples lsq.Matrix, values []float64, enough float64) (*dac.Waveform, error) {
	p, index := Problem{Space: l.space}, make([]int, len(values))
	for i := range index {
		index[i] = i
	}
	shifts := make([]int, len(l.space.Encoding.Increments())*len(smooth.Names))
	free := lsq.Matrix{Rows: samples.Rows, Data: samples.Data[len(l.space.Channels)*samples.Rows:]} // the first of them stays
	t := &Trial{Wave: at, residuals: []Residuals{{Values: values}}}
	// A code on a whole line does hundreds of times what one on a sample does, and is priced by that.
	price := l.space.cautiousPrice(l.space.inShapes(samples, l.from, l.space.covered(l.space.Encoding.Increments(), l.from, samples)))
	return p.chooseCodes(smooth, shifts, t, &linearisation{jac: free, shapes: singleSamples(smooth.Len())[l.from:], index: [][]int{index}}, price, enough)
}
