package main

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/calibration/importer"
	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// draw writes the layout above the stations. A trap with no layout shows where
// its electrodes are by their potentials along the axis.
func (s trapSurvey) draw(cmd *cobra.Command, title, path string, rows []surveyRow) error {
	layout := figure.Layout{
		Title: title, Shapes: figure.TrapShapes(s.trap), Named: map[string]bool{},
		Path: figure.Series{Name: "rf minimum", X: s.coordinate(0), Y: s.coordinate(1)},
	}
	var figures []figure.Figure
	if s.dwarfedBy(layout.Shapes) {
		figures = append(figures, layout.Figure())
		layout.Title, layout.Margin = "Along the rf minimum", 2*s.stations[0].Position[2]
	}
	if layout.Overhang = true; layout.Shapes != nil {
		figures = append(figures, layout.Figure())
	}
	if len(s.stations) > 0 {
		along, err := s.figuresAlong(rows, layout.Shapes == nil)
		if err != nil {
			return err
		}
		figures = append(figures, along...)
	}
	if figures == nil {
		return errors.New("there is nothing to draw: the trap has neither polygons nor an rf minimum")
	}
	if err := figure.Stack(figures...).WriteFile(path); err != nil {
		return err
	}
	var unnamed []string
	for _, shape := range layout.Shapes {
		if !layout.Named[shape.Name] {
			unnamed = append(unnamed, shape.Name)
		}
	}
	if unnamed != nil {
		warnf(cmd, "the picture has no room for the names of %s; the list of electrodes says where they are", strings.Join(unnamed, ", "))
	}
	return nil
}

// dwarfedBy reports whether the whole chip is too large for the names along the axis.
func (s trapSurvey) dwarfedBy(shapes []figure.Shape) bool {
	if len(s.stations) == 0 {
		return false
	}
	_, _, along := s.abscissa()
	start, reach := s.stations[0].Position, 3*math.Abs(along[len(along)-1]-along[0])
	return slices.ContainsFunc(shapes, func(s figure.Shape) bool {
		return !s.RF && slices.ContainsFunc(slices.Concat(s.Rings...), func(v [2]float64) bool { return math.Hypot(v[0]-start[0], v[1]-start[1]) > reach })
	})
}

func (s trapSurvey) column(value func(importer.Station) float64) []float64 {
	values := make([]float64, len(s.stations))
	for i, station := range s.stations {
		values[i] = value(station)
	}
	return values
}

func (s trapSurvey) coordinate(a int) []float64 {
	return s.column(func(at importer.Station) float64 { return at.Position[a] })
}

// abscissa returns the coordinate in which the stations advance most, and what to draw them against.
func (s trapSurvey) abscissa() (axis int, label string, along []float64) {
	const tie, straight = 1.01, 0.9 // x wins a diagonal; a path over a tenth longer than its run is bent
	last := len(s.stations) - 1
	run, travelled := mat3.Sub(s.stations[last].Position, s.stations[0].Position), make([]float64, last+1)
	for a := range run {
		if math.Abs(run[a]) > tie*math.Abs(run[axis]) {
			axis = a
		}
	}
	for i := range last {
		travelled[i+1] = travelled[i] + mat3.Dist(s.stations[i+1].Position, s.stations[i].Position)
	}
	if math.Abs(run[axis]) < straight*travelled[last] {
		return axis, "Distance along the minimum", travelled
	}
	return axis, axisName(axis), s.coordinate(axis)
}

func (s trapSurvey) figuresAlong(rows []surveyRow, withPotentials bool) (figures []figure.Figure, err error) {
	axis, label, along := s.abscissa()
	// Each axis spans at least a change that would matter to an ion, so that what is constant looks it.
	const leastShare, leastLength, leastVolts = 0.1, 1e-6, 1e-4
	panel := func(title string, y figure.Axis, leastRange float64, series ...figure.Series) figure.Panel {
		for i := range series {
			if series[i].X == nil {
				series[i].X = along
			}
		}
		if y.LeastRange = leastRange; leastRange == 0 {
			y.LeastSpan = leastShare
		}
		return figure.Panel{Title: title, X: figure.In(label, units.Metre), Y: y, Series: series}
	}
	var panels []figure.Panel
	for _, a := range []int{2, 1, 0} {
		if a != axis {
			panels = append(panels, panel([]string{"Position in x", "Position in y", "Height"}[a], figure.In(axisName(a), units.Metre), leastLength, figure.Series{Y: s.coordinate(a)}))
		}
	}
	freq := func(k int) []float64 {
		return s.column(func(at importer.Station) float64 { return cmp.Or(at.Freqs[k], math.NaN()) })
	}
	volts, depth, bound := figure.In("Potential", units.Volt), figure.Series{Style: figure.Dots}, ""
	for _, r := range rows {
		if depth.X, depth.Y = append(depth.X, along[r.index]), append(depth.Y, r.Depth); r.DepthAtLeast {
			bound = ", at least"
		}
	}
	figures = append(figures, figure.Lines(2, append(panels,
		panel("Rf frequencies, "+s.ion.Name, figure.In("Frequency", units.Hertz), 0, figure.Series{Name: "lower", Y: freq(0)}, figure.Series{Name: "upper", Style: figure.Dashed, Y: freq(1)}),
		panel("Mathieu q", figure.Axis{Label: "q"}, 0, figure.Series{Y: s.column(func(at importer.Station) float64 { return at.MathieuQ })}),
		panel("Pseudopotential", volts, leastVolts, figure.Series{Y: s.column(func(at importer.Station) float64 { return at.Pseudopotential })}),
		panel("Depth of the rf alone"+bound, volts, 0, depth))...))
	if !withPotentials || s.basis.Len() == 0 {
		return figures, nil
	}
	panels = nil
	for _, name := range s.trap.Names() {
		panels = append(panels, panel(name, volts, 0, figure.Series{Y: make([]float64, len(s.stations))}))
	}
	var local electrodes.Local
	for i, at := range s.stations {
		if err := s.basis.LocalTo(&local, at.Position, electrodes.Potential); err != nil {
			return nil, err
		}
		for e, d := range local.DC {
			panels[e].Series[0].Y[i] = d.Potential
		}
	}
	return append(figures, figure.Multiples("Each dc electrode at 1 V", panels...)), nil
}
