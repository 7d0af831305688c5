package main

import (
	"context"
	"math"
	"slices"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol"
)

// designPlot holds a design sampled for drawing.
type designPlot struct {
	problem *protocol.Problem
	sampled *protocol.Protocol
	states  []protocol.Instant
}

func newDesignPlot(ctx context.Context, p *protocol.Problem, d *protocol.Design) (*designPlot, error) {
	const intervals = 1000
	sampled, err := d.Sample(ctx, intervals+1)
	if err != nil {
		return nil, err
	}
	plot := &designPlot{p, sampled, make([]protocol.Instant, intervals+1)}
	for k := range plot.states {
		if plot.states[k], err = d.At(float64(k) / intervals); err != nil {
			return nil, err
		}
	}
	return plot, nil
}

// designFigure draws a design beside the one that has no control functions.
func designFigure(ctx context.Context, p *protocol.Problem, d *protocol.Design) (figure.Figure, error) {
	plot, err := newDesignPlot(ctx, p, d)
	if err != nil {
		return figure.Figure{}, err
	}
	var panels []figure.Panel
	if len(plot.movingAxes()) > 0 {
		displacement := plot.panel("Ion's distance from the well's centre", plot.axis("Displacement", units.Metre))
		displacement.Series = append(displacement.Series, plot.displacement("optimised", figure.Solid))
		plain := *p
		plain.PathControls, plain.WidthControls, plain.Limits = 0, 0, nil
		// Under null control the plain design fails by ending hot, yet can be drawn.
		if before, _ := plain.Solve(ctx, nil); before != nil {
			if other, err := newDesignPlot(ctx, p, before); err == nil {
				displacement.Series = append(displacement.Series, other.displacement("no control functions", figure.Dashed))
			}
		}
		panels = append(panels, plot.path(), displacement, plot.force())
		if len(plot.movingAxes()) > 1 {
			panels = append(panels, plot.route())
		}
	}
	return figure.Lines(2, slices.Concat(panels, plot.modes())...), ctx.Err()
}

func (p *designPlot) axis(label string, d units.Dimension) figure.Axis {
	if p.problem.Mass == 0 {
		return figure.Axis{Label: label + " (m = ħ = 1)"}
	}
	return figure.In(label, d)
}

func (p *designPlot) panel(title string, y figure.Axis) figure.Panel {
	return figure.Panel{Title: title, X: p.axis("Time", units.Second), Y: y}
}

func (p *designPlot) curve(name string, style figure.Style, color int, f func(*protocol.Instant) float64) figure.Series {
	s := figure.Series{Name: name, X: p.sampled.T, Style: style, Color: figure.Color(color)}
	for k := range p.states {
		s.Y = append(s.Y, f(&p.states[k]))
	}
	return s
}

// confined returns m's value, or a gap in the curve where there is no well.
func confined(m protocol.Measure) func(*protocol.Instant) float64 {
	return func(s *protocol.Instant) float64 {
		if (protocol.Measure{Of: protocol.Curvature, Mode: 1}).Evaluate(s, nil) <= 0 {
			return math.NaN()
		}
		return m.Evaluate(s, nil)
	}
}

func axisName(i int) string { return "xyz"[i : i+1] }

func (p *designPlot) movingAxes() (axes []int) {
	for i := range p.problem.Dim {
		if slices.ContainsFunc(p.states, func(s protocol.Instant) bool { return s.DZ[i] != 0 }) {
			axes = append(axes, i)
		}
	}
	return axes
}

func (p *designPlot) displacement(name string, style figure.Style) figure.Series {
	return p.curve(name, style, 0, confined(protocol.Measure{Of: protocol.Displacement}))
}

func (p *designPlot) path() figure.Panel {
	panel := p.panel("Ion and well's centre", p.axis("Position", units.Metre))
	for _, i := range p.movingAxes() {
		panel.Series = append(panel.Series,
			p.curve("ion "+axisName(i), figure.Solid, i+1, func(s *protocol.Instant) float64 { return s.Z[i] }),
			p.curve("centre "+axisName(i), figure.Dashed, i+1, confined(protocol.Measure{Of: protocol.Centre, Axis: mat3.Identity()[i]})))
	}
	return panel
}

func (p *designPlot) force() figure.Panel {
	panel := p.panel("Force term F", p.axis("F", units.Newton))
	for _, i := range p.movingAxes() {
		panel.Series = append(panel.Series, p.curve(axisName(i), figure.Solid, i+1, func(s *protocol.Instant) float64 { return s.Force(s.Mass)[i] }))
	}
	return panel
}

