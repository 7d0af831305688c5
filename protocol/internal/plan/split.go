package plan

import (
	"math"
	"slices"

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

// probe sweeps coarsely through the part of a split that has its lowest mode.
func (l *leg) probe() ([]node, error) {
	const (
		intervals = 40 // a tenth in the logarithm of the gap, in a usual split
		past      = 2  // the logarithm of the gap's growth by which the lowest mode has passed
	)
	return l.sweep(intervals, min(intervals, int(intervals*past/l.growth)), l.firstAim)
}

// chooseRestraint finds the quartic that best stands the hardware's errors.
//
// Past a critical field along the axis, which grows as the lowest mode to the 4/3, the ions
// fall into one well. The last volts add little quartic, but their errors add to that field.
func (l *leg) chooseRestraint() {
	const (
		fewestPeriods = 3   // of the lowest mode in the leg; with fewer, a weaker well costs more than it saves
		worth         = 1.1 // the least gain in the margin that pays for a weaker well
	)
	best, chosen := 0.0, 1.0
	for l.restraint = 1; l.GainSigma > 0 && l.restraint <= 32; l.restraint *= 2 { // down to a hundredth of the volts
		nodes, err := l.probe()
		if err != nil {
			break
		}
		margin := math.Inf(1)
		for _, n := range nodes {
			margin = min(margin, math.Pow(n.lowest, 2./3)/math.Hypot(l.StraySigma, l.GainSigma*l.tiltOfGains(n)))
		}
		if frequency(slices.MinFunc(nodes, byLowestMode).lowest)*l.move.Duration/float64(len(l.legs)) < fewestPeriods {
			break
		}
		if margin > worth*best {
			best, chosen = margin, l.restraint
		}
	}
	l.restraint = chosen
}

// tiltOfGains returns the axial field on the softest cluster, in V/m, that independent unit errors of the gains give.
func (l *leg) tiltOfGains(n node) (field float64) {
	c := l.softCluster(n)
	axis := c.guide.frame(n.u)[0]
	for s, v := range n.volts {
		field = math.Hypot(field, v*mat3.Dot(axis, n.perVolt[c.ions[0]][s].gradient))
	}
	return field
}

// chooseDetours gives each splitting well the detour with the highest lowest mode.
func (l *leg) chooseDetours() {
	const (
		tries    = 3    // to either side
		farthest = 0.5  // reaches; electrodes that can split are no wider than twice this
		worth    = 1.15 // the least gain in curvature for each step farther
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
		nodes, err := l.probe()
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
