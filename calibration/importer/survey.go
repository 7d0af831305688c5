package importer

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ionglide/calibration/importer/internal/gds"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Station is the rf minimum in one plane across a trap's axis.
type Station struct {
	Position        [3]float64
	Freqs           [2]float64 // of the rf alone within the plane, ascending, in Hz
	MathieuQ        float64
	Pseudopotential float64 // in volts
}

// Survey follows the rf minimum along a trap, as a check on what was imported.
// It looks in planes across the line from line[0] to line[1]: at the middle, and
// then in n steps to either end, for as long as there is a minimum. A nil line is
// the trap's own axis, which is followed round bends to the outermost dc
// electrodes or the edge of the maps. If there is no minimum at the start, the error
// wraps electrodes.ErrNoWell.
func Survey(t *electrodes.Trap, ion electrodes.Ion, line *[2][3]float64, n int) ([]Station, error) {
	basis, err := electrodes.NewBasis(t, ion)
	if err != nil {
		return nil, err
	}
	s := surveyor{basis: basis, free: line == nil}
	s.lo, s.hi = surveyBox(t)
	var (
		middle Station
		along  [3]float64
	)
	switch {
	case n < 1:
		err = input.Errorf("", 0, "a survey needs at least one step, not %d", n)
	case line == nil:
		middle, along, err = s.findAxis()
	case line[0] == line[1]:
		err = input.Errorf("", 0, "the line to follow starts where it ends")
	default:
		along = mat3.Sub(line[1], line[0])
		middle, err = s.seed(mat3.AddScaled(line[0], 0.5, along), along)
	}
	if err != nil {
		return nil, err
	}
	if s.free { // on a bend, turn the first plane across the minimum's own direction
		if ahead := s.follow(middle, mat3.Scale(0.5/float64(n), along), 1); len(ahead) > 0 {
			along = aimed(along, mat3.Sub(ahead[0].Position, middle.Position))
		}
		if middle, err = s.station(middle.Position, along, math.Inf(1)); err != nil {
			return nil, err
		}
	}
	back := s.follow(middle, mat3.Scale(-0.5/float64(n), along), n)
	slices.Reverse(back)
	return slices.Concat(back, []Station{middle}, s.follow(middle, mat3.Scale(0.5/float64(n), along), n)), nil
}

// follow returns the stations that lie ahead of one.
func (s *surveyor) follow(from Station, step [3]float64, n int) []Station {
	const maxSwerve = 3 // steps
	length := mat3.Norm(step)
	if s.free {
		n *= 3 // a bent axis is longer than the trap is wide
	}
	var stations []Station
	for range n {
		near := mat3.Add(from.Position, step)
		next, err := s.station(near, step, maxSwerve*length)
		if err != nil {
			break
		}
		if s.free {
			for a, x := range near {
				if step[a] != 0 && (x < s.lo[a]-1e-6*length || x > s.hi[a]+1e-6*length) {
					return stations
				}
			}
			step = aimed(step, mat3.Sub(next.Position, from.Position))
		}
		stations, from = append(stations, next), next
	}
	return stations
}

// aimed turns a level step to the bearing of a move, unless that is within about a degree.
func aimed(step, move [3]float64) [3]float64 {
	bearing := mat3.Unit([3]float64{move[0], move[1], 0})
	if step[2] != 0 || !(mat3.Dist(bearing, mat3.Unit(step)) > 0.02) {
		return step
	}
	return mat3.Scale(mat3.Norm(step), bearing)
}

type surveyor struct {
	basis  *electrodes.Basis
	free   bool       // the line is not given
	lo, hi [3]float64 // the trap's extent
	local  electrodes.Local
}

// station finds the minimum in the plane through near that lies across the axis.
func (s *surveyor) station(near, axis [3]float64, maxJump float64) (Station, error) {
	return s.describe((&electrodes.NullTracer{Basis: s.basis, MaxJump: maxJump}).Next(near, axis, nil))
}

// seed is station for a point that may be far from the minimum.
func (s *surveyor) seed(near, axis [3]float64) (Station, error) {
	return s.describe(s.basis.FindNull(near, axis))
}

func (s *surveyor) describe(p electrodes.NullPoint, err error) (Station, error) {
	if err != nil {
		return Station{}, err
	}
	if p.Freqs[0] == 0 {
		return Station{}, fmt.Errorf("%w: the rf does not confine an ion at %s", electrodes.ErrNoWell, units.FormatPoint(p.Position))
	}
	st := Station{Position: p.Position, Freqs: p.Freqs}
	if st.MathieuQ, err = s.basis.MathieuQ(p.Position); err == nil {
		err = s.basis.LocalTo(&s.local, p.Position, electrodes.Potential)
	}
	st.Pseudopotential = s.local.Pseudo.Potential
	return st, err
}

// findAxis tries x, y and z in turn, from points spread across the trap, and
// keeps the first unless a later one has a clearly stiffer minimum.
func (s *surveyor) findAxis() (best Station, along [3]float64, err error) {
	size := mat3.Sub(s.hi, s.lo)
	for a := range 3 {
		var axis [3]float64
		if axis[a] = size[a]; size[a] <= 0 {
			continue
		}
		across := (a + 1) % 2
		for _, offset := range []float64{0, -1, 1, -2, 2, -3, 3, -4, 4} {
			near := mat3.AddScaled(s.lo, 0.5, size)
			near[across] += offset / 10 * size[across]
			st, failure := s.seed(near, axis)
			if err = cmp.Or(err, failure); failure == nil && st.Freqs[0] > 1.5*best.Freqs[0] {
				best, along = st, axis
			}
		}
	}
	if best.Freqs[0] == 0 {
		return best, along, cmp.Or(err, electrodes.ErrNoWell)
	}
	return best, along, nil
}

// surveyBox returns what all maps share. For a layout it is the box around the
// middles of the dc electrodes, which leaves out the ends of long rails; along an
// axis where those coincide, around their outlines. Otherwise it is 100 um
// around the origin.
func surveyBox(t *electrodes.Trap) (lo, hi [3]float64) {
	outlines := make(map[electrodes.Kind][]gds.Point)
	var middles []gds.Point
	bounded := false
	for _, e := range t.Electrodes {
		switch f := e.Field.(type) {
		case electrodes.Bounded:
			l, h := f.Bounds()
			for a := 0; a < 3 && bounded; a++ {
				l[a], h[a] = max(l[a], lo[a]), min(h[a], hi[a])
			}
			lo, hi, bounded = l, h, true
		case *electrodes.Polygons:
			b := gds.Bounds(slices.Concat(f.Rings()...))
			if outlines[e.Kind] = append(outlines[e.Kind], b.Lo, b.Hi); e.Kind == electrodes.DC {
				middles = append(middles, gds.Point{(b.Lo[0] + b.Hi[0]) / 2, (b.Lo[1] + b.Hi[1]) / 2})
			}
		}
	}
	corners := outlines[electrodes.DC]
	if corners == nil {
		corners, middles = outlines[electrodes.RF], outlines[electrodes.RF]
	}
	switch {
	case bounded:
		return lo, hi
	case corners == nil:
		return [3]float64{-100e-6, -100e-6, -100e-6}, [3]float64{100e-6, 100e-6, 100e-6}
	}
	inner, outer := gds.Bounds(middles), gds.Bounds(corners)
	for a := range 2 {
		if lo[a], hi[a] = inner.Lo[a], inner.Hi[a]; hi[a]-lo[a] < 0.01*(outer.Hi[a]-outer.Lo[a]) {
			lo[a], hi[a] = outer.Lo[a], outer.Hi[a]
		}
	}
	return lo, hi
}
