package plan

import (
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/invariant"
)

// path is the line that the ion follows: a polyline through the move's points,
// with its corners rounded, drawn onto the rf minimum. Its parameter runs from
// 0 to 1 and lingers where the path turns sharply.
type path struct {
	start, heading mat3.Vec
	length         float64 // of the polyline
	corners        []corner
	reach          float64 // the distance over which the electrodes' fields change
	offset         curve   // from the polyline to the rf minimum; nil if there is no rf
	pace           curve   // in x, the share of the length at each parameter; nil if even
}

// corner is a via point. Each is rounded by its own smoothing of the polyline,
// so the roundings of neighbours may overlap.
type corner struct {
	point    mat3.Vec
	distance float64  // along the polyline
	turn     mat3.Vec // the change in the unit tangent
	swivel   mat3.Vec // the change in the well's axis, for which a reversal is none
	width    float64  // half the rounded stretch
}

const (
	// viaShare is how much of the via tolerance the plan uses; the rest is for the correction.
	viaShare = 0.75
	// cornerCut bounds the rounding, in reaches, to keep the ion near the rf minimum.
	cornerCut = 0.15
	// cornerCare sets how much the ion slows down for a turn: enough that its
	// acceleration there is about that of starting and stopping.
	cornerCare = 0.15
)

// softRamp smooths max(u, 0) over -1 < u < 1, and returns two derivatives too.
func softRamp(u float64) (f, df, ddf float64) {
	switch v := u * u; {
	case u <= -1:
		return 0, 0, 0
	case u >= 1:
		return u, 1, 0
	default:
		return u/2 + (35+v*(140+v*(-70+v*(28-5*v))))/256, 0.5 + u*(35+v*(-35+v*(21-5*v)))/32, 35. / 32 * (1 - v) * (1 - v) * (1 - v)
	}
}

// smoothStep rises from 0 to 1 over 0 < x < 1.
func smoothStep(x float64) float64 {
	f, _, _ := invariant.Quintic(max(0, min(1, x)))
	return f
}

func newPath(basis *electrodes.Basis, move Move) (*path, error) {
	points := slices.CompactFunc(slices.Concat([][3]float64{move.From}, move.Via, [][3]float64{move.To}),
		func(a, b mat3.Vec) bool { return mat3.Dist(a, b) < 1e-12 }) // repeated points have no direction between them
	p := &path{start: move.From}
	var tangent, axis mat3.Vec
	for i, point := range points[:len(points)-1] {
		next := mat3.Unit(mat3.Sub(points[i+1], point))
		nextAxis := next
		if mat3.Dot(next, axis) < -0.5 { // past 120° the ion turns back, and the well need not
			nextAxis = mat3.Scale(-1, next)
		}
		if i == 0 {
			p.heading = next
		} else {
			p.corners = append(p.corners, corner{point: point, distance: p.length, turn: mat3.Sub(next, tangent), swivel: mat3.Sub(nextAxis, axis)})
		}
		tangent, axis = next, nextAxis
		p.length += mat3.Dist(points[i+1], point)
	}
	if p.length == 0 {
		return p, nil
	}

	var err error
	if p.reach, err = fieldReach(basis, move.From); err != nil {
		return nil, err
	}
	if !(p.reach > 0 && p.reach < p.length) {
		p.reach = p.length
	}
	_, noRF := basis.RFMinimum(move.From)

	allowed := viaShare * move.ViaTolerance
	cut, _, _ := softRamp(0)
	for i := range p.corners {
		c := &p.corners[i]
		c.width = min(min(allowed, cornerCut*p.reach)/(cut*mat3.Norm(c.turn)), p.room(c))
	}
	const rounds = 12  // each narrows a rounding by up to 0.6, so they reach 1/500 of it
	for range rounds { // neighbouring corners and the rf minimum add to each corner's miss
		if noRF == nil {
			p.followNull(basis)
		}
		if !p.tighten(allowed) {
			break
		}
	}
	p.setPace()
	return p, nil
}

// fieldReach returns the distance over which the dc electrodes' fields change at a
// point. Over a surface trap that is about the ion's height.
func fieldReach(basis *electrodes.Basis, at mat3.Vec) (float64, error) {
	const toHeight = 2.5 // times the ratio of the fields to their gradients
	var local electrodes.Local
	if err := basis.LocalTo(&local, at, electrodes.Hessian); err != nil {
		return 0, err
	}
	var gradients, hessians float64
	for _, d := range local.DC {
		gradients, hessians = math.Hypot(gradients, mat3.Norm(d.Gradient)), math.Hypot(hessians, mat3.Frobenius(d.Hessian))
	}
	return toHeight * gradients / hessians, nil
}

