package electrodes

import (
	"ionglide/electrodes/internal/edges"
	"ionglide/internal/taylor"
)

// group is electrodes whose derivatives are wanted together, so that the edges
// of all their polygons go through the vector kernel in one pass.
type group struct {
	polygons *edges.Set // nil if there is none
	drawn    []member   // those in polygons
	others   []member
}

// member is an electrode at some voltage, and the row of the result to which it adds.
type member struct {
	*Electrode
	volts float64
	row   int
}

// newGroup returns the electrodes at volts times their gains, with a row each or all in row 0.
func newGroup(list []Electrode, volts float64, rowEach bool) (g group) {
	var sources []edges.Source
	for i := range list {
		m := member{Electrode: &list[i], volts: volts * list[i].Gain}
		if rowEach {
			m.row = i
		}
		if polygons, ok := m.Field.(*Polygons); ok {
			g.drawn, sources = append(g.drawn, m), polygons.appendSources(sources, m.volts, m.row)
		} else {
			g.others = append(g.others, m)
		}
	}
	if g.drawn != nil {
		g.polygons = edges.NewSet(sources)
	}
	return g
}

// addTo adds the derivatives of orders 1 to order at p to rows, a flat list of taylor.Cubic.
func (g *group) addTo(rows []float64, scratch *Derivatives, p *[3]float64, order Order) error {
	if g.polygons != nil {
		if !(p[2] > 0) {
			return fieldError(g.drawn[0].Electrode, *p, errBelowPlane)
		}
		g.polygons.AddTo(rows, p, order == Third)
	}
	for _, m := range g.others {
		if err := m.Field.DerivativesTo(scratch, *p, order); err != nil {
			return fieldError(m.Electrode, *p, err)
		}
		if order < Third { // the field left these unspecified
			scratch.Third = [3][3][3]float64{}
		}
		if order < Hessian {
			scratch.Hessian = [3][3]float64{}
		}
		taylor.Row(rows, m.row).AddScaled(m.volts, &scratch.Gradient, &scratch.Hessian, &scratch.Third)
	}
	return nil
}

// potentials calls add with each member's row and its potential at p.
func (g *group) potentials(scratch *Derivatives, p [3]float64, add func(row int, volts float64)) error {
	for _, list := range [2][]member{g.drawn, g.others} {
		for _, m := range list {
			if err := m.Field.DerivativesTo(scratch, p, Potential); err != nil {
				return fieldError(m.Electrode, p, err)
			}
			add(m.row, m.volts*scratch.Potential)
		}
	}
	return nil
}
