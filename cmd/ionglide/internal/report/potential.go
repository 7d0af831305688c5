package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/electrodes"
	"ionglide/internal/units"
)

// film is the trap's potential along an axis, with the ions on it, at even times.
type film struct {
	axis      axis
	grid      []float64 // coordinates along the axis
	frames    []frame
	low, high float64 // the energies worth showing, in eV
}

type frame struct {
	time   float64
	energy []float64 // on the grid, in eV above the lowest ion; NaN outside a field map
	ions   []placedIon
}

type placedIon struct {
	along, energy float64
	off           [3]float64 // from the axis
}

// A film's size: twelve of the frames are evenly spaced, and it adds about 100 kB to the page.
const filmFrames, filmPoints = 78, 121

func newFilm(run Run, t *ionsTrace) *film {
	f := &film{axis: traceAxis(run, t), frames: make([]frame, filmFrames)}
	end := t.time[len(t.time)-1]
	if run.Lost == nil { // leave out the wait for the filter
		end = min(end, float64(run.Playback.Played.Len())*run.Playback.Played.Period)
	}
	points, left, right := make([]int, filmFrames), math.Inf(1), math.Inf(-1)
	for i := range f.frames {
		f.frames[i].time = end * float64(i) / (filmFrames - 1)
		points[i], _ = slices.BinarySearch(t.time[:len(t.time)-1], f.frames[i].time)
		for _, p := range t.positions[points[i]] {
			along, off := f.axis.locate(p)
			f.frames[i].ions, left, right = append(f.frames[i].ions, placedIon{along: along, off: off}), min(left, along), max(right, along)
		}
	}
	_, reach := widestOffset(f)
	const least = 6e-6 // m, about the spacing of a pair
	margin := max(0.2*(right-left), least, (reach*boxWidth/widestReach-(right-left))/2)
	f.grid = floats.Span(make([]float64, filmPoints), left-margin, right+margin)
	f.fillEnergies(t, points)
	f.fitRange(margin)
	return f
}

// fillEnergies evaluates the potential that the heaviest ion feels, at the voltages of the given points of the trace.
func (f *film) fillEnergies(t *ionsTrace, points []int) {
	heaviest := electrodes.Heaviest(t.ions)
	var local electrodes.Local
	energies := func(s float64) func(frame int) float64 {
		if t.ensemble[heaviest].LocalTo(&local, f.axis.at(s), electrodes.Potential) != nil {
			return func(int) float64 { return math.NaN() }
		}
		return func(frame int) float64 {
			return local.TotalPotential(t.volts[points[frame]]) * t.ions[heaviest].Charge / units.ElementaryCharge
		}
	}
	for _, s := range f.grid {
		at := energies(s)
		for i := range f.frames {
			f.frames[i].energy = append(f.frames[i].energy, at(i))
		}
	}
	for i, frame := range f.frames {
		lowest := math.Inf(1)
		for j := range frame.ions {
			if frame.ions[j].energy = energies(frame.ions[j].along)(i); frame.ions[j].energy < lowest {
				lowest = frame.ions[j].energy
			}
		}
		floats.AddConst(-lowest, frame.energy)
		for j := range frame.ions {
			frame.ions[j].energy -= lowest
		}
	}
}

// fitRange finds the energies that show every ion, what lies between them, and the walls of the first and the last wells.
func (f *film) fitRange(margin float64) {
	for i, frame := range f.frames {
		left, right := math.Inf(1), math.Inf(-1)
		for _, ion := range frame.ions {
			left, right = min(left, ion.along), max(right, ion.along)
		}
		if i == 0 || i == len(f.frames)-1 {
			left, right = left-margin, right+margin
		}
		for j, e := range frame.energy {
			if f.grid[j] >= left && f.grid[j] <= right && !math.IsNaN(e) && !math.IsInf(e, 0) {
				f.low, f.high = min(f.low, e), max(f.high, e)
			}
		}
	}
	span := max(f.high-f.low, 1e-9)
	f.low, f.high = f.low-0.15*span, f.high+0.15*span
}

// clip returns the part of a curve that is within the film's range, with a gap wherever it leaves.
func (f *film) clip(energy []float64) (x, y []float64) {
	for j, e := range energy {
		if j > 0 {
			edges := []float64{f.low, f.high}
			if e < energy[j-1] {
				slices.Reverse(edges)
			}
			for _, edge := range edges {
				if u := (edge - energy[j-1]) / (e - energy[j-1]); u > 0 && u < 1 {
					x, y = append(x, f.grid[j-1]+u*(f.grid[j]-f.grid[j-1])), append(y, edge)
				}
			}
		}
		if e < f.low || e > f.high {
			e = math.NaN()
		}
		x, y = append(x, f.grid[j]), append(y, e)
	}
	return x, y
}

func potentialSection(t *ionsTrace, f *film) Section {
	const snapshots = 12
	var panels []figure.Panel
	for _, i := range spread(len(f.frames), snapshots) {
		frame := f.frames[i]
		x, y := f.clip(frame.energy)
		floats.Scale(1e3, y)
		p := figure.Panel{
			Title: quantity(threeDigits(frame.time), units.Second), X: figure.In(f.axis.label, units.Metre), Y: figure.Axis{Label: "Potential energy (meV)"},
			Series: []figure.Series{{X: x, Y: y, Color: figure.Black}},
		}
		for j, ion := range frame.ions {
			p.Series = append(p.Series, figure.Series{Name: t.legend(j), X: []float64{ion.along}, Y: []float64{1e3 * ion.energy}, Style: figure.Dots, Color: ionColor(j)})
		}
		panels = append(panels, p)
	}
	s := Section{
		Name: "potential", Title: "The axial potential over time", Figure: figure.Multiples("", panels...), animation: newAnimation(t, f),
		caption: "The trap's potential along the ions' axis, after the filter and with the rf as its pseudopotential. Zero is at the lowest ion.",
	}
	if len(t.ions) > 1 {
		s.caption += " It is that of the heaviest ion, without the repulsion of the others."
	}
	return s
}
