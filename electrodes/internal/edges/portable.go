package edges

import (
	"math"

	"ionglide/internal/taylor"
)

// addPortable is AddTo without vector instructions.
func (s *Set) addPortable(dst []float64, p *[3]float64, third bool) {
	var terms [edgeBatch]edgeTerms
	z := p[2]
	for _, source := range s.sources {
		var (
			low  lowSums
			high thirdSums
		)
		ring := source.Ring
		for end := &ring[len(ring)-1]; len(ring) > 0; {
			batch := ring[:min(len(ring), edgeBatch)]
			measureEdges(terms[:len(batch)], batch, end, p)
			low.add(terms[:len(batch)], batch, z*z)
			if third {
				high.add(terms[:len(batch)], batch, z*z)
			}
			end, ring = &batch[len(batch)-1], ring[len(batch):]
		}
		c, row := source.Volts/(2*math.Pi), taylor.Row(dst, source.Row)
		cz := c * z
		for i, v := range &[...]float64{cz * low.x, cz * low.y, c * low.z, cz * low.xx, cz * low.yy, -cz*low.xx - cz*low.yy, cz * low.xy, c * low.xz, c * low.yz} {
			row[i] += v
		}
		if third {
			xxx, xxy, xyy, yyy, xxz, xyz, yyz := cz*high.xxx, cz*high.xxy, cz*high.xyy, cz*high.yyy, c*high.xxz, c*high.xyz, c*high.yyz
			for i, v := range &[...]float64{xxx, yyy, -xxz - yyz, xxy, xxz, xyy, yyz, -xxx - xyy, -xxy - yyy, xyz} {
				row[taylor.Third+i] += v
			}
		}
	}
}

// edgeBatch edges go through one short loop after another. Each loop then fits
// the processor's registers, and its roots and divisions overlap.
const edgeBatch = 8

// edgeTerms holds an edge's geometry as seen from a point, then f and its
// derivatives. Those with respect to q are doubled.
type edgeTerms struct{ ua, ub, ia, ib, n, iq, f, fu, fq float64 }

// measureEdges fills in the terms of edges that follow the edge before.
func measureEdges(terms []edgeTerms, edges []Edge, before *Edge, p *[3]float64) {
	x, y, z2 := p[0], p[1], p[2]*p[2]
	ax, ay := x-before.X, y-before.Y
	ia := 1 / math.Sqrt(ax*ax+ay*ay+z2)
	for i := range edges {
		e, t := &edges[i], &terms[i]
		bx, by := x-e.X, y-e.Y
		ib, n := 1/math.Sqrt(bx*bx+by*by+z2), e.TX*by-e.TY*bx
		t.ua, t.ub, t.ia, t.ib, t.n, t.iq = e.TX*ax+e.TY*ay, e.TX*bx+e.TY*by, ia, ib, n, 1/(n*n+z2)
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

func (s *lowSums) add(terms []edgeTerms, edges []Edge, z2 float64) {
	for i := range edges {
		t, tx, ty := &terms[i], edges[i].TX, edges[i].TY // n̂ is (-ty, tx)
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

func (s *thirdSums) add(terms []edgeTerms, edges []Edge, z2 float64) {
	for i := range edges {
		t, tx, ty := &terms[i], edges[i].TX, edges[i].TY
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

// Potential returns the ring's potential at p for 1 V: its solid angle over 2π, as
// a fan of triangles about the point below p.
//
// Half a triangle's solid angle is the argument of a complex number with a positive
// real part. So one arctangent serves a product of these, until that leaves the right half-plane.
func (r Ring) Potential(p *[3]float64) float64 {
	const factors = 8 // each is a squared length, and so many stay within range from 1e-18 to 1e18 m
	z, sum, product, count := p[2], 0.0, complex(1, 0), 0
	ax, ay := p[0]-r[len(r)-1].X, p[1]-r[len(r)-1].Y
	ra := math.Sqrt(ax*ax + ay*ay + z*z)
	for i, e := range r {
		bx, by := p[0]-e.X, p[1]-e.Y
		rb := math.Sqrt(bx*bx + by*by + z*z)
		product *= complex((ra+z)*(rb+z)+ax*bx+ay*by, ax*by-ay*bx)
		if count++; real(product) <= 0 || count == factors || i == len(r)-1 {
			sum, product, count = sum+math.Atan2(imag(product), real(product)), 1, 0
		}
		ax, ay, ra = bx, by, rb
	}
	return sum / math.Pi
}
