package plan

import (
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// followNull sets the path's offset so that it runs along the rf minimum.
//
// The height follows the minimum everywhere. Sideways the path follows it only
// where the rf confines well in that direction and no via point is near, since
// inside a junction the minimum forks. A point that the move puts off the
// minimum keeps its distance, which blends into that of the next point.
func (p *path) followNull(basis *electrodes.Basis) {
	n := min(400, max(8, int(math.Ceil(10*p.length/p.reach))))
	p.offset = make(curve, n+1)
	var (
		local  electrodes.Local
		offset mat3.Vec
	)
	// seek returns the rf minimum from at along a direction, or at itself if there is none nearby.
	seek := func(at, direction mat3.Vec) mat3.Vec {
		if found, err := basis.RFMinimum(at, direction); err == nil && mat3.Dist(found, at) < p.reach/2 {
			return found
		}
		return at
	}
	for k := range p.offset {
		s := p.length * float64(k) / float64(n)
		guide, _, _ := p.guide(s)
		frame := mat3.Frame(p.direction(s))
		side, up := frame[1], frame[2]
		at := seek(mat3.AddScaled(mat3.AddScaled(guide, mat3.Dot(offset, side), side), mat3.Dot(offset, up), up), up)
		share := 0.0
		if basis.LocalTo(&local, at, electrodes.Hessian) == nil && mat3.Trace(local.Pseudo.Hessian) != 0 {
			share = smoothStep((mat3.Form(side, local.Pseudo.Hessian, side)/mat3.Trace(local.Pseudo.Hessian) - 0.2) / 0.15)
		}
		for _, c := range p.corners {
			share *= smoothStep((math.Abs(s-c.distance) - c.width) / p.reach)
		}
		aside := 0.0
		if share > 0 {
			aside = share * mat3.Dot(mat3.Sub(seek(at, side), guide), side)
		}
		at = seek(mat3.AddScaled(at, aside-mat3.Dot(mat3.Sub(at, guide), side), side), up)
		offset = mat3.Sub(at, guide)
		p.offset[k] = offset
	}

	type pin struct {
		distance float64
		offset   mat3.Vec
	}
	pins := []pin{{0, p.offset[0]}}
	for _, c := range p.corners {
		pins = append(pins, pin{c.distance, mat3.Sub(seek(c.point, mat3.Frame(p.direction(c.distance))[2]), c.point)})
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
