package bem_test

import (
	"fmt"
	"math"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/units"
)

// known times a solution at the default settings, and checks a figure of it against the right value.
func known(b *testing.B, name string, conductors []bem.Conductor, region bem.Region, within float64, ratios func(*bem.Solution) []float64) {
	b.Run(name, func(b *testing.B) {
		var s *bem.Solution
		for b.Loop() {
			s = solve(b, conductors, region, bem.Settings{})
		}
		worst := 0.0
		for _, ratio := range ratios(s) {
			worst = max(worst, math.Abs(ratio-1))
		}
		b.ReportMetric(float64(s.Panels), "panels")
		b.ReportMetric(1e6*worst, "ppm")
		require.Less(b, worst, within)
	})
}

func BenchmarkKnown(b *testing.B) {
	capacitance := func(want float64) func(*bem.Solution) []float64 {
		return func(s *bem.Solution) []float64 { return []float64{s.Capacitance[0][0] * units.CoulombConstant / want} }
	}
	far := around(point{0, 0, 9}, 1)
	known(b, "sphere", one(sphere(64, 1, 0)), far, 2e-3, capacitance(1))
	known(b, "disc", one(disc(128)), far, 2e-3, capacitance(2/math.Pi))
	known(b, "cube", one(cuboid(point{}, point{1, 1, 1})), far, 1e-4, capacitance(0.66067815))

	curvature := func(s *bem.Solution, z float64) float64 {
		return at(b, s.Maps[0], point{0, 0, z}, electrodes.Hessian).Hessian[0][0] - at(b, s.Maps[1], point{0, 0, z}, electrodes.Hessian).Hessian[0][0]
	}
	for _, c := range [][2]float64{{0.25, 0.832424}, {0.5, 0.923336}, {1, 0.992143}} { // radius, and the quadrupole of endless rods
		known(b, fmt.Sprint("rods-", c[0]), quadrupole(rod(64, c[0], 60), 0, 1+c[0]), around(point{}, 0.1), 2e-3,
			func(s *bem.Solution) []float64 { return []float64{curvature(s, 0) / 2 / c[1]} })
	}
	known(b, "taper", quadrupole(rod(64, 0.5, 8), math.Pi/18, 1.6), bem.Region{Lo: point{-0.1, -0.1, -1.1}, Hi: point{0.1, 0.1, 1.1}}, 2e-3,
		func(s *bem.Solution) []float64 {
			return []float64{curvature(s, -1) / 2.265, curvature(s, 0) / 1.558, curvature(s, 1) / 1.131}
		})
	for _, c := range [][2]float64{{5, 86.554}, {10, 86.410}} { // gap, and the height of the null
		known(b, fmt.Sprint("five-wire-", c[0]), fiveWire(c[0]), around(point{0, 0, 86}, 10), 3e-4, func(s *bem.Solution) []float64 {
			z := 86.0
			for range 5 {
				d := at(b, s.Maps[0], point{0, 0, z}, electrodes.Hessian)
				z -= d.Gradient[2] / d.Hessian[2][2]
			}
			return []float64{z / c[1]}
		})
	}
}

// BenchmarkBlades solves 20 electrodes from 71,280 triangles: as they are, and meshed afresh.
func BenchmarkBlades(b *testing.B) {
	region, blades := bem.Region{Lo: point{-0.05, -0.05, -2}, Hi: point{0.05, 0.05, 2}}, bladeTrap(8)
	for i := range blades {
		blades[i].Triangles = subdivided(blades[i].Triangles, 9)
	}
	for _, unrefined := range []bool{false, true} {
		b.Run(fmt.Sprint("unrefined-", unrefined), func(b *testing.B) {
			var s *bem.Solution
			for b.Loop() {
				s = solve(b, blades, region, bem.Settings{Unrefined: unrefined})
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(s.Panels), "panels")
			b.ReportMetric(1e6*s.Error, "uV/V")
			b.ReportMetric(float64(memory.Sys)/1e6, "peak-MB")
		})
	}
}

// subdivided cuts each triangle into n² like it.
func subdivided(shape []bem.Triangle, n int) (fine []bem.Triangle) {
	for _, t := range shape {
		at := func(i, j int) (p point) {
			for a := range p {
				p[a] = (float64(n-i-j)*t[0][a] + float64(i)*t[1][a] + float64(j)*t[2][a]) / float64(n)
			}
			return p
		}
		for i := range n {
			for j := range n - i {
				if fine = append(fine, bem.Triangle{at(i, j), at(i+1, j), at(i, j+1)}); i+j < n-1 {
					fine = append(fine, bem.Triangle{at(i+1, j), at(i+1, j+1), at(i, j+1)})
				}
			}
		}
	}
	return fine
}
