package trapfit

import (
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// site is a point on the rf null, where a well might be.
type site struct {
	at        mat3.Vec
	reach     float64 // the distance to its neighbours
	along     mat3.Vec
	stiffness float64 // of the rf, across the null
	control   float64 // the strongest curvature along the null that one volt makes
}

// faded is the share of its strongest value at which the rf's or the dc's curvature holds no ion: a tenth of the frequency.
const faded = 0.01

// surveySites follows the rf nulls that pass near the points or near the
// trap's electrodes, as far as the dc electrodes can make a well in them.
func surveySites(t *trial, points []mat3.Vec) []site {
	var sites []site
	for _, p := range slices.Concat(points, surveyStarts(t.trap)) {
		above := func(s site) bool { return math.Hypot(s.at[0]-p[0], s.at[1]-p[1]) < s.reach }
		if slices.ContainsFunc(sites, above) {
			continue
		}
		if z, err := t.basis.Height(p[0], p[1]); err == nil {
			p[2] = z
		}
		first, ok := siteNear(t.basis, p, math.Inf(1))
		if ok {
			first, ok = siteNear(t.basis, first.at, math.Inf(1))
		}
		if p = first.at; !ok || slices.ContainsFunc(sites, above) {
			continue
		}
		sites = append(sites, first)
		for _, sign := range []float64{1, -1} {
			sites = append(sites, sitesBeyond(t.basis, first, mat3.Scale(sign, first.along))...)
		}
	}
	stiffest := 0.0
	for _, s := range sites {
		stiffest = max(stiffest, s.stiffness)
	}
	return slices.DeleteFunc(sites, func(s site) bool { return s.stiffness < faded*stiffest })
}

// surveyStarts returns the middle of the dc electrodes, the origin, and the middle of each electrode.
func surveyStarts(trap *electrodes.Trap) []mat3.Vec {
	var middles []mat3.Vec
	for _, e := range trap.Electrodes {
		switch f := e.Field.(type) {
		case electrodes.Bounded:
			lo, hi := f.Bounds()
			middles = append(middles, mat3.Scale(0.5, mat3.Add(lo, hi)))
		case *electrodes.Polygons:
			var sum mat3.Vec
			vertices := slices.Concat(f.Rings()...)
			for _, v := range vertices {
				sum = mat3.Add(sum, mat3.Vec{v[0], v[1], 0})
			}
			middles = append(middles, mat3.Scale(1/float64(len(vertices)), sum))
		}
	}
	var mean mat3.Vec
	for _, p := range middles {
		mean = mat3.AddScaled(mean, 1/float64(len(middles)), p)
	}
	return slices.Concat([]mat3.Vec{mean, {}}, slices.Compact(middles))
}

// siteNear returns the rf null within a distance of p, across the softest direction of the pseudopotential.
func siteNear(b *electrodes.Basis, p mat3.Vec, within float64) (s site, ok bool) {
	var local electrodes.Local
	if b.LocalTo(&local, p, electrodes.Hessian) != nil {
		return s, false
	}
	stiff, axes := mat3.Eigen(local.Pseudo.Hessian)
	soft := 0
	for i, v := range stiff {
		if math.Abs(v) < math.Abs(stiff[soft]) {
			soft = i
		}
	}
	null, err := (&electrodes.NullTracer{Basis: b, MaxJump: within}).Next(p, axes[soft], nil)
	if p = null.Position; err != nil || b.LocalTo(&local, p, electrodes.Hessian) != nil {
		return s, false
	}
	s = site{at: p, along: axes[soft], stiffness: mat3.Frobenius(local.Pseudo.Hessian)}
	var slope, bend float64 // their ratio is the length over which the dc fields change
	for _, d := range local.DC {
		slope, bend = slope+mat3.Norm(d.Gradient), bend+mat3.Frobenius(d.Hessian)
		s.control = max(s.control, math.Abs(mat3.Form(s.along, d.Hessian, s.along)))
	}
	const nearest, farthest = 2e-6, 100e-6 // m: they bound the number of sites, and keep one in every well
	s.reach = max(nearest, min(farthest, slope/(bend+math.SmallestNonzeroFloat64)/2))
	return s, true
}

// sitesBeyond returns the sites beyond s in a direction.
func sitesBeyond(b *electrodes.Basis, s site, heading mat3.Vec) (sites []site) {
	const most = 500 // sites, or some centimetres
	strongest := s.control
	for range most {
		next, ok := siteNear(b, mat3.AddScaled(s.at, s.reach, heading), s.reach)
		if !ok || next.control <= faded*strongest {
			break
		}
		heading = mat3.Scale(math.Copysign(1, mat3.Dot(heading, next.along)), next.along)
		s, sites, strongest = next, append(sites, next), max(strongest, next.control)
	}
	return sites
}

// siteFields holds a trial's fields at the sites, for every row's voltages to share.
type siteFields struct {
	sites  []site
	locals []electrodes.Local
}

func (t *trial) fieldsAt(sites []site) (f siteFields) {
	for _, s := range sites {
		var local electrodes.Local
		if t.basis.LocalTo(&local, s.at, electrodes.Hessian) == nil {
			f.sites, f.locals = append(f.sites, s), append(f.locals, local)
		}
	}
	return f
}

// likelyWells returns the sites within reach of which volts seem to make a well, for an ion of the given charge.
func (f siteFields) likelyWells(volts []float64, charge float64) (points []mat3.Vec) {
	for i, s := range f.sites {
		g, h := f.locals[i].Total(volts)
		if math.Abs(charge*mat3.Dot(g, s.along)) < s.reach*charge*mat3.Form(s.along, h, s.along) {
			points = append(points, s.at)
		}
	}
	return points
}

// wellsAt returns the distinct wells into which ions at the points fall.
func (t *trial) wellsAt(volts []float64, points ...mat3.Vec) (wells []*prediction) {
	const same = 1e-8 // m: far above the search's error, and far below the distance of two wells
	for _, p := range points {
		f, err := t.settle(volts, p)
		if err == nil && !slices.ContainsFunc(wells, func(w *prediction) bool { return mat3.Dist(w.at, f.at) < same }) {
			wells = append(wells, f)
		}
	}
	return wells
}
