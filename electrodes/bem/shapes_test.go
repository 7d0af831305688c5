package bem_test

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem"
)

type point = [3]float64

func quad(a, b, c, d point) []bem.Triangle { return []bem.Triangle{{a, b, c}, {a, c, d}} }

func sheet(x0, x1, y0, y1, z float64) []bem.Triangle {
	return quad(point{x0, y0, z}, point{x1, y0, z}, point{x1, y1, z}, point{x0, y1, z})
}

func cuboid(lo, hi point) (all []bem.Triangle) {
	for a := range 3 {
		for _, level := range []float64{lo[a], hi[a]} {
			var c [4]point
			for k := range c {
				b, d := (a+1)%3, (a+2)%3
				c[k][a], c[k][b], c[k][d] = level, [4]point{lo, hi, hi, lo}[k][b], [4]point{lo, lo, hi, hi}[k][d]
			}
			all = append(all, quad(c[0], c[1], c[2], c[3])...)
		}
	}
	return all
}

// revolved turns a profile of (r, z) about the z axis. Its polygons are widened so
// that they lie as much outside the circles as inside.
func revolved(facets int, profile ...[2]float64) (all []bem.Triangle) {
	step := 2 * math.Pi / float64(facets)
	at := func(k int, p [2]float64) point {
		sin, cos := math.Sincos(step * float64(k%facets))
		r := p[0] * math.Sqrt(step/math.Sin(step))
		return point{r * cos, r * sin, p[1]}
	}
	for i := 1; i < len(profile); i++ {
		for k := range facets {
			all = append(all, quad(at(k, profile[i-1]), at(k+1, profile[i-1]), at(k+1, profile[i]), at(k, profile[i]))...)
		}
	}
	return all
}

func disc(facets int) []bem.Triangle { return revolved(facets, [2]float64{0, 0}, [2]float64{1, 0}) }

func rod(facets int, radius, length float64) []bem.Triangle {
	return revolved(facets, [2]float64{0, -length / 2}, [2]float64{radius, -length / 2}, [2]float64{radius, length / 2}, [2]float64{0, length / 2})
}

// sphere has about facets² triangles, and the volume of the true sphere.
func sphere(facets int, radius, z float64) []bem.Triangle {
	step := 2 * math.Pi / float64(facets)
	radius *= math.Sqrt(step / math.Sin(step))
	profile := [][2]float64{{0, z - radius}}
	for k := 1; k < facets/2; k++ {
		profile = append(profile, [2]float64{radius * math.Sin(step*float64(k)), z - radius*math.Cos(step*float64(k))})
	}
	return revolved(facets, append(profile, [2]float64{0, z + radius})...)
}

// placed leans a shape about y, moves it along x, and turns it about z.
func placed(shape []bem.Triangle, lean, x, turn float64) []bem.Triangle {
	moved := make([]bem.Triangle, len(shape))
	for i, t := range shape {
		for k, p := range t {
			v := r3.Rotate(r3.Vec{X: p[0], Y: p[1], Z: p[2]}, lean, r3.Vec{Y: 1})
			v = r3.Rotate(r3.Add(v, r3.Vec{X: x}), turn, r3.Vec{Z: 1})
			moved[i][k] = point{v.X, v.Y, v.Z}
		}
	}
	return moved
}

// quadrupole has a pair of a shape on ±x, and a pair on ±y.
func quadrupole(shape []bem.Triangle, lean, x float64) []bem.Conductor {
	pairs := []bem.Conductor{{Name: "X"}, {Name: "Y"}}
	for k := range 4 {
		pairs[k%2].Triangles = append(pairs[k%2].Triangles, placed(shape, lean, x, float64(k)*math.Pi/2)...)
	}
	return pairs
}

// fiveWire has its rf between |y| = 50 and 150, to mid-gap, and is long and wide enough to be endless.
func fiveWire(gap float64) []bem.Conductor {
	const far = 3e5
	strips := func(y0, y1 float64) []bem.Triangle {
		return append(sheet(-far, far, y0+gap/2, y1-gap/2, 0), sheet(-far, far, -y1+gap/2, -y0-gap/2, 0)...)
	}
	return []bem.Conductor{
		{Name: "RF", Triangles: strips(50, 150)},
		{Name: "GND", Triangles: append(strips(150, far), sheet(-far, far, gap/2-50, 50-gap/2, 0)...), Grounded: true},
	}
}

// bladeTrap has two rf blades and two dc blades of nine segments each, with round tips. Lengths are in mm.
func bladeTrap(facets int) []bem.Conductor {
	outline := [][2]float64{{3, 0.4}}
	for k := range facets + 1 {
		sin, cos := math.Sincos(math.Pi * (0.05 + 0.9*float64(k)/float64(facets)))
		outline = append(outline, [2]float64{0.05 - 0.05*sin, 0.05 * cos})
	}
	outline = append(outline, [2]float64{3, -0.4})
	blade := func(z0, z1 float64, turn int) []bem.Triangle {
		var all []bem.Triangle
		for i, a := range outline {
			b := outline[(i+1)%len(outline)]
			all = append(all, quad(point{a[0], a[1], z0}, point{b[0], b[1], z0}, point{b[0], b[1], z1}, point{a[0], a[1], z1})...)
			for _, z := range []float64{z0, z1} {
				all = append(all, bem.Triangle{{1, 0, z}, {a[0], a[1], z}, {b[0], b[1], z}})
			}
		}
		return placed(all, 0, 0.4, float64(turn)*math.Pi/2)
	}
	all := []bem.Conductor{{Name: "RF1", Triangles: blade(-3, 3, 0)}, {Name: "RF2", Triangles: blade(-3, 3, 2)}}
	for k := range 18 {
		z := 0.6 * float64(k/2-4)
		all = append(all, bem.Conductor{Name: string(rune('A' + k)), Triangles: blade(z-0.275, z+0.275, 1+2*(k%2))})
	}
	return all
}

func around(centre point, half float64) bem.Region {
	return bem.Region{Lo: point{centre[0] - half, centre[1] - half, centre[2] - half}, Hi: point{centre[0] + half, centre[1] + half, centre[2] + half}}
}

func one(shape []bem.Triangle) []bem.Conductor { return []bem.Conductor{{Name: "A", Triangles: shape}} }
