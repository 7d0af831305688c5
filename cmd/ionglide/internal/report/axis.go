package report

import (
	"math"
	"slices"

	"ionglide/internal/mat3"
	"ionglide/protocol"
)

// axis is the line along which the potential is drawn: straight pieces, of which the first and the last go on for ever.
type axis struct {
	corners [][3]float64 // at least two
	along   []float64    // the coordinate of each
	label   string
}

// jobPoints returns the job's route, or for several wells the two that are farthest apart.
func jobPoints(job *protocol.Job) [][3]float64 {
	ends := [][3]float64{job.Move.From, job.Move.To}
	if len(job.Ions) > 0 {
		ends = nil
		for _, w := range slices.Concat(job.Start.Wells, job.End.Wells) {
			ends = append(ends, w.At)
		}
	}
	from, to := farthestApart(ends)
	return slices.Concat([][3]float64{from}, job.Move.Via, [][3]float64{to})
}

func farthestApart(points [][3]float64) (a, b [3]float64) {
	a, b = points[0], points[0]
	for i, q := range points {
		for _, p := range points[:i] {
			if mat3.Dist(p, q) > mat3.Dist(a, b) {
				a, b = p, q
			}
		}
	}
	return a, b
}

// newAxis returns the axis through some points. One that is parallel to x, y or z takes that coordinate; a single point gives x.
func newAxis(points [][3]float64) axis {
	const parallel = 1 - 1e-4 // a cosine at which the two coordinates cannot be told apart in a plot
	a := axis{corners: slices.Compact(slices.Clone(points)), along: []float64{0}, label: "Along the path"}
	if len(a.corners) == 1 {
		a.corners = append(a.corners, mat3.Add(points[0], [3]float64{1e-6}))
	}
	for k, cosine := range mat3.Unit(mat3.Sub(a.corners[1], a.corners[0])) {
		if len(a.corners) == 2 && math.Abs(cosine) > parallel {
			if cosine < 0 {
				slices.Reverse(a.corners)
			}
			a.along[0], a.label = a.corners[0][k], axisNames[k]
		}
	}
	for i, corner := range a.corners[1:] {
		a.along = append(a.along, a.along[i]+mat3.Dist(a.corners[i], corner))
	}
	return a
}

// traceAxis returns the line through the ions' end points, or the path of one that goes round a bend.
func traceAxis(run Run, t *ionsTrace) axis {
	const (
		straight = 10e-6 // m off the line: more than ions that swap go, and less than any junction's bend
		piece    = 3e-6  // m between corners, which leaves a bend's pieces within 30 nm of it
	)
	first, last := t.positions[0], t.positions[len(t.positions)-1]
	if run.Lost != nil && len(slices.Compact(jobPoints(run.Job))) > 1 {
		return newAxis(jobPoints(run.Job))
	} else if run.Lost != nil {
		last = nil
	}
	from, to := farthestApart(slices.Concat(first, last))
	line := newAxis([][3]float64{from, to})
	for ion := range last {
		path, bends := [][3]float64{first[ion]}, false
		for _, p := range t.positions {
			_, off := line.locate(p[ion])
			if bends = bends || mat3.Norm(off) > straight; mat3.Dist(p[ion], path[len(path)-1]) > piece {
				path = append(path, p[ion])
			}
		}
		if bends && mat3.Dist(first[ion], last[ion]) > 2*straight {
			return newAxis(path)
		}
	}
	return line
}

// at returns the point with the coordinate s.
func (a axis) at(s float64) [3]float64 {
	i, _ := slices.BinarySearch(a.along, s)
	i = max(1, min(len(a.along)-1, i))
	return mat3.AddScaled(a.corners[i-1], (s-a.along[i-1])/(a.along[i]-a.along[i-1]), mat3.Sub(a.corners[i], a.corners[i-1]))
}

// locate returns the coordinate of the axis's nearest point to p, and p less that point.
func (a axis) locate(p [3]float64) (s float64, off [3]float64) {
	for i := 1; i < len(a.corners); i++ {
		u := a.along[i-1] + mat3.Dot(mat3.Sub(p, a.corners[i-1]), mat3.Unit(mat3.Sub(a.corners[i], a.corners[i-1])))
		if i > 1 {
			u = max(u, a.along[i-1])
		}
		if i < len(a.corners)-1 {
			u = min(u, a.along[i])
		}
		if d := mat3.Sub(p, a.at(u)); i == 1 || mat3.Norm(d) < mat3.Norm(off) {
			s, off = u, d
		}
	}
	return s, off
}
