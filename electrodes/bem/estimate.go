package bem

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/hmatrix"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
	"ionglide/internal/parallel"
)

// stencil lists where a panel's residual is sampled: the middle, then the outer points
// of the three-point Gauss rule along u, and along v.
var stencil = [5][2]float64{{0.5, 0.5}, {0.1127, 0.5}, {0.8873, 0.5}, {0.5, 0.1127}, {0.5, 0.8873}}

// modes holds the odd and the even part of a residual along u, then along v, for each of
// kernel.Width solutions. They are scaled so that the product of two is an energy.
type modes [4]kernel.Row

// residuals says how far the potential of a pass is from constant on each panel.
type residuals struct {
	groups [][]modes // as pass.charges
	// nearest gives, for each panel and dual solution, the probe that answers for it.
	nearest [][kernel.Width]uint16
	duals   int // how many are in use
}

func (p *problem) residuals(ctx context.Context, s *pass) (*residuals, error) {
	const batch = 1024
	panels := s.mesh.Panels
	points := make([]r3.Vec, 0, len(stencil)*len(panels))
	for i := range panels {
		for _, at := range stencil {
			points = append(points, panels[i].At(at[0], at[1]))
		}
	}
	targets := s.mesh.Targets(points)
	values, err := hmatrix.Product(ctx, targets.Tree.Root, s.mesh.Tree.Root, 3*p.accuracy(), targets.Sampler, s.charges)
	if err != nil {
		return nil, err
	}
	place := make([]int, len(points))
	for i, given := range targets.Tree.Order {
		place[given] = i
	}
	r := &residuals{nearest: make([][kernel.Width]uint16, len(panels)), duals: min(len(p.probes), kernel.Width)}
	for range values {
		r.groups = append(r.groups, make([]modes, len(panels)))
	}
	return r, parallel.Blocks(len(panels), batch, func(lo, hi int) error {
		for i := lo; i < hi; i++ {
			at, rows := points[len(stencil)*i:], place[len(stencil)*i:]
			r.nearest[i] = p.nearestProbes(at[0])
			for k := range stencil {
				for _, probe := range p.probes {
					values[len(values)-1][rows[k]][probe.dual] -= float32(1 / math.Sqrt(r3.Norm2(r3.Sub(at[k], probe.at))))
				}
			}
			for g, v := range values {
				r.groups[g][i] = modesOf(&panels[i], p.girths[panels[i].Conductor], v, rows)
			}
		}
		return ctx.Err()
	})
}

// nearestProbes returns the probe of each dual solution that draws the most charge to x.
func (p *problem) nearestProbes(x r3.Vec) (nearest [kernel.Width]uint16) {
	var most [kernel.Width]float64
	for k, probe := range p.probes {
		square := r3.Norm2(r3.Sub(x, probe.at))
		if density := probe.clearance / (square * math.Sqrt(square)); density > most[probe.dual] {
			nearest[probe.dual], most[probe.dual] = uint16(k), density
		}
	}
	return nearest
}

// modesOf splits the residual at a panel's stencil, which is in the given rows.
//
// On a plane, a residual of amplitude A and wavelength a takes a charge of energy
// A²/2a per area to remove. The odd part is about a sine over the panel and the
// even part a cosine, which gives their weights. At a sharp edge the residual rises
// beyond the stencil's last point, so it counts for half as much again. A wire of girth g takes
// a/(2g ln(a/g)) times the charge of a plane.
func modesOf(panel *surface.Panel, girth float64, values hmatrix.Vectors, rows []int) (m modes) {
	const odd, even, atEdge = 0.75, 0.2, 1.5
	lengths, area := panel.Lengths(), panel.Area()
	middle := &values[rows[0]]
	for d := range lengths {
		weight := max(area/lengths[d], lengths[1-d]/2)
		weight *= max(1, lengths[d]/(2*girth*math.Log1p(lengths[d]/girth)))
		if panel.Sharp[d] != [2]bool{} {
			weight *= atEdge
		}
		a, b := float32(math.Sqrt(odd*weight)), float32(math.Sqrt(even*weight))
		low, high := &values[rows[1+2*d]], &values[rows[2+2*d]]
		for c := range middle {
			m[2*d][c] = a * (high[c] - low[c]) / 2
			m[2*d+1][c] = b * ((high[c]+low[c])/2 - middle[c])
		}
	}
	return m
}

