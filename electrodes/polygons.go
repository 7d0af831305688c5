package electrodes

import (
	"fmt"
	"math"
	"slices"

	"ionglide/internal/input"
)

// Polygons is an electrode drawn in the gapless grounded plane z = 0. Its field
// is known above the plane.
type Polygons struct {
	rings [][]edge
}

// edge ends at (x, y) and runs along the unit vector (tx, ty), with the electrode on its left.
type edge struct{ x, y, tx, ty float64 }

// NewPolygons returns the electrode that covers the given rings of (x, y) in
// metres. A ring may run in either direction, and be closed or not.
func NewPolygons(rings [][][2]float64) (*Polygons, error) {
	if len(rings) == 0 {
		return nil, input.Errorf("", 0, "there is no polygon")
	}
	p := &Polygons{}
	for i, ring := range rings {
		ring = slices.Compact(slices.Clone(ring))
		if n := len(ring); n > 1 && ring[0] == ring[n-1] {
			ring = ring[:n-1]
		}
		n := len(ring)
		if n < 3 {
			return nil, input.Errorf("", 0, "polygon %d has %d distinct vertices; it needs 3 or more", i+1, n)
		}
		area, extent := 0.0, 0.0
		for j, b := range ring {
			a, o := ring[(j+n-1)%n], ring[0]
			area += (a[0]-o[0])*(b[1]-o[1]) - (a[1]-o[1])*(b[0]-o[0])
			extent = max(extent, math.Hypot(b[0]-o[0], b[1]-o[1]))
		}
		if !(math.Abs(area) > 1e-14*extent*extent) {
			return nil, input.Errorf("", 0, "polygon %d encloses no area; list its vertices in order around the edge", i+1)
		}
		if area < 0 {
			slices.Reverse(ring)
		}
		edges := make([]edge, n)
		for j, b := range ring {
			a := ring[(j+n-1)%n]
			length := math.Hypot(b[0]-a[0], b[1]-a[1])
			edges[j] = edge{b[0], b[1], (b[0] - a[0]) / length, (b[1] - a[1]) / length}
		}
		p.rings = append(p.rings, edges)
	}
	return p, nil
}

// Rings returns a copy of the outlines in metres, anticlockwise and not closed.
func (g *Polygons) Rings() [][][2]float64 {
	rings := make([][][2]float64, len(g.rings))
	for i, ring := range g.rings {
		for _, e := range ring {
			rings[i] = append(rings[i], [2]float64{e.x, e.y})
		}
	}
	return rings
}

var errBelowPlane = fmt.Errorf("at or below the electrodes' plane z = 0, which is %w", ErrOutside)

// DerivativesTo implements Field.
//
// For one edge, let u be the distance along it from an end, n the distance to
// its left, q = n² + z², r² = u² + q, and f the difference of u/(r q) between
// its ends. The edge adds (z f n̂ - n f ẑ)/2π to the gradient. The higher
// derivatives follow from those of f, and the ones with two or more z from
// Laplace's equation.
func (g *Polygons) DerivativesTo(dst *Derivatives, p [3]float64, order Order) error {
	z := p[2]
	if !(z > 0) {
		return errBelowPlane
	}
	if order == Potential {
		dst.Potential = g.potential(p)
		return nil
	}
	var (
		terms [edgeBatch]edgeTerms
		low   lowSums
		third thirdSums
	)
	for _, ring := range g.rings {
		end := &ring[len(ring)-1]
		for len(ring) > 0 {
			batch := ring[:min(len(ring), edgeBatch)]
			measureEdges(terms[:len(batch)], batch, end, &p)
			low.add(terms[:len(batch)], batch, z*z)
			if order == Third {
				third.add(terms[:len(batch)], batch, z*z)
			}
			end, ring = &batch[len(batch)-1], ring[len(batch):]
		}
	}
	const c = 1 / (2 * math.Pi)
	cz := c * z
	dst.Gradient[0], dst.Gradient[1], dst.Gradient[2] = cz*low.x, cz*low.y, c*low.z
	setSymmetric(&dst.Hessian, cz*low.xx, cz*low.xy, c*low.xz, cz*low.yy, c*low.yz, -cz*low.xx-cz*low.yy)
	if order == Third {
		xxx, xxy, xyy, yyy, xxz, xyz, yyz := cz*third.xxx, cz*third.xxy, cz*third.xyy, cz*third.yyy, c*third.xxz, c*third.xyz, c*third.yyz
		xzz, yzz, zzz := -xxx-xyy, -xxy-yyy, -xxz-yyz
		setSymmetric(&dst.Third[0], xxx, xxy, xxz, xyy, xyz, xzz)
		setSymmetric(&dst.Third[1], xxy, xyy, xyz, yyy, yyz, yzz)
		setSymmetric(&dst.Third[2], xxz, xyz, xzz, yyz, yzz, zzz)
	}
	return nil
}

