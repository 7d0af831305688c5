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
	var gx, gy, gz, xx, xy, yy, xz, yz, xxx, xxy, xyy, yyy, xxz, xyz, yyz float64
	z2 := z * z
	for _, ring := range g.rings {
		end := &ring[len(ring)-1]
		ax, ay := p[0]-end.x, p[1]-end.y
		ia := 1 / math.Sqrt(ax*ax+ay*ay+z2)
		for i := range ring {
			e := &ring[i]
			bx, by := p[0]-e.x, p[1]-e.y
			ib := 1 / math.Sqrt(bx*bx+by*by+z2)
			tx, ty := e.tx, e.ty
			nx, ny := -ty, tx
			ua, ub, n := tx*ax+ty*ay, tx*bx+ty*by, nx*bx+ny*by
			iq := 1 / (n*n + z2)
			ia3, ib3 := ia*ia*ia, ib*ib*ib
			f := (ua*ia - ub*ib) * iq
			fu := ia3 - ib3
			fq := -(2*f + ua*ia3 - ub*ib3) * iq // twice the derivative with respect to q
			fx, fy, fz := fu*tx+n*fq*nx, fu*ty+n*fq*ny, f+z2*fq
			gx, gy, gz = gx+f*nx, gy+f*ny, gz-n*f
			xx, xy, yy, xz, yz = xx+nx*fx, xy+nx*fy, yy+ny*fy, xz+nx*fz, yz+ny*fz
			if order == Third {
				ia5, ib5 := ia3*ia*ia, ib3*ib*ib
				fuu, fuq := -3*(ua*ia5-ub*ib5), -3*(ia5-ib5)
				fqq := -(4*fq + fuu) * iq
				tn, nn := n*fuq, n*n*fqq+fq
				fyy := fuu*ty*ty + 2*tn*ty*ny + nn*ny*ny
				xxx += nx * (fuu*tx*tx + 2*tn*tx*nx + nn*nx*nx)
				xxy += nx * (fuu*tx*ty + tn*(tx*ny+ty*nx) + nn*nx*ny)
				xyy += nx * fyy
				yyy += ny * fyy
				fyz := fy + z2*(fuq*ty+n*fqq*ny)
				xxz += nx * (fx + z2*(fuq*tx+n*fqq*nx))
				xyz += nx * fyz
				yyz += ny * fyz
			}
			ax, ay, ia = bx, by, ib
		}
	}
	const c = 1 / (2 * math.Pi)
	cz := c * z
	dst.Gradient[0], dst.Gradient[1], dst.Gradient[2] = cz*gx, cz*gy, c*gz
	setSymmetric(&dst.Hessian, cz*xx, cz*xy, c*xz, cz*yy, c*yz, -cz*xx-cz*yy)
	if order == Third {
		xxx, xxy, xyy, yyy, xxz, xyz, yyz = cz*xxx, cz*xxy, cz*xyy, cz*yyy, c*xxz, c*xyz, c*yyz
		xzz, yzz, zzz := -xxx-xyy, -xxy-yyy, -xxz-yyz
		setSymmetric(&dst.Third[0], xxx, xxy, xxz, xyy, xyz, xzz)
		setSymmetric(&dst.Third[1], xxy, xyy, xyz, yyy, yyz, yzz)
		setSymmetric(&dst.Third[2], xxz, xyz, xzz, yyz, yzz, zzz)
	}
	return nil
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
