package plan

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/invariant"
	"ionglide/protocol/internal/spline"
)

// modeModel is a leg's drive as the curvature of its ions' mass-weighted coordinates,
// for the invariant. Where no row turns, the axial ones alone can be squeezed, and it keeps only those.
type modeModel struct {
	drive
	dim      int
	stiffest float64
}

func (l *leg) newModel(nodes []node) *modeModel {
	ions := len(l.bases)
	whole := slices.ContainsFunc(l.clusters, func(c *cluster) bool { return c.turning != nil || len(c.guide.path.corners) > 0 })
	coordinates := make([]*mat.Dense, len(nodes))
	for k := range nodes {
		coordinates[k] = l.coordinates(&nodes[k], whole)
	}
	m := &modeModel{dim: coordinates[0].RawMatrix().Rows}
	project := func(effects spline.Table, repulsion bool) spline.Table {
		rows := make([][]float64, len(nodes))
		for k, n := range nodes {
			curvature := mat.NewSymDense(3*ions, nil)
			if repulsion {
				_, curvature = l.bases.Repulsion(n.positions)
				l.bases.MassWeighted(curvature)
			}
			effect := effects.AddTo(nil, 1, float64(k)/float64(len(nodes)-1))
			for i := range ions {
				_, own := effectOn(effect, i, ions)
				matn.AddBlock(curvature, i, i, 1, own)
			}
			var half, part mat.Dense
			half.Mul(coordinates[k], mat.DenseCopyOf(curvature))
			part.Mul(&half, coordinates[k].T())
			if rows[k] = part.RawMatrix().Data; repulsion {
				m.stiffest = max(m.stiffest, part.Norm(1))
			}
		}
		return spline.Interpolating(rows)
	}
	m.static, m.inertia, m.bend = project(l.drive.static, true), project(l.drive.inertia, false), project(l.drive.bend, false)
	for _, trim := range l.drive.trims {
		m.trims = append(m.trims, project(trim, false))
	}
	return m
}

// coordinates returns, one a row, either all of the ions' coordinates or the weak axis of each, which a shear tilts.
func (l *leg) coordinates(n *node, whole bool) *mat.Dense {
	ions := len(l.bases)
	if whole {
		return mat.DenseCopyOf(mat.NewDiagDense(3*ions, slices.Repeat([]float64{1}, 3*ions)))
	}
	rows, effect := mat.NewDense(ions, 3*ions, nil), n.effect(n.volts, false)
	for _, c := range l.clusters {
		for _, i := range c.ions {
			_, own := effectOn(effect, i, ions)
			_, axes := mat3.Eigen(own)
			floats.ScaleTo(rows.RawRowView(i)[3*i:][:3], math.Copysign(1, mat3.Dot(axes[0], c.guide.frame(n.u)[0])), axes[0][:])
		}
	}
	return rows
}

// addTo adds to dst the drive's sum, without its trims, at s with two time derivatives.
func (d *drive) addTo(dst []float64, s, ds, dds float64) []float64 {
	return d.bend.AddTo(d.inertia.AddTo(d.static.AddTo(dst, 1, s), dds, s), ds*ds, s)
}

// timedLeg is a leg with its timing.
type timedLeg struct {
	*leg
	duration   float64
	edge       float64 // the share of the duration in which the clock gathers speed
	warp       warp
	amplitudes spline.Table // of the trims, by time; nil for none
	left       squeezing
}

// lasting times a leg so that its invariant closes: by a warp of its clock, and then by its trims.
func (l *leg) lasting(duration, period float64) *timedLeg {
	const (
		edgePeriods = 2    // of the stops' lowest mode, in which a start excites nothing much
		affordable  = 1e6  // steps times the dimension cubed; a search then takes about a second
		negligible  = 1e-5 // quanta, which the correction removes with no effort
		gentle      = 0.03 // the root of the quanta that a unit of warp is worth
		deepest     = 0.4  // of a trim, so that the well still confines
		weakest     = 0.03 // gives up what ions in different wells share, which no trim of one reaches
		samples     = 6    // of the DAC in a period of a trim, which has twice the axial frequency
	)
	t := &timedLeg{leg: l, duration: duration, edge: 0.5}
	axial := 0.0
	for _, c := range l.clusters {
		axial = max(axial, frequency(c.ends[0].axial), frequency(c.ends[1].axial))
	}
	if l.growth > 0 || l.turns() {
		t.edge = max(0.15, min(0.5, edgePeriods/(axial*duration))) // a sharper edge would pass through no filter; at a half there is no cruise
	}
	steps := invariant.Steps(l.model.stiffest, duration)
	if float64(steps)*math.Pow(float64(l.model.dim), 3) > affordable {
		return t
	}
	residual := t.history(steps).Residual()
	if t.left = (squeezing{quanta: floats.Dot(residual, residual)}); t.left.quanta < negligible {
		return t
	}
	t.warp, t.left = searchWarp(func(w warp) []float64 {
		trial := *t
		trial.warp = w
		return trial.history(steps).Residual()
	}, gentle, 0)
	if l.model.trims == nil || t.left.quanta < negligible || 2*axial*period*samples > 1 {
		return t
	}
	closure := t.history(steps).Close(invariant.Controls{Limit: deepest, Weakest: weakest, At: func(tau float64) (controls []float64) {
		s, _, _ := t.parameter(tau)
		for _, trim := range l.model.trims {
			controls = append(controls, trim.AddTo(nil, 1, s)...)
		}
		return controls
	}}, negligible)
	t.amplitudes, t.left = spline.Interpolating(closure.Amplitudes), squeezing{closure.Quanta, closure.Stop}
	return t
}

