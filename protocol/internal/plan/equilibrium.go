package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
)

// node is the ions at rest part of the way along a leg.
type node struct {
	*snapshot
	u       float64 // the guides' parameter
	volts   []float64
	misses  []mat3.Mat // by cluster, the curvature made less the one meant
	miss    float64    // the largest in a plane of turning, over the curvature along the row
	lowest  float64    // the lowest mode's curvature
	mode    []mat3.Vec // its vector
	limited bool       // some supply is at its bound
}

// axial returns the trap's curvature along a cluster.
func (n *node) axial(c *cluster) float64 {
	axis := c.guide.frame(n.u)[0]
	return mat3.Form(axis, mat3.AddScaledMat(c.guide.background.at(n.u), 1, n.meanDC(c, n.volts)), axis)
}

func byLowestMode(a, b node) int { return cmp.Compare(a.lowest, b.lowest) }

func worstMiss(nodes []node) float64 {
	return slices.MaxFunc(nodes, func(a, b node) int { return cmp.Compare(a.miss, b.miss) }).miss
}

// aim is what to ask of the volts at a node, beyond holding each cluster's centre.
type aim struct {
	near, low, high []float64
	has             []float64  // by cluster, about the axial curvature that it will have
	misses          []mat3.Mat // by cluster, what to add to its curvature; nil on the first pass
}

const (
	// headroom is the share of each supply's range, at either end, that the
	// equilibria leave for the ions' inertia, the filter and the correction.
	headroom = 0.06
	// splitTolerance is the relative change in a splitting cluster's axial curvature that
	// is worth Weights.Volts. It takes the electrodes that give a quartic to their
	// bounds, and spares those that give a tenth as much.
	splitTolerance = 0.02
	// looseTolerance leaves a curvature to the force wherever the two compete.
	looseTolerance = 0.3
)

// equilibria returns the nodes of a leg at even steps in s.
//
// The first pass makes each curvature as nearly as the bounds allow, which in a split
// gives the strongest quartic. Its volts have kinks where they meet a bound, and
// turn the quartic on late, when the ions are already loosely held. So a second
// pass stays near a smoothed copy of them, which starts early if that does no harm.
func (l *leg) equilibria() ([]node, error) {
	const harmless = 0.8 // of the lowest curvature; a tenth of its frequency
	n := l.nodeCount()
	nodes, err := l.sweep(n, n, l.firstAim)
	if err != nil || l.growth == 0 && !slices.ContainsFunc(nodes, func(n node) bool { return n.limited }) {
		return nodes, err
	}
	volts, critical := make([][]float64, n+1), 0
	for k := range nodes {
		if volts[k] = nodes[k].volts; nodes[k].lowest < nodes[critical].lowest {
			critical = k
		}
	}
	tries := [][][]float64{volts}
	if l.growth > 0 {
		early, quartic := slices.Clone(volts), l.firstAim(critical, nodes[critical].u).near
		floats.SubTo(quartic, volts[critical], quartic)
		for k := range critical {
			early[k] = l.firstAim(k, nodes[k].u).near
			floats.AddScaled(early[k], math.Sin(math.Pi/2*float64(k)/float64(critical)), quartic)
		}
		tries = [][][]float64{early, volts}
	}
	for _, near := range tries {
		if smooth, err := l.sweepNear(nodes, near); err == nil && slices.MinFunc(smooth, byLowestMode).lowest > harmless*nodes[critical].lowest {
			return smooth, nil
		}
	}
	return nodes, nil
}

// sweepNear finds the equilibria again, near smoothed copies of these volts and of the nodes' curvatures.
func (l *leg) sweepNear(nodes []node, volts [][]float64) ([]node, error) {
	const blur = 3 // nodes; a quarter of a reach at the most
	n, misses := len(nodes)-1, make([][]float64, len(nodes))
	for k := range nodes {
		for i := range nodes[k].misses {
			misses[k] = mat3.AppendLeading(misses[k], 3, &nodes[k].misses[i])
		}
	}
	volts, misses = smoothed(volts, blur/float64(n)), smoothed(misses, blur/float64(n))
	return l.sweep(n, n, func(k int, _ float64) aim {
		a := aim{near: volts[k], low: l.low, high: l.high}
		for rows := range slices.Chunk(matn.Points(misses[k]), 3) {
			a.misses = append(a.misses, mat3.Mat(rows))
		}
		return a
	})
}