// products returns a panel's share of an error along u and along v, for one
// of a group's solutions and one dual solution.
func products(m *modes, e int, dual *modes, c int) (u, v float64) {
	return float64(m[0][e]*dual[0][c] + m[1][e]*dual[1][c]), float64(m[2][e]*dual[2][c] + m[3][e]*dual[3][c])
}

// errors adds up the panels' shares, by probe and by driven conductor. Shares of either
// sign cancel, as those on the two sides of a gap do; but only so far is that relied on.
func (r *residuals) errors(probes, driven int) [][]float64 {
	const distrusted = 0.2 // of what cancels
	last := len(r.groups) - 1
	sums := make([][]float64, probes)
	for k := range sums {
		sums[k] = make([]float64, driven)
	}
	_ = parallel.Each(last, func(g int) error {
		net, gross := make([][kernel.Width]float64, probes), make([][kernel.Width]float64, probes)
		used := min(kernel.Width, driven-g*kernel.Width)
		for i := range r.nearest {
			for c, probe := range r.nearest[i][:r.duals] {
				for e := range used {
					u, v := products(&r.groups[g][i], e, &r.groups[last][i], c)
					net[probe][e] += u + v
					gross[probe][e] += math.Abs(u) + math.Abs(v)
				}
			}
		}
		for k := range sums {
			for e := range used {
				sums[k][g*kernel.Width+e] = (1-distrusted)*math.Abs(net[k][e]) + distrusted*gross[k][e]
			}
		}
		return nil
	})
	return sums
}

// shares returns each panel's share of the weighted sum of errors, along u and along v.
// The weights are indexed by probe, then as the charges.
func (r *residuals) shares(weights [][]kernel.Row) [][2]float64 {
	const batch = 1024
	last := len(r.groups) - 1
	shares := make([][2]float64, len(r.nearest))
	_ = parallel.Blocks(len(shares), batch, func(lo, hi int) error {
		for i := lo; i < hi; i++ {
			dual := &r.groups[last][i]
			for c, probe := range r.nearest[i][:r.duals] {
				for g := range weights[probe] {
					m := &r.groups[g][i]
					for e, w := range &weights[probe][g] {
						if w > 0 {
							u, v := products(m, e, dual, c)
							shares[i][0] += float64(w) * math.Abs(u)
							shares[i][1] += float64(w) * math.Abs(v)
						}
					}
				}
			}
		}
		return nil
	})
	return shares
}

func greatest(table [][]float64) (most float64) {
	for _, row := range table {
		most = max(most, slices.Max(row))
	}
	return most
}

// estimate returns the error of a pass. The residuals' weights are those of an open plane,
// and too low in narrow slots. So if the potentials have moved by more
// since the previous pass than its residuals foresaw, the estimate is raised in proportion.
func estimate(s, previous *pass) float64 {
	// The sum of the shares of a refined mesh is 1.4 to 7 times the true error, on discs, cubes, wires, plates and
	// traps. On a first mesh it can be a third too low, and
	// has nothing to be checked against.
	const safety, unchecked = 1.5, 4
	now, moved := greatest(s.errors), 0.0
	if previous.mesh == nil {
		return unchecked * now
	}
	for k, row := range s.potentials {
		for e, v := range row {
			moved = max(moved, math.Abs(v-previous.potentials[k][e]))
		}
	}
	before := greatest(previous.errors)
	return safety * now * max(1, moved/max(before-now, before/4))
}