// edgeBatch edges go through one short loop after another. Each loop then fits
// the processor's registers, and its roots and divisions overlap.
const edgeBatch = 8

// edgeTerms holds an edge's geometry as seen from a point, then f and its
// derivatives. Those with respect to q are doubled.
type edgeTerms struct{ ua, ub, ia, ib, n, iq, f, fu, fq float64 }

// measureEdges fills in the terms of edges that follow the edge before.
func measureEdges(terms []edgeTerms, edges []edge, before *edge, p *[3]float64) {
	x, y, z2 := p[0], p[1], p[2]*p[2]
	ax, ay := x-before.x, y-before.y
	ia := 1 / math.Sqrt(ax*ax+ay*ay+z2)
	for i := range edges {
		e, t := &edges[i], &terms[i]
		bx, by := x-e.x, y-e.y
		ib, n := 1/math.Sqrt(bx*bx+by*by+z2), e.tx*by-e.ty*bx
		t.ua, t.ub, t.ia, t.ib, t.n, t.iq = e.tx*ax+e.ty*ay, e.tx*bx+e.ty*by, ia, ib, n, 1/(n*n+z2)
		ax, ay, ia = bx, by, ib
	}
	for i := range terms {
		t := &terms[i]
		ia3, ib3 := t.ia*t.ia*t.ia, t.ib*t.ib*t.ib
		f := (t.ua*t.ia - t.ub*t.ib) * t.iq
		t.f, t.fu, t.fq = f, ia3-ib3, -(2*f+t.ua*ia3-t.ub*ib3)*t.iq
	}
}

// lowSums and thirdSums gather the derivatives, less a factor of 1/2π, and of z where they have none.
type (
	lowSums   struct{ x, y, z, xx, xy, yy, xz, yz float64 }
	thirdSums struct{ xxx, xxy, xyy, yyy, xxz, xyz, yyz float64 }
)

func (s *lowSums) add(terms []edgeTerms, edges []edge, z2 float64) {
	for i := range edges {
		t, tx, ty := &terms[i], edges[i].tx, edges[i].ty // n̂ is (-ty, tx)
		fn := t.n * t.fq
		fx, fy, fz := t.fu*tx-fn*ty, t.fu*ty+fn*tx, t.f+z2*t.fq
		s.x -= t.f * ty
		s.y += t.f * tx
		s.z -= t.f * t.n
		s.xx -= ty * fx
		s.xy -= ty * fy
		s.yy += tx * fy
		s.xz -= ty * fz
		s.yz += tx * fz
	}
}

func (s *thirdSums) add(terms []edgeTerms, edges []edge, z2 float64) {
	for i := range edges {
		t, tx, ty := &terms[i], edges[i].tx, edges[i].ty
		ia2, ib2 := t.ia*t.ia, t.ib*t.ib
		ia5, ib5 := ia2*ia2*t.ia, ib2*ib2*t.ib
		fuu, fuq := -3*(t.ua*ia5-t.ub*ib5), -3*(ia5-ib5)
		nqq := -(4*t.fq + fuu) * t.iq * t.n
		along, across := t.fu+z2*fuq, t.n*t.fq+z2*nqq
		fyz := along*ty + across*tx
		s.xxz -= ty * (along*tx - across*ty)
		s.xyz -= ty * fyz
		s.yyz += tx * fyz
		tn, nn, xx, xy, yy := t.n*fuq, t.n*nqq+t.fq, tx*tx, tx*ty, ty*ty
		fyy := fuu*yy + 2*tn*xy + nn*xx
		s.xxx -= ty * (fuu + nn - fyy)
		s.xxy -= ty * ((fuu-nn)*xy + tn*(xx-yy))
		s.xyy -= ty * fyy
		s.yyy += tx * fyy
	}
}

func setSymmetric(m *[3][3]float64, xx, xy, xz, yy, yz, zz float64) {
	m[0][0], m[0][1], m[0][2] = xx, xy, xz
	m[1][0], m[1][1], m[1][2] = xy, yy, yz
	m[2][0], m[2][1], m[2][2] = xz, yz, zz
}

// potential returns the solid angle over 2π, as a fan of triangles about the point below p.
func (g *Polygons) potential(p [3]float64) float64 {
	z, sum := p[2], 0.0
	for _, ring := range g.rings {
		end := ring[len(ring)-1]
		ax, ay := p[0]-end.x, p[1]-end.y
		ra := math.Sqrt(ax*ax + ay*ay + z*z)
		for _, e := range ring {
			bx, by := p[0]-e.x, p[1]-e.y
			rb := math.Sqrt(bx*bx + by*by + z*z)
			sum += math.Atan2(ax*by-ay*bx, (ra+z)*(rb+z)+ax*bx+ay*by)
			ax, ay, ra = bx, by, rb
		}
	}
	return sum / math.Pi
}
