package bem

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes"
	"ionglide/electrodes/bem/internal/surface"
	"ionglide/internal/parallel"
	"ionglide/internal/units"
)

// mapShare is the part of the tolerance that is left for the maps' interpolation.
const mapShare = 0.05

// solution makes the maps of the last pass.
func (p *problem) solution(ctx context.Context, last *pass, status Status) (*Solution, error) {
	samples, err := p.sample(ctx, last)
	if err != nil {
		return nil, err
	}
	s := &Solution{Maps: make([]*electrodes.Map, p.conductors), Status: status, Panels: len(last.mesh.Panels), Capacitance: p.capacitance(last)}
	if p.grid.cropped {
		s.Margin = (stepsToMetal + 1) * p.grid.step * p.scale
		p.blank(samples)
	}
	var axes [3][]float64
	for a, x := range p.grid.axes {
		axes[a] = floats.Span(make([]float64, len(x)), p.grid.region.Lo[a], p.grid.region.Hi[a])
	}
	grid, err := electrodes.NewGrid(axes[0], axes[1], axes[2])
	if err != nil {
		return nil, err
	}
	for e, conductor := range p.driven {
		if s.Maps[conductor], err = electrodes.NewMap(grid, electrodes.PotentialMap, samples[e]); err != nil {
			return nil, err
		}
	}
	misfit, err := p.misfit(ctx, last, s.Maps)
	if s.Error = last.estimate + misfit; status == Converged && s.Error > p.Tolerance {
		s.Status = GridLimit
	}
	return s, err
}

// blank sets the samples next to metal to NaN, so that no map is fitted across a surface.
func (p *problem) blank(samples [][]float64) {
	const batch = 4096
	_ = parallel.Blocks(len(samples[0]), batch, func(lo, hi int) error {
		for i := lo; i < hi; i++ {
			if p.metal.Distance(pointOf(p.grid.axes, i), p.grid.step) < p.grid.step {
				for _, values := range samples {
					values[i] = math.NaN()
				}
			}
		}
		return nil
	})
}

// misfit returns how far the maps are from the direct sums, beside the probes that are nearest to metal.
func (p *problem) misfit(ctx context.Context, last *pass, maps []*electrodes.Map) (float64, error) {
	const checked = 6
	worst := make([]float64, len(p.driven))
	for _, probe := range p.probes[:min(checked, len(p.probes))] {
		var at [3]float64
		for a, x := range surface.Array(probe.at) { // the middle of a cell
			nodes := p.grid.axes[a]
			i, _ := slices.BinarySearch(nodes[1:len(nodes)-1], x)
			at[a] = (nodes[i] + nodes[i+1]) / 2
		}
		x := r3.Vec{X: at[0], Y: at[1], Z: at[2]}
		exact := p.potentialsAt(last, x)
		err := parallel.Each(len(worst), func(e int) error {
			var d electrodes.Derivatives
			if ctx.Err() == nil && maps[p.driven[e]].DerivativesTo(&d, p.global(x), electrodes.Potential) == nil { // or it is in the margin
				worst[e] = max(worst[e], math.Abs(d.Potential-exact[e]))
			}
			return ctx.Err()
		})
		if err != nil {
			return 0, err
		}
	}
	return slices.Max(worst), nil
}

func (p *problem) capacitance(last *pass) [][]float64 {
	rows := make([][]float64, p.conductors)
	for e, conductor := range p.driven {
		rows[conductor] = make([]float64, p.conductors)
		for i := range last.mesh.Panels {
			rows[conductor][last.mesh.Panels[i].Conductor] += p.scale * last.charge(e, i) / units.CoulombConstant
		}
	}
	return rows
}
