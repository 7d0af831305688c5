package plan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
	"ionglide/protocol/internal/spline"
)

// drive holds, by s, the effects that add up to a leg's volts:
//
//	static + s̈ inertia + ṡ² bend + Σ amplitudeⱼ trimⱼ.
//
// The second and third give each ion its acceleration, s̈ x′ + ṡ² x″. A trim
// changes the axial curvature at one ion by its own size, and no force.
type drive struct {
	static, inertia, bend spline.Table
	trims                 []spline.Table
}

func (l *leg) newDrive(nodes []node) (d drive) {
	tabulate := func(effect func(k int, n *node) []float64) spline.Table {
		rows := make([][]float64, len(nodes))
		for k := range nodes {
			rows[k] = effect(k, &nodes[k])
		}
		return spline.Interpolating(rows)
	}
	d.static = tabulate(func(_ int, n *node) []float64 { return n.effect(n.volts, false) })
	// The spline is straight at its very ends, where the ions are at rest anyway.
	d.inertia = tabulate(func(k int, n *node) []float64 {
		slope, _ := l.positions.Derivatives(float64(k) / float64(len(nodes)-1))
		return l.respond(n, slope, nil)
	})
	d.bend = tabulate(func(k int, n *node) []float64 {
		_, bend := l.positions.Derivatives(float64(k) / float64(len(nodes)-1))
		return l.respond(n, bend, nil)
	})
	for _, c := range l.clusters {
		if len(c.ions) == 1 && !l.stays(c.ions[0]) { // within a row, the forces fix the curvature
			d.trims = append(d.trims, tabulate(func(_ int, n *node) []float64 { return l.respond(n, make([]float64, 3*len(n.ions)), c) }))
		}
	}
	return d
}

// respond returns the effect of the change in volts that gives the ions these
// accelerations, and doubles the axial curvature of the trimmed cluster, if any.
// Other curvatures stay as they are where that is cheap.
func (l *leg) respond(n *node, accelerations []float64, trimmed *cluster) []float64 {
	// Each tolerance is the shift in the first well, in metres, that is worth Weights.Volts.
	const (
		together = 1e-9 // of a cluster as a whole
		inPair   = 3e-8 // of one ion against the other, which a curvature moves
		inRow    = 3e-7 // within a longer row, which takes weak higher derivatives; the ions then give way
	)
	var e equations
	for _, c := range l.clusters {
		stiffness := c.ends[0].axial * c.guide.move.Ion.Mass
		for axis := range 3 {
			mean, sum := n.forceRow(axis, c.ions...), 0.0
			for _, i := range c.ions {
				sum += n.ions[i].Mass * accelerations[3*i+axis]
			}
			e.add(mean, sum, together*stiffness)
			if len(c.ions) == 1 {
				continue
			}
			within := inPair
			if len(c.ions) > 2 {
				within = inRow
			}
			for _, i := range c.ions {
				e.add(n.forceRow(axis, i), n.ions[i].Mass*accelerations[3*i+axis], within*stiffness)
			}
		}
		var change mat3.Mat
		has := max(n.lowest, n.axial(c))
		if c == trimmed {
			change = mat3.ScaleMat(has, stretch(c.guide.frame(n.u)[0]))
		}
		n.askCurvature(&e, c, c.curvature(n.u), change, looseTolerance, has, looseTolerance)
	}
	// A supply near its limit is spared. There are no bounds, so that the result is linear in what is asked.
	scale := make([]float64, len(n.volts))
	for c, v := range n.volts {
		if half := (l.high[c] - l.low[c]) / 2; half > 0 {
			scale[c] = l.weights.Volts * max(0, (l.high[c]-v)*(v-l.low[c])/(half*half))
		}
	}
	free := slices.Repeat([]float64{math.Inf(1)}, len(scale))
	volts, _ := e.solve(make([]float64, len(scale)), scale, floats.ScaleTo(make([]float64, len(free)), -1, free), free) // one step is exact
	return n.effect(volts, true)
}
