package electrodes

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// NullPoint is the minimum of the rf field in a plane across a trap's axis.
type NullPoint struct {
	Position [3]float64
	// Freqs are those of the rf alone within the plane, ascending, in Hz. The
	// lower is zero where the rf does not confine, as inside a junction.
	Freqs [2]float64
}

// NullTracer follows the rf null from plane to plane beside a guiding line. It is
// not safe for concurrent use.
type NullTracer struct {
	Basis   *Basis
	MaxJump float64 // a minimum farther than this from where it is expected is another one
	// Offset is from the guide to the null in the last plane, and where the next search starts.
	Offset [3]float64
}

// Next returns the null in the plane through guide that lies across axis. If
// there is none nearby, the error wraps ErrNoWell and the tracer is unchanged.
//
// The height always follows the null. If sideways is not nil, it is told what
// share of its confinement the rf gives sideways, and returns how much of the way
// from the guide to the null to go in that direction: inside a junction the null forks.
func (t *NullTracer) Next(guide, axis [3]float64, sideways func(share float64) float64) (NullPoint, error) {
	frame := mat3.Frame(mat3.Unit(axis))
	side, up := frame[1], frame[2]
	seek := func(near mat3.Vec, directions ...mat3.Vec) (mat3.Vec, error) {
		at, err := t.Basis.RFMinimum(near, directions...)
		if err == nil && mat3.Dist(at, near) > t.MaxJump {
			return near, fmt.Errorf("%w: the rf null ends near %s", ErrNoWell, units.FormatPoint(near))
		}
		return at, err
	}
	at, follow := mat3.AddScaled(mat3.Add(guide, t.Offset), -mat3.Dot(t.Offset, frame[0]), frame[0]), 1.0
	var err error
	if sideways != nil {
		if at, err = seek(at, up); err != nil {
			return NullPoint{}, err
		}
		m, _ := t.Basis.pseudoCurvature(at, frame) // the search has been there
		follow = sideways(m[1][1] / mat3.Trace(m))
	}
	if follow > 0 {
		if at, err = seek(at, side, up); err != nil && sideways != nil {
			follow = 0
		}
	}
	if !(follow >= 1) {
		at, err = seek(mat3.AddScaled(at, (max(0, follow)-1)*mat3.Dot(mat3.Sub(at, guide), side), side), up)
	}
	if err != nil {
		return NullPoint{}, err
	}
	m, err := t.Basis.pseudoCurvature(at, frame)
	mean, split := (m[1][1]+m[2][2])/2, math.Hypot((m[1][1]-m[2][2])/2, m[1][2])
	p := NullPoint{at, [2]float64{0, math.Sqrt(max(0, mean+split)) / (2 * math.Pi)}}
	if mean-split > 10*flat*mean {
		p.Freqs[0] = math.Sqrt(mean-split) / (2 * math.Pi)
	}
	t.Offset = mat3.Sub(at, guide)
	return p, err
}

// pseudoCurvature returns the M of the pseudopotential alone, in a frame.
func (b *Basis) pseudoCurvature(p mat3.Vec, frame mat3.Mat) (mat3.Mat, error) {
	var l Local
	err := b.pseudoTo(&l, p, Hessian)
	return mat3.InFrame(frame, mat3.ScaleMat(b.chargeToMass(), l.Pseudo.Hessian)), err
}

// FindNull searches the whole plane through a point, across an axis, for the rf
// null that confines best, or for the nearest of several that confine about as
// well. For the null at some x, give (x, 0, 0) and (1, 0, 0). If there is none,
// the error wraps ErrNoWell.
func (b *Basis) FindNull(through, axis [3]float64) (NullPoint, error) {
	const alike = 1.5 // the ratio of frequencies within which nearness decides
	var (
		found    []NullPoint
		stiffest float64
		failure  error
	)
	for _, seed := range b.nullSeeds(through, mat3.Frame(mat3.Unit(axis))) {
		p, err := (&NullTracer{Basis: b, MaxJump: math.Inf(1)}).Next(seed, axis, nil)
		if failure = cmp.Or(failure, err); err == nil {
			found, stiffest = append(found, p), max(stiffest, p.Freqs[0])
		}
	}
	if stiffest == 0 {
		return NullPoint{}, cmp.Or(failure, fmt.Errorf("%w: the rf does not confine an ion near %s", ErrNoWell, units.FormatPoint(through)))
	}
	return slices.MinFunc(slices.DeleteFunc(found, func(p NullPoint) bool { return alike*p.Freqs[0] < stiffest }), func(p, q NullPoint) int {
		return cmp.Compare(mat3.Dist(p.Position, through), mat3.Dist(q.Position, through))
	}), nil
}

// nullSeeds lists points of a plane from which a search may reach a null: the
// point itself, the middle of any rf map, and one above each gap between rf rails.
func (b *Basis) nullSeeds(through mat3.Vec, frame mat3.Mat) []mat3.Vec {
	seeds := []mat3.Vec{through}
	if frame[0][2] == 0 {
		if z, err := b.Height(through[0], through[1]); err == nil {
			seeds[0][2] = z
		}
	}
	var edges []float64 // sideways from through, where the plane cuts an outline
	for _, e := range slices.Concat(b.rf, b.pseudo) {
		switch f := e.Field.(type) {
		case Bounded:
			lo, hi := f.Bounds()
			middle := mat3.Scale(0.5, mat3.Add(lo, hi))
			seeds = append(seeds, mat3.AddScaled(middle, mat3.Dot(mat3.Sub(through, middle), frame[0]), frame[0]))
		case *Polygons:
			for _, ring := range f.Rings() {
				for i, v := range ring {
					w := ring[(i+1)%len(ring)]
					p, q := mat3.MulVec(frame, mat3.Sub(mat3.Vec{v[0], v[1]}, through)), mat3.MulVec(frame, mat3.Sub(mat3.Vec{w[0], w[1]}, through))
					if (p[0] < 0) != (q[0] < 0) {
						edges = append(edges, p[1]+(q[1]-p[1])*p[0]/(p[0]-q[0]))
					}
				}
			}
		}
	}
	slices.Sort(edges)
	for i := 1; i+1 < len(edges); i += 2 { // the null is at least half the gap high
		seed := mat3.AddScaled(through, (edges[i]+edges[i+1])/2, frame[1])
		seed[2] = 0.6 * (edges[i+1] - edges[i])
		seeds = append(seeds, seed)
	}
	return seeds
}
