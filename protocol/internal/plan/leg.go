package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
	"ionglide/protocol/internal/spline"
)

// leg takes the ions from one stop to the next through a family of equilibria,
// whose parameter s runs from 0 to 1. A merge is a split that is played backwards.
type leg struct {
	*severalIons
	supplies
	from, to  *stop
	backwards bool
	clusters  []*cluster
	reach     float64 // of the electrodes' fields
	restraint float64 // 1 for the strongest quartic; more spends fewer volts on it
	growth    float64 // the logarithm of the factor by which a split's gaps grow

	softest   node         // the equilibrium with the lowest mode
	positions spline.Table // by s, as are the tables of the drive
	drive     drive        // the volts and what they do
	clock     curve        // in x, the s that is reached after each share of the need
	need      float64      // a time in which the leg would be far from adiabatic, in seconds
	model     *modeModel   // nil where the invariant is not worth closing
}

// supplies is the hardware's voltages, by supply.
type supplies struct {
	wiring    [][]int // each one's electrodes
	low, high []float64
	weights   electrodes.Weights
}

func (h Hardware) supplies() supplies {
	s := supplies{weights: h.Weights.WithDefaults(h.Supplies)}
	for c, supply := range h.Supplies {
		s.wiring, s.low, s.high = append(s.wiring, h.electrodesOf(c)), append(s.low, supply.Low), append(s.high, supply.High)
	}
	return s
}

// volts returns a row by supply.
func (s supplies) volts(row []float64) (volts []float64) {
	for _, places := range s.wiring {
		volts = append(volts, row[places[0]])
	}
	return volts
}

// newLeg lays out a leg, with the first way of turning its clusters that works.
func (p *severalIons) newLeg(from, to *stop) (*leg, error) {
	l := &leg{severalIons: p, supplies: p.supplies(), from: from, to: to, restraint: 1}
	via := slices.Clone(p.move.Via)
	if len(via) == 0 {
		via = nil
	}
	if l.backwards = len(to.sites) < len(from.sites); l.backwards {
		l.from, l.to = to, from
		slices.Reverse(via)
	}
	var err error
	if l.clusters, err = p.clusters(l.from, l.to, via); err != nil {
		return nil, err
	}
	for k, c := range l.clusters[1:] {
		if before := l.clusters[k]; c.splits && l.from.siteOf(c.ions[0]) == l.from.siteOf(before.ions[0]) {
			a, b := before.ions[len(before.ions)-1], c.ions[0]
			l.growth = max(l.growth, math.Log(mat3.Dist(l.to.positions[a], l.to.positions[b])/mat3.Dist(l.from.positions[a], l.from.positions[b])))
		}
	}
	if l.reach, err = fieldReach(l.bases[0], l.from.positions[0]); err != nil {
		return nil, err
	}
	nodes, err := l.equilibriaOfBestTurn()
	if err != nil {
		return nil, err
	}
	l.softest = slices.MinFunc(nodes, byLowestMode)
	rows := make([][]float64, len(nodes))
	for k, n := range nodes {
		rows[k] = matn.Flatten(n.positions)
	}
	l.positions = spline.Interpolating(rows)
	l.drive = l.newDrive(nodes)
	l.clock, l.need = l.pace(nodes)
	l.model = l.newModel(nodes)
	return l, l.checkSpectators(nodes)
}

// equilibriaOfBestTurn tries the turns in order, until the electrodes make one as it is meant.
func (l *leg) equilibriaOfBestTurn() (best []node, err error) {
	var bestTurn turn
	use := func(t turn) error {
		for _, c := range l.clusters {
			if c.turning != nil {
				*c.turning = t
			}
		}
		return l.joinStops()
	}
	for _, t := range turns {
		if err := use(t); err != nil {
			return nil, err
		}
		nodes, failure := l.equilibriaWithRemedies()
		if !l.turns() {
			return nodes, failure
		}
		if failure != nil {
			err = cmp.Or(err, failure)
			continue
		}
		const faithful = 0.3 // of the curvature along the row; the well then points within a few degrees of its aim
		if best == nil || worstMiss(nodes) < worstMiss(best) {
			best, bestTurn = nodes, t
		}
		if worstMiss(best) < faithful {
			break
		}
	}
	if best == nil {
		return nil, err
	}
	return best, use(bestTurn)
}

// equilibriaWithRemedies chooses where any splits take place. If the ions are not held all the way, it tries what may mend that.
func (l *leg) equilibriaWithRemedies() (_ []node, first error) {
	remedies := []remedy{{1, 1}, {1, 2}, {1, 0.5}}
	if l.growth > 0 {
		remedies = []remedy{{1, 1}, {10, 1}}
	} else if l.turns() { // which has its own ways to try
		remedies = remedies[:1]
	}
	for _, r := range remedies {
		for _, c := range l.clusters {
			if c.remedy = r; l.stays(c.ions[0]) {
				c.remedy = remedies[0]
			}
		}
		if l.growth > 0 {
			l.restraint = 1
			l.chooseDetours()
			l.chooseRestraint()
		}
		nodes, err := l.equilibria()
		if err == nil {
			return nodes, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

func (l *leg) turns() bool {
	return slices.ContainsFunc(l.clusters, func(c *cluster) bool { return c.turning != nil })
}

func (l *leg) joinStops() error {
	for end, s := range []*stop{l.from, l.to} {
		at, err := l.snapshot(s.positions)
		if err != nil {
			return err
		}
		for _, c := range l.clusters {
			if c.join(end, at, l.volts(s.row)); !(c.ends[end].axial > 0) {
				return &Refusal{Confinement, fmt.Sprintf("only the other ions hold %s in place at %s", l.named(c.ions...), units.FormatPoint(s.positions[c.ions[0]])),
					"raise the well's axial frequency, or put fewer ions in it"}
			}
		}
	}
	for _, c := range l.clusters {
		c.anchor(0, l.move.Ions, l.from.positions)
		c.anchor(1, l.move.Ions, l.to.positions)
	}
	return nil
}

func (l *leg) snapshot(positions []mat3.Vec) (*snapshot, error) {
	return newSnapshot(l.move.Ions, l.bases, l.wiring, positions)
}

// progress returns the guides' parameter at s. A split's gaps grow geometrically,
// so that equal steps in s change the repulsion by equal factors.
func (l *leg) progress(s float64) float64 {
	if l.growth == 0 {
		return s
	}
	return math.Expm1(l.growth*s) / math.Expm1(l.growth)
}

// nodeCount returns how many intervals in s resolve the electrodes, and any turn, split or corner.
func (l *leg) nodeCount() int {
	const perReach, fewest, most = 12, 128, 2048 // a spline then errs by nanometres, and the most take a second or two
	count := fewest
	for _, c := range l.clusters {
		if c.detour.way != (mat3.Vec{}) {
			count = max(count, 2*fewest)
		}
		if path := c.guide.path; path.length > 0 {
			count = max(count, fewest*(1+len(path.corners)), int(perReach*max(1, l.growth)*path.length/path.reach))
		}
	}
	return min(count, most)
}

// checkSpectators refuses a leg that disturbs the ions of a well that stays.
func (l *leg) checkSpectators(nodes []node) error {
	for i := range l.bases {
		for _, n := range nodes {
			if d := mat3.Dist(n.positions[i], l.first.positions[i]); l.stays(i) && d > WellTolerance {
				return &Refusal{WellsTooClose, fmt.Sprintf("ion %s should stay where it is, but the others come so close that it moves by %s", l.named(i), metres(d)),
					"move its well farther from the others' way"}
			}
		}
	}
	return nil
}
