package bem

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/galerkin"
	"ionglide/electrodes/bem/internal/hmatrix"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
)

// pass is the solution on one mesh.
type pass struct {
	number int
	mesh   *galerkin.Mesh
	// charges[e/kernel.Width][panel][e%kernel.Width] is for 1 V on driven conductor e.
	// One more group at the end holds the dual solutions.
	charges []hmatrix.Vectors
	// potentials and errors are indexed by probe, then by driven conductor.
	potentials, errors [][]float64
	residuals          *residuals
	estimate           float64
}

func (s *pass) charge(e, panel int) float64 {
	return float64(s.charges[e/kernel.Width][panel][e%kernel.Width])
}

// refine solves and cuts panels in turn, until one of the reasons to stop holds.
func (p *problem) refine(ctx context.Context, panels []surface.Panel) (*pass, Status, error) {
	const patience = 4 // passes in a row that do not lower the estimate by a tenth
	var (
		parents  []int
		idle     int
		least    = math.Inf(1)
		previous = &pass{estimate: math.Inf(1)}
	)
	for {
		s, err := p.solve(ctx, panels, parents, previous)
		if err != nil {
			return nil, 0, err
		}
		if idle++; s.estimate < 0.9*least {
			idle, least = 0, s.estimate
		}
		goal := (1 - mapShare) * p.Tolerance * p.exposure(s)
		switch {
		case s.estimate <= goal:
			return s, Converged, nil
		case p.Unrefined:
			return s, Unrefined, nil
		case len(panels) > p.MaxPanels-p.MaxPanels/10: // a pass with few more is not worth its time
			return s, PanelLimit, nil
		case idle == patience:
			return s, Stalled, nil
		}
		panels, parents = p.split(s, goal)
		previous, s.residuals = s, nil
	}
}

// exposure returns about the potential in the region with all conductors at 1 V, which
// is the charge that a probe draws. It is near 1 in a trap, and small far from the model.
func (p *problem) exposure(s *pass) float64 {
	drawn := 0.0
	for _, row := range s.charges[len(s.charges)-1] {
		for _, q := range row {
			drawn += float64(q)
		}
	}
	return min(1, drawn/float64(len(p.probes)))
}

// solve makes one pass. Each panel is a part of its parent in the previous one.
func (p *problem) solve(ctx context.Context, panels []surface.Panel, parents []int, previous *pass) (*pass, error) {
	s := &pass{number: previous.number + 1, mesh: galerkin.NewMesh(panels, p.accuracy())}
	begin := func(step string) { p.Progress(Progress{step, s.number, len(panels), previous.estimate}) }
	begin("assembling")
	matrix, err := hmatrix.NewSymmetric(ctx, s.mesh.Tree.Root, p.accuracy(), s.mesh.Sampler)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil { // which only a degenerate surface brings about
		return nil, input.Errorf("", 0, "%w; look for slivers, and surfaces that nearly coincide", err)
	}
	begin("solving")
	sides := p.rightHandSides(s.mesh)
	s.inherit(len(sides), parents, previous)
	for k, b := range sides {
		const dualTolerance = 1e-4 // they only weigh the residuals
		tolerance := p.accuracy()
		if k == len(sides)-1 {
			tolerance = max(tolerance, dualTolerance)
		}
		outcome, err := matrix.Solve(ctx, s.charges[k], b, tolerance)
		if err != nil {
			return nil, err
		} else if !outcome.Converged {
			return nil, input.Errorf("", 0, "the charges on %d panels did not converge in %d iterations; look for slivers, and surfaces that nearly coincide", len(panels), outcome.Iterations)
		}
	}
	begin("estimating the error")
	s.potentials = make([][]float64, len(p.probes))
	_ = parallel.Each(len(p.probes), func(k int) error {
		s.potentials[k] = p.potentialsAt(s, p.probes[k].at)
		return nil
	})
	if s.residuals, err = p.residuals(ctx, s); err != nil {
		return nil, err
	}
	s.errors = s.residuals.errors(len(p.probes), len(p.driven))
	s.estimate = estimate(s, previous)
	return s, nil
}

// rightHandSides returns the mean potential that each panel is to have. A dual
// solution has that of unit charges at its probes.
func (p *problem) rightHandSides(mesh *galerkin.Mesh) []hmatrix.Vectors {
	sides := make([]hmatrix.Vectors, (len(p.driven)+kernel.Width-1)/kernel.Width+1)
	for k := range sides {
		sides[k] = make(hmatrix.Vectors, len(mesh.Panels))
	}
	for i := range mesh.Panels {
		if e, ok := slices.BinarySearch(p.driven, int(mesh.Panels[i].Conductor)); ok {
			sides[e/kernel.Width][i][e%kernel.Width] = 1
		}
	}
	duals := sides[len(sides)-1]
	for _, probe := range p.probes {
		for i, v := range mesh.Potentials(probe.at) {
			duals[i][probe.dual] += float32(v)
		}
	}
	return sides
}

// inherit starts the charges from the densities of the previous pass.
func (s *pass) inherit(groups int, parents []int, previous *pass) {
	s.charges = make([]hmatrix.Vectors, groups)
	for k := range s.charges {
		s.charges[k] = make(hmatrix.Vectors, len(s.mesh.Panels))
	}
	if parents == nil {
		return
	}
	for i, given := range s.mesh.Tree.Order {
		parent := parents[given]
		share := float32(s.mesh.Panels[i].Area() / previous.mesh.Panels[parent].Area())
		for k := range s.charges {
			for c, q := range &previous.charges[k][parent] {
				s.charges[k][i][c] = share * q
			}
		}
	}
}

// potentialsAt sums the potential of each driven conductor directly.
func (p *problem) potentialsAt(s *pass, x r3.Vec) []float64 {
	unit, sums := s.mesh.Potentials(x), make([]float64, kernel.Width*(len(s.charges)-1))
	for g, charges := range s.charges[:len(s.charges)-1] {
		sum := (*[kernel.Width]float64)(sums[g*kernel.Width:])
		for i, v := range unit {
			for c, q := range &charges[i] {
				sum[c] += v * float64(q)
			}
		}
	}
	return sums[:len(p.driven)]
}