// firstAim keeps near the stops' own volts, and leaves headroom.
func (l *leg) firstAim(_ int, u float64) aim {
	first, last := l.volts(l.from.row), l.volts(l.to.row)
	a := aim{near: make([]float64, len(first)), low: slices.Clone(l.low), high: slices.Clone(l.high)}
	for c := range first {
		margin := headroom * (l.high[c] - l.low[c])
		a.near[c], a.low[c], a.high[c] = (1-u)*first[c]+u*last[c], min(l.low[c]+margin, first[c], last[c]), max(l.high[c]-margin, first[c], last[c])
	}
	return a
}

// sweep finds the equilibria at steps of 1/n up to the last, each from those before it.
func (l *leg) sweep(n, last int, aimAt func(k int, u float64) aim) ([]node, error) {
	nodes := make([]node, last+1)
	x, volts := matn.Flatten(l.from.positions), l.volts(l.from.row)
	has := make([]float64, len(l.clusters))
	for i, c := range l.clusters {
		has[i] = c.ends[0].axial
	}
	for k := range nodes {
		var err error
		u := l.progress(float64(k) / float64(n))
		a := aimAt(k, u)
		a.has = has
		if nodes[k], err = l.balance(u, x, volts, a); err != nil {
			return nil, err
		}
		for i, c := range l.clusters { // halfway only, or the nodes would alternate
			has[i] = math.Sqrt(has[i] * max(has[i]/4, nodes[k].axial(c)))
		}
		x, volts = matn.Flatten(nodes[k].positions), nodes[k].volts
		if k > 0 {
			floats.Add(x, floats.SubTo(make([]float64, len(x)), x, matn.Flatten(nodes[k-1].positions)))
		}
	}
	for i, at := range nodes[last].positions {
		if last == n && mat3.Dist(at, l.to.positions[i]) > WellTolerance {
			return nil, l.unstable(slices.MinFunc(nodes, byLowestMode))
		}
	}
	return nodes, nil
}

// balance finds the volts and the places at which the force on every ion vanishes,
// with each cluster's centre where it should be, by Newton's method from x and volts.
func (l *leg) balance(u float64, x, volts []float64, a aim) (n node, err error) {
	const (
		iterations = 100   // it takes 2 to 5, or tens in a row that a shear bends
		settled    = 1e-11 // m; a thousandth of a wave packet
		stride     = 1e-6  // m, of one ion against its neighbour; well below their distance
		holding    = 1e-10 // m; the shift of a well that is worth Weights.Volts
	)
	n = node{u: u, volts: volts}
	scale := slices.Repeat([]float64{l.weights.Volts}, len(volts))
	for range iterations {
		if n.snapshot, err = l.snapshot(matn.Points(x)); err != nil {
			return n, err
		}
		response, ok := l.relax(&n)
		if !ok {
			break
		}
		var e equations
		for r := len(x); r < len(x)+3*len(l.clusters); r++ {
			row := response.RawRowView(r)
			e.add(row[:len(volts)], -row[len(volts)], holding)
		}
		l.askCurvatures(&e, &n, a)
		var solved bool
		n.volts, solved = e.solve(a.near, scale, a.low, a.high)
		var step mat.VecDense
		step.MulVec(response, mat.NewVecDense(len(volts)+1, append(slices.Clone(n.volts), 1)))
		shift, unheld := step.RawVector().Data[:len(x)], step.RawVector().Data[len(x):]
		length := floats.Norm(shift, math.Inf(1))
		if solved && length < settled {
			if l.assess(&n, a); floats.Norm(unheld, math.Inf(1)) > WellTolerance/10 { // a force that can be given is met a thousand times better
				return n, l.unheld(n, floats.MaxIdx(floats.MulTo(unheld, unheld, unheld))/3)
			} else if !(n.lowest > 0) {
				return n, l.unstable(n)
			}
			return n, nil
		}
		x = floats.AddScaledTo(make([]float64, len(x)), x, min(1, stride/l.strain(shift)), shift)
	}
	l.assess(&n, a)
	return n, l.unstable(n)
}