// room is the widest rounding that leaves the ends of the path alone.
func (p *path) room(c *corner) float64 { return min(c.distance, p.length-c.distance) }

// tighten narrows the roundings that take the path too far from a via point, and reports whether there were any.
func (p *path) tighten(allowed float64) bool {
	const (
		slack    = 1.1 // of what is allowed; viaShare leaves room for it
		sharpest = 0.6 // the most narrowing in one round, since neighbours narrow too
		reverses = 0.5 // a tangent shorter than this belongs to a turn back, where any miss counts
	)
	shrink := slices.Repeat([]float64{1}, len(p.corners))
	for _, c := range p.corners {
		at, tangent, _ := p.place(c.distance)
		miss := mat3.Sub(at, c.point)
		if mat3.Norm(tangent) > reverses {
			miss = mat3.Cross(miss, mat3.Unit(tangent))
		}
		for i, other := range p.corners {
			if d := mat3.Norm(miss); d > slack*allowed && math.Abs(other.distance-c.distance) < other.width {
				shrink[i] = min(shrink[i], max(sharpest, allowed/d))
			}
		}
	}
	for i, s := range shrink {
		p.corners[i].width *= s
	}
	return slices.ContainsFunc(shrink, func(s float64) bool { return s < 1 })
}

// guide returns the rounded polyline and its derivatives at a distance s along it.
func (p *path) guide(s float64) (at, d, dd mat3.Vec) {
	at, d = mat3.AddScaled(p.start, s, p.heading), p.heading
	for _, c := range p.corners {
		f, df, ddf := softRamp((s - c.distance) / c.width)
		at, d, dd = mat3.AddScaled(at, f*c.width, c.turn), mat3.AddScaled(d, df, c.turn), mat3.AddScaled(dd, ddf/c.width, c.turn)
	}
	return at, d, dd
}

// place is guide, moved onto the rf minimum.
func (p *path) place(s float64) (at, d, dd mat3.Vec) {
	at, d, dd = p.guide(s)
	if p.offset != nil {
		o, do, ddo := p.offset.at(s / p.length)
		at, d, dd = mat3.Add(at, o), mat3.AddScaled(d, 1/p.length, do), mat3.AddScaled(dd, 1/(p.length*p.length), ddo)
	}
	return at, d, dd
}

// direction returns the way the path heads at a distance s, turning gently even at a sharp corner.
func (p *path) direction(s float64) mat3.Vec {
	const gentle = 0.6 // reaches; the electrodes cannot turn a well in less
	axis := p.heading
	for i := range p.corners {
		c := &p.corners[i]
		_, df, _ := softRamp((s - c.distance) / min(max(c.width, gentle*p.reach), p.room(c)))
		axis = mat3.AddScaled(axis, df, c.swivel)
	}
	return mat3.Unit(axis)
}

// setPace slows the parameter near each corner, as braking evenly to a speed that suits its radius would.
func (p *path) setPace() {
	if len(p.corners) == 0 {
		return
	}
	const fine, nodes = 8192, pathNodes // the sum resolves a rounding of a thousandth of the length
	elapsed := make([]float64, fine+1)
	for i := range fine {
		s, slowness := p.length*(float64(i)+0.5)/fine, 1.0
		for _, c := range p.corners {
			slowness += cornerCare * p.length * mat3.Dot(c.turn, c.turn) / math.Hypot(c.width, s-c.distance)
		}
		elapsed[i+1] = elapsed[i] + math.Sqrt(slowness)
	}
	p.pace = inverse(elapsed, nodes)
}

// distance returns how far along the polyline parameter u lies, with two derivatives.
func (p *path) distance(u float64) (s, ds, dds float64) {
	if p.pace == nil {
		return u * p.length, p.length, 0
	}
	f, df, ddf := p.pace.at(u)
	return f[0] * p.length, df[0] * p.length, ddf[0] * p.length
}

// motion returns the position and acceleration of an ion whose parameter is u, with time derivatives du and ddu.
func (p *path) motion(u, du, ddu float64) (position, acceleration mat3.Vec) {
	s, ds, dds := p.distance(u)
	speed := ds * du
	at, d, dd := p.place(s)
	return at, mat3.AddScaled(mat3.Scale(speed*speed, dd), ds*ddu+dds*du*du, d)
}
