package surface

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/internal/parallel"
)

// Triangles returns a conductor's triangles as panels, without those that are
// repeated or have no area.
func Triangles(triangles [][3][3]float64, conductor int) []Panel {
	const thinnest = 1e-9 // width over length; below it the normal is round-off
	var panels []Panel
	seen := make(map[[3][3]float64]bool, len(triangles))
	for _, t := range triangles {
		slices.SortFunc(t[:], func(a, b [3]float64) int { return slices.Compare(a[:], b[:]) })
		p := Panel{Corner: [4]r3.Vec{Vec(t[0]), Vec(t[1]), Vec(t[2]), Vec(t[2])}, Conductor: int32(conductor)}
		if l := p.Lengths(); !seen[t] && p.Width() > thinnest*max(l[0], l[1]) {
			seen[t], panels = true, append(panels, p)
		}
	}
	return panels
}

// Vec converts a point.
func Vec(p [3]float64) r3.Vec { return r3.Vec{X: p[0], Y: p[1], Z: p[2]} }

// Array converts a point back.
func Array(p r3.Vec) [3]float64 { return [3]float64{p.X, p.Y, p.Z} }

// Remesh returns panels that cover the same surface as a set of triangles, with
// their sharp sides marked.
func (s *Set) Remesh(ctx context.Context) ([]Panel, error) {
	e := precisionOf(s.Box())
	faces, err := s.faces(ctx, e)
	if err != nil {
		return nil, err
	}
	parts := make([][]Panel, len(faces))
	err = parallel.Each(len(faces), func(i int) error {
		for _, p := range faces[i].panels(ctx) {
			if ctx.Err() == nil {
				parts[i] = append(parts[i], s.markSharp(p, e))
			}
		}
		return ctx.Err()
	})
	return slices.Concat(parts...), err
}

// Marked returns the set's own panels with their sharp sides marked.
func (s *Set) Marked(ctx context.Context) ([]Panel, error) {
	e, panels := precisionOf(s.Box()), make([]Panel, len(s.Panels))
	return panels, parallel.Each(len(panels), func(i int) error {
		if ctx.Err() == nil {
			panels[i] = s.markSharp(s.Panels[i], e)
		}
		return ctx.Err()
	})
}

// face is a part of one conductor that lies in a plane.
type face struct {
	plane
	precision
	triangles []Panel
}

// plane passes through origin, at right angles to the unit vector normal.
type plane struct{ origin, normal r3.Vec }

func (p plane) height(x r3.Vec) float64 { return r3.Dot(r3.Sub(x, p.origin), p.normal) }

// side returns 1 above a plane, -1 below, and 0 within round-off of it.
func (e precision) side(p plane, x r3.Vec) int {
	h := p.height(x)
	if math.Abs(h) <= e.along(x, p.normal) {
		return 0
	}
	return cmp.Compare(h, 0)
}

// faces groups the triangles. The widest go first, since their planes are the surest.
func (s *Set) faces(ctx context.Context, e precision) ([]face, error) {
	order, widths := make([]int, len(s.Panels)), make([]float64, len(s.Panels))
	for i := range order {
		order[i], widths[i] = i, s.Panels[i].Width()
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(widths[b], widths[a]) })
	var faces []face
	taken := make([]bool, len(order))
	for _, seed := range order {
		if err := ctx.Err(); err != nil {
			return nil, err
		} else if !taken[seed] {
			faces = append(faces, s.grow(seed, taken, e))
		}
	}
	return faces, nil
}

// grow takes the triangles in the plane of a seed, from a box that widens for as long as it finds more.
func (s *Set) grow(seed int, taken []bool, e precision) face {
	first := s.Panels[seed]
	f := face{plane{first.Corner[0], unit(first.Normal())}, e, []Panel{first}}
	taken[seed] = true
	box, tilt := s.boxes[seed], absolute(f.normal)
	for found := 0; found < len(f.triangles); {
		found = len(f.triangles)
		reach, margin := box, e.around(box)
		enter := func(b *cluster.Box) bool {
			return reach.Distance(b) <= margin && math.Abs(f.height(b.Centre())) <= r3.Dot(b.Size(), tilt)/2+margin
		}
		s.tree.Search(enter, func(i int) {
			p := &s.Panels[i]
			off := func(x r3.Vec) bool { return e.side(f.plane, x) != 0 }
			if !taken[i] && p.Conductor == first.Conductor && enter(&s.boxes[i]) && !slices.ContainsFunc(p.Corner[:3], off) {
				taken[i], f.triangles, box = true, append(f.triangles, *p), box.Union(s.boxes[i])
			}
		})
	}
	return f
}

func (f *face) panels(ctx context.Context) []Panel {
	if len(f.triangles) == 1 {
		return f.triangles
	}
	rings := make([][]r3.Vec, len(f.triangles))
	for i := range rings {
		rings[i] = f.triangles[i].Corner[:3]
	}
	var panels []Panel
	for _, cell := range f.cells(ctx, f.outline(rings)) {
		for _, corners := range quadrilaterals(cell) {
			panels = append(panels, Panel{Corner: corners, Conductor: f.triangles[0].Conductor})
		}
	}
	return panels
}

// quadrilaterals cuts a convex polygon, always along the shortest diagonal that takes one off.
func quadrilaterals(ring []r3.Vec) (parts [][4]r3.Vec) {
	for n := len(ring); n > 4; n = len(ring) {
		best := 0
		for i := range ring {
			if distance(ring[i], ring[(i+3)%n]) < distance(ring[best], ring[(best+3)%n]) {
				best = i
			}
		}
		ring = slices.Concat(ring[best:], ring[:best])
		parts = append(parts, [4]r3.Vec(ring))
		ring = slices.Delete(ring, 1, 3)
	}
	return append(parts, [4]r3.Vec{ring[0], ring[1], ring[2], ring[len(ring)-1]})
}

// Plate returns the triangles of a plate whose top is the union of rings in the
// plane z = 0, and whose bottom is at z = -thickness. With no thickness it is a sheet.
// Rings may touch each other or themselves.
func Plate(ctx context.Context, rings [][][2]float64, thickness float64) [][3][3]float64 {
	spatial := make([][]r3.Vec, len(rings))
	for i, ring := range rings {
		for _, p := range ring {
			spatial[i] = append(spatial[i], r3.Vec{X: p[0], Y: p[1]})
		}
	}
	f := face{plane: plane{normal: r3.Vec{Z: 1}}, precision: precisionOf(cluster.Around(slices.Concat(spatial...)...))}
	var triangles [][3][3]float64
	add := func(a, b, c r3.Vec) { triangles = append(triangles, [3][3]float64{Array(a), Array(b), Array(c)}) }
	below := func(p r3.Vec) r3.Vec { return r3.Vec{X: p.X, Y: p.Y, Z: -thickness} }
	outline := f.outline(spatial)
	for _, cell := range f.cells(ctx, outline) {
		for i := 2; i < len(cell); i++ {
			if add(cell[0], cell[i-1], cell[i]); thickness > 0 {
				add(below(cell[0]), below(cell[i]), below(cell[i-1]))
			}
		}
	}
	if thickness > 0 {
		for _, s := range outline {
			add(s.from, below(s.from), below(s.to))
			add(s.from, below(s.to), s.to)
		}
	}
	return triangles
}