// strain returns the largest shift of an ion against its neighbour in a cluster.
func (l *leg) strain(shift []float64) (largest float64) {
	for _, c := range l.clusters {
		for k, i := range c.ions[1:] {
			largest = max(largest, mat3.Dist(mat3.Vec(shift[3*i:]), mat3.Vec(shift[3*c.ions[k]:])))
		}
	}
	return largest
}

// relax linearises the ions' equilibrium with a further uniform force holding each cluster's
// centre in place. Row by row, it returns the ions' shifts and then those forces, as
// shifts of the first well. There is a column for each supply, and a last one for all else.
func (l *leg) relax(n *node) (response *mat.Dense, ok bool) {
	size, supplies := 3*len(n.ions), len(n.volts)
	total := size + 3*len(l.clusters)
	stiffness := l.clusters[0].ends[0].axial * l.clusters[0].guide.move.Ion.Mass
	system, drive := mat.NewDense(total, total, nil), mat.NewDense(total, supplies+1, nil)
	system.Slice(0, size, 0, size).(*mat.Dense).Scale(1/stiffness, n.hessian(n.volts))
	repulsion, _ := l.bases.Repulsion(n.positions)
	for r := range size {
		i, axis := r/3, r%3
		floats.ScaleTo(drive.RawRowView(r), 1/stiffness, append(n.forceRow(axis, i), repulsion[i][axis]-n.ions[i].Charge*n.fixed[i].gradient[axis]))
	}
	for k, c := range l.clusters {
		away, first := c.centre(n.u), size+3*k
		for j, w := range c.weights(n.ions, n.u) {
			i := c.ions[j]
			away = mat3.Sub(away, mat3.MulVec(w, n.positions[i]))
			for axis := range 3 {
				copy(system.RawRowView(first + axis)[3*i:], w[axis][:])
				system.Set(3*i+axis, first+axis, 1)
			}
		}
		for axis, v := range away {
			drive.Set(first+axis, supplies, v)
		}
	}
	response = new(mat.Dense)
	return response, response.Solve(system, drive) == nil
}

// askCurvatures adds each cluster's conditions on its curvature.
func (l *leg) askCurvatures(e *equations, n *node, a aim) {
	for k, c := range l.clusters {
		m, axis := c.curvature(n.u), c.guide.frame(n.u)[0]
		dc, has, soft := mat3.AddScaledMat(m, -1, c.guide.background.at(n.u)), 0.0, looseTolerance
		if c.splits {
			has = a.has[k]
		}
		if a.misses != nil {
			dc = mat3.AddScaledMat(dc, 1, a.misses[k])
		} else if c.splits { // what counts is a factor over the curvature that the ions have, however small
			dc, soft = mat3.AddScaledMat(dc, min(0, 2*has-mat3.Form(axis, m, axis)), stretch(axis)), splitTolerance*l.restraint
		}
		tolerance := l.weights.Curvature
		if len(l.clusters) > 1 && !c.splits && c.turning == nil {
			tolerance *= amongOthers
		}
		n.askCurvature(e, c, m, dc, tolerance, has, soft)
	}
}

// stretch returns the traceless curvature that is 1 along an axis, and the same both ways across it.
func stretch(axis mat3.Vec) mat3.Mat {
	return mat3.AddScaledMat(mat3.ScaleMat(1.5, mat3.Outer(axis, axis)), -0.5, mat3.Identity())
}

// assess fills in a node's lowest mode, and how it falls short.
func (l *leg) assess(n *node, a aim) {
	values, vectors := matn.Eigen(l.bases.MassWeighted(n.hessian(n.volts)))
	n.lowest, n.mode = values[0], matn.Points(vectors.RawRowView(0))
	for _, c := range l.clusters {
		m := c.curvature(n.u)
		miss := mat3.AddScaledMat(mat3.AddScaledMat(c.guide.background.at(n.u), 1, n.meanDC(c, n.volts)), -1, m)
		if n.misses = append(n.misses, miss); c.turning != nil {
			stiff, axes := mat3.Eigen(m)
			n.miss = max(n.miss, mat3.Norm(mat3.MulVec(miss, axes[0]))/stiff[0], math.Abs(mat3.Form(axes[1], miss, axes[1]))/stiff[1])
		}
	}
	for c, v := range n.volts {
		slack := 1e-9 * (a.high[c] - a.low[c])
		n.limited = n.limited || v < a.low[c]+slack || v > a.high[c]-slack
	}
}

