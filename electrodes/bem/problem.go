package bem

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/surface"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// problem is what stays the same from pass to pass. Its points are measured from
// the middle of the region, in units of the model's size.
type problem struct {
	Settings
	centre     r3.Vec
	scale      float64
	conductors int
	driven     []int     // the conductors that are not grounded
	girths     []float64 // of each conductor: its area over its length
	metal      *surface.Set
	grid       grid
	probes     []probe
}

func (p *problem) local(x r3.Vec) r3.Vec { return r3.Scale(1/p.scale, r3.Sub(x, p.centre)) }

func (p *problem) global(x r3.Vec) [3]float64 {
	return surface.Array(r3.Add(p.centre, r3.Scale(p.scale, x)))
}

// newProblem also returns the panels for the first pass.
func newProblem(ctx context.Context, conductors []Conductor, region Region, settings Settings) (*problem, []surface.Panel, error) {
	settings.Progress(Progress{Step: "meshing", Pass: 1, Error: math.Inf(1)})
	panels, model, err := mesh(ctx, conductors, settings.Unrefined)
	if err != nil {
		return nil, nil, err
	}
	box := cluster.Box{Lo: surface.Vec(region.Lo), Hi: surface.Vec(region.Hi)}
	const farthest = 1e4 // sizes of the model; the closed form for a panel loses its digits beyond
	if both := box.Union(model); both.Diameter() > farthest*model.Diameter() {
		return nil, nil, input.Errorf("", 0, "the region reaches %s from a model that is only %s across; check the unit of length",
			units.Format(both.Diameter(), units.Metre), units.Format(model.Diameter(), units.Metre))
	}
	p := &problem{Settings: settings, centre: box.Centre(), scale: model.Diameter(), conductors: len(conductors)}
	for i, c := range conductors {
		if !c.Grounded {
			p.driven = append(p.driven, i)
		}
	}
	for i := range panels {
		for k, x := range panels[i].Corner {
			panels[i].Corner[k] = p.local(x)
		}
	}
	p.metal, p.girths = surface.NewSet(panels), girths(panels, len(conductors))
	p.grid = newGrid(ctx, cluster.Box{Lo: p.local(box.Lo), Hi: p.local(box.Hi)}, p.metal, len(p.driven), p.Tolerance)
	p.grid.region = region
	if p.probes = p.grid.probes(ctx, p.metal); len(p.probes) == 0 && ctx.Err() == nil {
		return nil, nil, input.Errorf("", 0, "no part of the region is more than %s from an electrode, which its grid cannot resolve; choose a smaller region, clear of the electrodes",
			units.Format(p.grid.clearance*p.scale, units.Metre))
	}
	if !p.Unrefined {
		panels = p.grid.graded(panels)
	}
	if len(panels) > p.mostPanels() {
		return nil, nil, input.Errorf("", 0, "the model needs %d panels before any refinement, and the limit for %d electrodes is %d; simplify it, or choose a smaller region",
			len(panels), len(p.driven), p.mostPanels())
	}
	return p, panels, ctx.Err()
}

func (p *problem) mostPanels() int { return min(MaxTriangles, maxUnknowns/len(p.driven)) }

// mesh returns the panels of conductors that do not touch, and the box around them.
func mesh(ctx context.Context, conductors []Conductor, unrefined bool) (panels []surface.Panel, box cluster.Box, err error) {
	const narrowest = 1e-10 // of the model; such a panel holds no charge, and its corners are lost in round-off
	for i, c := range conductors {
		panels = append(panels, surface.Triangles(c.Triangles, i)...)
	}
	if panels != nil {
		box = panels[0].Box()
	}
	for i := range panels {
		box = box.Union(panels[i].Box())
	}
	size := box.Diameter()
	panels = slices.DeleteFunc(panels, func(p surface.Panel) bool { return p.Width() < narrowest*size })
	for i, c := range conductors {
		if !slices.ContainsFunc(panels, func(p surface.Panel) bool { return int(p.Conductor) == i }) {
			return nil, box, input.Errorf("", 0, "the electrode %s has no area", c.Name)
		}
	}
	set := surface.NewSet(panels)
	contact, err := set.Contact(ctx)
	switch {
	case err != nil:
	case contact != nil:
		names := [2]string{conductors[contact.Conductors[0]].Name, conductors[contact.Conductors[1]].Name}
		err = input.Errorf("", 0, "%w", &ContactError{names, surface.Array(contact.At)})
	case unrefined:
		panels, err = set.Marked(ctx)
	default:
		panels, err = set.Remesh(ctx)
	}
	return panels, set.Box(), err
}

func girths(panels []surface.Panel, conductors int) []float64 {
	areas, boxes := make([]float64, conductors), make([]cluster.Box, conductors)
	for i := range panels {
		c := panels[i].Conductor
		if areas[c] == 0 {
			boxes[c] = panels[i].Box()
		}
		areas[c], boxes[c] = areas[c]+panels[i].Area(), boxes[c].Union(panels[i].Box())
	}
	for c := range areas {
		areas[c] /= boxes[c].Diameter()
	}
	return areas
}

// accuracy is the relative error allowed in integrals and in compression. Such errors
// have either sign, and reach the potentials at about a tenth of this.
func (p *problem) accuracy() float64 { return min(p.Tolerance/10, 1e-5) }
