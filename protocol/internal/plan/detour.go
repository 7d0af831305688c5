package plan

import (
	"math"

	"ionglide/internal/mat3"
)

// detour takes the ions of a splitting well a little way along its axis before they part. The
// quartic varies with the place among the electrodes, so much that the lowest mode may double.
type detour struct {
	way    mat3.Vec
	growth float64 // of the leg
}

// at returns how much of the way has been gone at the guides' parameter u.
func (d detour) at(u float64) mat3.Vec {
	const arrival = 0.6 // the logarithm of the factor by which the gap has then grown; the lowest mode comes at about 1
	if d.growth == 0 {
		return mat3.Vec{}
	}
	grown := math.Log1p(u * math.Expm1(d.growth))
	_, gone, _ := softRamp(2*grown/min(arrival, d.growth) - 1)
	return mat3.Scale((1-u)*gone, d.way)
}

// chooseDetours gives each splitting well the detour with the highest lowest mode, by coarse sweeps through the first part of the leg.
func (l *leg) chooseDetours() {
	const (
		tries     = 3    // to either side
		farthest  = 0.5  // reaches; electrodes that can split are no wider than twice this
		worth     = 1.15 // the least gain in curvature for each step farther
		intervals = 40
		past      = 2 // the logarithm of a gap's growth by which the lowest mode has passed
	)
	best, chosen := make([]float64, len(l.from.sites)), make([]detour, len(l.from.sites))
	use := func(of func(well int) detour) {
		for _, c := range l.clusters {
			if c.splits {
				c.detour = of(l.from.siteOf(c.ions[0]))
			}
		}
	}
	for k := range 2*tries + 1 {
		steps := float64((k + 1) / 2)
		tried := func(well int) detour {
			return detour{mat3.Scale(steps*float64(1-2*(k%2))*farthest*l.reach/tries, l.from.sites[well].frame[0]), l.growth}
		}
		use(tried)
		nodes, err := l.sweep(intervals, min(intervals, int(intervals*past/l.growth)), l.firstAim)
		if err != nil {
			continue
		}
		for well := range best {
			if score := l.weakest(nodes, well) / math.Pow(worth, steps); score > best[well] {
				best[well], chosen[well] = score, tried(well)
			}
		}
	}
	use(func(well int) detour { return chosen[well] })
}

// weakest returns the least curvature that any cluster from a well has at the nodes.
func (l *leg) weakest(nodes []node, well int) float64 {
	least := math.Inf(1)
	for k, c := range l.clusters {
		if l.from.siteOf(c.ions[0]) != well {
			continue
		}
		for _, n := range nodes {
			values, _ := mat3.Eigen(mat3.AddScaledMat(c.curvature(n.u), 1, n.misses[k]))
			least = min(least, values[0])
		}
	}
	return least
}
