package bem

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// grid is the lattice on which the region is sampled.
type grid struct {
	region Region
	box    cluster.Box
	axes   [3][]float64
	step   float64 // no spacing is larger
	// clearance is the least distance from metal of the points that the maps
	// cover. If cropped is set, the region has points nearer than that.
	clearance float64
	cropped   bool
}

const (
	// stepsToMetal is the least distance from metal, in steps, at which a map holds:
	// its narrowest fits span two steps each way, and need room beyond.
	stepsToMetal = 4
	// Bounds on the grid: a map of 5 MB, and 200 MB for all.
	maxGridPoints, maxSamples = 600_000, 25_000_000
	fewestNodes               = 11 // along an axis, for fits of degree 10
)

func newGrid(ctx context.Context, box cluster.Box, metal *surface.Set, maps int, tolerance float64) grid {
	// A map errs as the sixth power of its step. With ten steps to the nearest metal that is
	// 1e-6 in the potential and 1e-4 in the curvature, at the worst place.
	steps := 10 * math.Pow(min(1, tolerance/DefaultTolerance), -1.0/6)
	size := surface.Array(box.Size())
	nodes := func(step float64, a int) float64 { return max(fewestNodes, math.Ceil(size[a]/step)+1) }
	most := float64(max(min(maxGridPoints, maxSamples/maps), fewestNodes*fewestNodes*fewestNodes))
	finest := box.Diameter() / most
	for nodes(finest, 0)*nodes(finest, 1)*nodes(finest, 2) > most {
		finest *= 1.02
	}
	g := grid{box: box, clearance: clearance(ctx, box, metal, finest)}
	g.step = min(max(finest, g.clearance/steps), slices.Max(size[:])/(fewestNodes-1))
	if g.cropped = g.clearance < stepsToMetal*g.step; g.cropped {
		g.clearance = stepsToMetal * g.step
	}
	for a, lo := range surface.Array(box.Lo) {
		g.axes[a] = floats.Span(make([]float64, int(nodes(g.step, a))), lo, lo+size[a])
	}
	return g
}

// clearance returns the distance from a box to the metal, to about a tenth or to within resolution.
func clearance(ctx context.Context, box cluster.Box, metal *surface.Set, resolution float64) float64 {
	least := math.Inf(1)
	for queue := []cluster.Box{box}; len(queue) > 0 && least > resolution && ctx.Err() == nil; queue = queue[1:] {
		b := queue[0]
		radius := b.Diameter() / 2
		d := metal.Distance(b.Centre(), least+radius)
		if least = min(least, d); d-radius < 0.9*least && radius > resolution/2 {
			low, high := b.Halves()
			queue = append(queue, low, high)
		}
	}
	return least
}

// probe is a point at which the error is estimated. Probes that lie far apart share
// one of the dual solutions.
type probe struct {
	at        r3.Vec
	clearance float64
	dual      int
}

// probes covers the rim of the part of the region that the maps hold for. The error is
// harmonic, so it is greatest there. The probes nearest to metal come first.
func (g *grid) probes(ctx context.Context, metal *surface.Set) []probe {
	const (
		most = 256
		// The error varies over the distance to the metal, so probes are half of that apart.
		closest = 0.5
	)
	candidates := g.candidates(ctx, metal)
	slices.SortStableFunc(candidates, func(a, b probe) int { return cmp.Compare(a.clearance, b.clearance) })
	for spacing := closest; ; spacing *= 1.25 {
		var kept []probe
		for _, c := range candidates {
			near := func(k probe) bool { return r3.Norm2(r3.Sub(k.at, c.at)) < spacing*spacing*k.clearance*k.clearance }
			if len(kept) <= most && !slices.ContainsFunc(kept, near) {
				kept = append(kept, c)
			}
		}
		if len(kept) <= most {
			shareDuals(kept)
			return kept
		}
	}
}

// candidates returns the corners of cells that are small beside their distance from the metal.
func (g *grid) candidates(ctx context.Context, metal *surface.Set) (found []probe) {
	// Potentials that are right across a tiny region say little of the curvature there.
	const leastHalfWidth = 0.2 // of the clearance
	whole := g.box
	if half := leastHalfWidth * g.clearance; !g.cropped {
		whole = whole.Union(cluster.Around(r3.Vec{X: -half, Y: -half, Z: -half}, r3.Vec{X: half, Y: half, Z: half}))
	}
	seen := make(map[r3.Vec]bool)
	for queue := []cluster.Box{whole}; len(queue) > 0 && ctx.Err() == nil; queue = queue[1:] {
		b := queue[0]
		if b.Diameter() > max(metal.Distance(b.Centre(), b.Diameter()), g.clearance) {
			low, high := b.Halves()
			queue = append(queue, low, high)
			continue
		}
		for k := range 8 {
			x := r3.Vec{X: [2]r3.Vec{b.Lo, b.Hi}[k&1].X, Y: [2]r3.Vec{b.Lo, b.Hi}[k>>1&1].Y, Z: [2]r3.Vec{b.Lo, b.Hi}[k>>2].Z}
			if seen[x] {
				continue
			}
			seen[x] = true
			if d := metal.Distance(x, math.Inf(1)); !g.cropped || d >= g.clearance {
				found = append(found, probe{at: x, clearance: d})
			}
		}
	}
	return found
}

// shareDuals gives each probe the dual solution whose other probes are farthest from it.
func shareDuals(probes []probe) {
	for i := range probes {
		var crowding [kernel.Width]float64
		for _, earlier := range probes[:i] {
			crowding[earlier.dual] += 1 / r3.Norm2(r3.Sub(earlier.at, probes[i].at))
		}
		probes[i].dual = floats.MinIdx(crowding[:])
	}
}

// graded halves panels until none is much longer than its distance from the region.
// On a coarser mesh the residuals could miss what the ion sees.
func (g *grid) graded(panels []surface.Panel) []surface.Panel {
	const longest = 2 // distances
	var fine []surface.Panel
	var add func(p surface.Panel)
	add = func(p surface.Panel) {
		box, l := p.Box(), p.Lengths()
		switch limit := longest * max(g.box.Distance(&box), g.clearance); {
		case max(l[0], l[1]) <= limit || len(fine) > MaxTriangles:
			fine = append(fine, p)
		case l[0] > l[1]:
			add(p.Part(0, 0.5, 0, 1))
			add(p.Part(0.5, 1, 0, 1))
		default:
			add(p.Part(0, 1, 0, 0.5))
			add(p.Part(0, 1, 0.5, 1))
		}
	}
	for _, p := range panels {
		add(p)
	}
	return fine
}
