package plan

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// followNull sets the path's offset so that it runs along the rf minimum.
//
// The height follows the minimum everywhere. Sideways the path follows it only
// where the rf confines well in that direction and no via point is near, since
// inside a junction the minimum forks. A point that the move puts off the
// minimum keeps its distance, which blends into that of the next point.
func (p *path) followNull(basis *electrodes.Basis) {
	const (
		perReach, fewest, most = 10, 8, 400 // planes; the null bends no faster than the fields change
		// The rf's sideways share of its confinement is 0.5 along an arm. The path
		// starts to follow it at the first figure, and does so fully by the second.
		weak, strong = 0.2, 0.35
	)
	n := min(most, max(fewest, int(math.Ceil(perReach*p.length/p.reach))))
	p.offset = make(curve, n+1)
	tracer := electrodes.NullTracer{Basis: basis, MaxJump: p.reach / 2}
	for k := range p.offset {
		s := p.length * float64(k) / float64(n)
		guide, _, _ := p.guide(s)
		_, _ = tracer.Next(guide, p.direction(s), func(share float64) float64 { // with no null here, the offset stays
			follow := smoothStep((share - weak) / (strong - weak))
			for _, c := range p.corners {
				follow *= smoothStep((math.Abs(s-c.distance) - c.width) / p.reach)
			}
			return follow
		})
		p.offset[k] = tracer.Offset
	}

	type pin struct {
		distance float64
		offset   mat3.Vec
	}
	pins := []pin{{0, p.offset[0]}}
	for _, c := range p.corners {
		tracer.Offset = mat3.Vec{}
		_, _ = tracer.Next(c.point, p.direction(c.distance), heightOnly)
		pins = append(pins, pin{c.distance, tracer.Offset})
	}
	pins = append(pins, pin{p.length, p.offset[n]})
	for k := range p.offset {
		s := p.length * float64(k) / float64(n)
		for len(pins) > 2 && pins[1].distance < s {
			pins = pins[1:]
		}
		share := (s - pins[0].distance) / (pins[1].distance - pins[0].distance)
		p.offset[k] = mat3.Sub(p.offset[k], mat3.AddScaled(mat3.Scale(1-share, pins[0].offset), share, pins[1].offset))
	}
}

// heightOnly keeps a tracer from following the null sideways.
func heightOnly(float64) float64 { return 0 }

// offNullWarnings says where the rf null is, for each well that lies beside it.
func offNullWarnings(sites ...site) (warnings []string) {
	const (
		beside = 4 * WellTolerance // nearer than this, a point was rounded, not misplaced
		linear = 0.5               // the least ratio of the rf's two frequencies outside a junction
	)
	for _, s := range sites {
		reach, _ := fieldReach(s.basis, s.At)
		null, err := (&electrodes.NullTracer{Basis: s.basis, MaxJump: reach}).Next(s.At, s.frame[0], nil)
		if d := mat3.Dist(null.Position, s.At); err == nil && d > beside && null.Freqs[0] > linear*null.Freqs[1] {
			warnings = append(warnings, fmt.Sprintf("%s has micromotion, since %s is %s from the rf null at %s; give that point, or x alone",
				s.name, s.key, metres(d), units.FormatPoint(null.Position)))
		}
	}
	return warnings
}