// route draws the path in the plane of the first two axes along which it moves.
func (p *designPlot) route() figure.Panel {
	a, b := p.movingAxes()[0], p.movingAxes()[1]
	ion, given := figure.Series{Name: "ion"}, figure.Series{Name: "ends and via points", Style: figure.Dots}
	add := func(s *figure.Series, z mat3.Vec) { s.X, s.Y = append(s.X, z[a]), append(s.Y, z[b]) }
	for _, z := range p.sampled.Z {
		add(&ion, z)
	}
	add(&given, p.problem.From.Centre)
	add(&given, p.problem.To.Centre)
	for _, v := range p.problem.Via {
		add(&given, v.Position)
	}
	return figure.Panel{Title: "Path", X: p.axis(axisName(a), units.Metre), Y: p.axis(axisName(b), units.Metre), Series: []figure.Series{ion, given}}
}

// modes draws the curvature and the packet's width. Under null control each axis
// gets its own panels, since their scales may lie far apart.
func (p *designPlot) modes() []figure.Panel {
	dim := p.problem.Dim
	if p.problem.Potential == nil {
		curvature := p.curvature(0, dim)
		curvature.Series = append(curvature.Series, p.curvatureLimits()...)
		return []figure.Panel{curvature, p.width(0, dim)}
	}
	var panels []figure.Panel
	for i := range dim {
		first := p.states[0].M[i][i]
		if dim == 1 || slices.ContainsFunc(p.states, func(s protocol.Instant) bool { return math.Abs(s.M[i][i]-first) > 1e-9*first }) {
			panels = append(panels, p.curvature(i, i+1), p.width(i, i+1))
		}
	}
	return panels
}

// shown returns an entry of M as it is drawn: in SI, the frequency of that curvature, with its sign.
func (p *designPlot) shown(m float64) float64 {
	if p.problem.Mass == 0 {
		return m
	}
	return math.Copysign(math.Sqrt(math.Abs(m)), m) / (2 * math.Pi)
}

// curvature draws the block of M from axis lo up to axis hi.
func (p *designPlot) curvature(lo, hi int) figure.Panel {
	panel := p.panel("Curvature", figure.Axis{Label: "M (m = ħ = 1)"})
	if p.problem.Mass != 0 {
		panel = p.panel("Curvature, as a frequency", figure.In("±√|M| / 2π", units.Hertz))
	}
	for i := lo; i < hi; i++ {
		for j := i; j < hi; j++ {
			name, color := axisName(i)+axisName(j), i+1
			if j != i {
				color = 3 + i + j
			}
			met := p.curve(name, figure.Solid, color, func(s *protocol.Instant) float64 { return p.shown(s.M[i][j]) })
			if slices.Max(met.Y) > slices.Min(met.Y) || i == j {
				panel.Series = append(panel.Series, met)
			}
			if p.problem.Potential != nil {
				panel.Series = append(panel.Series, p.curve(name+" of the invariant", figure.Dashed, int(figure.Black),
					func(s *protocol.Instant) float64 { return p.shown(s.InvariantM[i][j]) }))
			}
		}
	}
	return panel
}

// curvatureLimits draws the limits on the eigenvalues of M.
func (p *designPlot) curvatureLimits() (lines []figure.Series) {
	for _, l := range p.problem.Limits {
		if l.Quantity != (protocol.Measure{Of: protocol.Curvature}) || l.Relative {
			continue
		}
		if l.Window == (protocol.Window{}) {
			l.Window[1] = 1
		}
		for _, bound := range []*float64{l.Min, l.Max} {
			if bound != nil {
				lines = append(lines, figure.Series{Style: figure.Dashed, Color: figure.Black,
					X: []float64{l.Window[0] * p.problem.Duration, l.Window[1] * p.problem.Duration}, Y: []float64{p.shown(*bound), p.shown(*bound)}})
			}
		}
	}
	if lines != nil {
		lines[0].Name = "limit"
	}
	return lines
}

// width draws the packet's width, and what it would be in the ground state of
// each moment's well, as far as that stays near.
func (p *designPlot) width(lo, hi int) figure.Panel {
	panel := p.panel("Packet's width", p.axis("σ", units.Metre))
	widest := 0.0
	for i := lo; i < hi; i++ {
		widest = max(widest, slices.Max(p.sampled.Extra[i].Values))
	}
	for i := lo; i < hi; i++ {
		panel.Series = append(panel.Series,
			figure.Series{Name: axisName(i), X: p.sampled.T, Y: p.sampled.Extra[i].Values, Color: figure.Color(i + 1)},
			p.curve(axisName(i)+" if adiabatic", figure.Dashed, i+1, func(s *protocol.Instant) float64 {
				m := s.M
				for k := s.Dim; k < 3; k++ {
					m[k][k] = m[0][0]
				}
				width := math.Sqrt(s.Hbar / (2 * s.Mass) * mat3.Apply(m, func(x float64) float64 { return 1 / math.Sqrt(x) })[i][i])
				if width > 1.5*widest {
					return math.NaN()
				}
				return width
			}))
	}
	return panel
}