// cruise is the profile whose speed rises over the edge, stays, and falls again. It has four continuous derivatives.
func (t *timedLeg) cruise(tau float64) (f, df, ddf float64) {
	rise, speed, gain := softRamp(2*tau/t.edge - 1)
	fall, loss, braking := softRamp(2*(tau-1)/t.edge + 1)
	top := 1 / (1 - t.edge)
	return top * t.edge / 2 * (rise - fall), top * (speed - loss), top * 2 / t.edge * (gain - braking)
}

// parameter returns s, with two time derivatives, at a fraction tau of the way from the leg's first stop.
func (t *timedLeg) parameter(tau float64) (s, ds, dds float64) {
	f, df, ddf := t.warp.of(t.cruise, tau)
	df, ddf = df/t.duration, ddf/(t.duration*t.duration)
	at, slope, bend := t.clock.at(f)
	return at[0], slope[0] * df, slope[0]*ddf + bend[0]*df*df
}

func (t *timedLeg) history(steps int) invariant.History {
	size := t.model.dim * t.model.dim
	h := invariant.History{Dim: t.model.dim, Duration: t.duration, M: make([]float64, size*(2*steps+1))}
	for k := range 2*steps + 1 {
		s, ds, dds := t.parameter(float64(k) / float64(2*steps))
		t.model.addTo(h.M[k*size:][:size], s, ds, dds)
	}
	return h
}

// at returns the volts and what they make at a fraction tau of the leg's duration, or, unless moving, their static part.
func (t *timedLeg) at(tau float64, moving bool) moment {
	if t.backwards {
		tau = 1 - tau
	}
	s, ds, dds := t.parameter(tau)
	if !moving {
		ds, dds = 0, 0
	}
	effect := t.drive.addTo(nil, s, ds, dds)
	if moving && t.amplitudes != nil {
		for j, amplitude := range t.amplitudes.AddTo(nil, 1, tau) {
			t.drive.trims[j].AddTo(effect, amplitude, s)
		}
	}
	return t.moment(effect, matn.Points(t.positions.AddTo(nil, 1, s)), t.softest.lowest)
}

// moment returns the targets of an effect on ions at these positions. Errors are measured against a curvature of at least softest.
func (l *leg) moment(effect []float64, positions []mat3.Vec, softest float64) (m moment) {
	m.near = make([]float64, len(l.from.row))
	for c, places := range l.wiring {
		for _, e := range places {
			m.near[e] = effect[c]
		}
	}
	for i, position := range positions {
		target := electrodes.Target{Position: position}
		target.Acceleration, target.M = effectOn(effect, i, len(l.bases))
		target.Reference = mat3.Apply(target.M, func(v float64) float64 { return max(v, softest) })
		m.targets = append(m.targets, target)
	}
	return m
}

// bottleneck names what makes the leg hard in its time, if anything does.
func (t *timedLeg) bottleneck() *Refusal {
	const adiabatic = 5 // periods of the lowest mode, in which a leg leaves little to correct
	c, lowest := t.softCluster(t.softest), frequency(t.softest.lowest)
	switch gap, _ := t.softest.nearest(c); {
	case lowest*t.duration > adiabatic:
		return nil
	case c.splits:
		return &Refusal{Quartic, fmt.Sprintf("the quartic is too weak for this duration: with the ions %s apart their lowest mode is %s, and they have %s to pass through it",
			metres(gap), hertz(lowest), seconds(t.duration)), quarticAdvice}
	case c.turning != nil:
		return &Refusal{ModeCrossing, fmt.Sprintf("as %s turn round, their lowest mode is %s, too near a crossing of the axial and radial modes for a turn in %s",
			t.named(c.ions...), hertz(lowest), seconds(t.duration)), "lengthen move.duration, or widen dac.range"}
	}
	return t.crowded(t.softest, c)
}