// nearest returns the distance from a cluster to the nearest ion outside it, and that ion.
func (n node) nearest(c *cluster) (distance float64, other int) {
	distance = math.Inf(1)
	for j, at := range n.positions {
		for _, i := range c.ions {
			if d := mat3.Dist(at, n.positions[i]); d < distance && !slices.Contains(c.ions, j) {
				distance, other = d, j
			}
		}
	}
	return distance, other
}

// crowded returns a refusal if other ions than those that it splits from are within the reach of a cluster's electrodes.
func (l *leg) crowded(n node, c *cluster) *Refusal {
	d, other := n.nearest(c)
	reach, _ := fieldReach(c.guide.basis, c.centre(n.u))
	if !(d < reach) || l.from.siteOf(other) == l.from.siteOf(c.ions[0]) {
		return nil
	}
	return &Refusal{WellsTooClose, fmt.Sprintf("on the way %s and %s come within %s, too close to keep wells of their own", l.named(c.ions...), l.named(other), metres(d)),
		"keep the wells farther apart, move them one after another, or widen dac.range"}
}

// unheld explains a node at which the volts cannot hold cluster k in place.
func (l *leg) unheld(n node, k int) *Refusal {
	c := l.clusters[k]
	return cmp.Or(l.crowded(n, c), &Refusal{Range,
		fmt.Sprintf("within their limits the voltages cannot hold %s at %s, on the way", l.named(c.ions...), units.FormatPoint(c.centre(n.u))),
		"widen dac.range, or keep the path on the rf null and among the electrodes with move.via"})
}

// softCluster returns the cluster that moves most in a node's lowest mode.
func (l *leg) softCluster(n node) *cluster {
	share := func(c *cluster) (sum float64) {
		for _, i := range c.ions {
			sum += mat3.Dot(n.mode[i], n.mode[i])
		}
		return sum
	}
	return slices.MaxFunc(l.clusters, func(a, b *cluster) int { return cmp.Compare(share(a), share(b)) })
}

// unstable explains a node whose lowest mode does not confine.
func (l *leg) unstable(n node) *Refusal {
	c := l.softCluster(n)
	ions, where := l.named(c.ions...), units.FormatPoint(c.centre(n.u))
	if r := l.crowded(n, c); r != nil {
		return r
	}
	along := 0.0
	for _, v := range n.mode {
		along += math.Pow(mat3.Dot(v, c.guide.frame(n.u)[0]), 2)
	}
	switch {
	case c.turning != nil:
		return &Refusal{ModeCrossing, fmt.Sprintf("the electrodes cannot turn the well of %s at %s without its axial and radial modes crossing", ions, where),
			"widen dac.range, lower the rf amplitude, or turn the ions where the electrodes on the two sides of the axis are separate"}
	case c.splits && along > 0.5:
		gap, _ := n.nearest(c)
		return &Refusal{Quartic, fmt.Sprintf("the quartic at %s is too weak to hold the ions when they are %s apart", where, metres(gap)), quarticAdvice}
	case c.lighter > 0 && len(c.guide.path.corners) > 0:
		return &Refusal{Zigzag, fmt.Sprintf("at %s, on the way, the rf pushes the ions %s so differently, by their masses, that they do not stay in a row", where, ions),
			"split them first, and move one at a time"}
	case len(c.ions) > 1 && along < 0.5:
		return &Refusal{Zigzag, fmt.Sprintf("at %s, on the way, the ions %s buckle into a zigzag", where, ions), "lower the axial frequencies, raise the rf amplitude, or widen dac.range"}
	}
	return &Refusal{Confinement, fmt.Sprintf("at %s, on the way, the electrodes give %s no well", where, ions), "widen dac.range, or keep the path on the rf null with move.via"}
}

const quarticAdvice = "widen dac.range, lengthen move.duration, or split and merge over the middle of a narrow electrode"
