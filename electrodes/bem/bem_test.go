package bem_test

import (
	"context"
	"io/fs"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/units"
)

func solve(t testing.TB, conductors []bem.Conductor, region bem.Region, settings bem.Settings) *bem.Solution {
	s, err := bem.Solve(context.Background(), conductors, region, settings)
	require.NoError(t, err)
	return s
}

func at(t testing.TB, m *electrodes.Map, p point, order electrodes.Order) (d electrodes.Derivatives) {
	require.NoError(t, m.DerivativesTo(&d, p, order))
	return d
}

// lattice returns n³ points that fill a region, corners included.
func lattice(r bem.Region, n int) []point {
	points := make([]point, n*n*n)
	for i := range points {
		for a, k := range [3]int{i % n, i / n % n, i / (n * n)} {
			points[i][a] = r.Lo[a] + (r.Hi[a]-r.Lo[a])*float64(k)/float64(n-1)
		}
	}
	return points
}

func worstError(t testing.TB, m *electrodes.Map, r bem.Region, exact func(point) float64) (worst float64) {
	for _, p := range lattice(r, 4) {
		worst = max(worst, math.Abs(at(t, m, p, electrodes.Potential).Potential-exact(p)))
	}
	return worst
}

func discPotential(p point) float64 {
	r := math.Hypot(p[0], p[1])
	return 2 / math.Pi * math.Asin(2/(math.Hypot(r-1, p[2])+math.Hypot(r+1, p[2])))
}

func distanceFrom(z float64, p point) float64 { return math.Hypot(math.Hypot(p[0], p[1]), p[2]-z) }

// twoSpheres is the series of images for unit spheres at z = 0 and 3, the first at 1 V.
func twoSpheres(p point) (sum float64) {
	q, z := 1.0, 0.0
	for k := range 60 {
		sum += q / distanceFrom(z, p)
		centre := float64(3 * (1 - k%2))
		q, z = -q/math.Abs(z-centre), centre+1/(z-centre)
	}
	return sum
}

// bowl is the lower half of a unit sphere.
func bowl(facets int) []bem.Triangle {
	return slices.DeleteFunc(sphere(facets, 1, 0), func(t bem.Triangle) bool { return t[0][2]+t[1][2]+t[2][2] > 0 })
}

// The estimate must be above the true error, and not wastefully so, at every tolerance.
func TestEstimateAgainstClosedForms(t *testing.T) {
	for name, c := range map[string]struct {
		shape  []bem.Triangle
		region bem.Region
		exact  func(point) float64
	}{
		"above a disc":  {disc(96), around(point{0.3, 0, 0.7}, 0.3), discPotential},
		"beside a disc": {disc(256), around(point{1.15, 0, 0}, 0.05), discPotential},
		// A cube has no quadrupole moment. Its capacitance is that of Helsing and Perfekt (2013).
		"far from a cube": {cuboid(point{-0.5, -0.5, -0.5}, point{0.5, 0.5, 0.5}), around(point{0, 9, 20}, 1), func(p point) float64 { return 0.66067815 / distanceFrom(0, p) }},
	} {
		for _, tolerance := range []float64{1e-2, 1e-3, 1e-4} {
			s := solve(t, one(c.shape), c.region, bem.Settings{Tolerance: tolerance})
			worst := worstError(t, s.Maps[0], c.region, c.exact)
			assert.Equal(t, bem.Converged, s.Status)
			assert.LessOrEqual(t, s.Error, tolerance, name)
			assert.Less(t, worst, s.Error, "%s at %g", name, tolerance)
			assert.Greater(t, 15*worst, s.Error, "%s at %g", name, tolerance)
		}
	}
}

// These shapes strain the estimate's assumptions. The reference is a solution with a twentieth of the error.
func TestEstimateAgainstFinerSolutions(t *testing.T) {
	for name, c := range map[string]struct {
		conductors []bem.Conductor
		region     bem.Region
	}{
		"hair":        {one(rod(6, 1e-4, 2)), around(point{0.3, 0, 0.9}, 0.1)},
		"foil":        {one(cuboid(point{}, point{1, 1, 1e-4})), around(point{1, 1, 0.6}, 0.3)},
		"tilted cube": {one(placed(cuboid(point{}, point{1, 1, 1}), 0.3, 0, 0.4)), around(point{1, 1, 1.6}, 0.3)},
		"crossing":    {one(append(rod(5, 0.1, 2), placed(cuboid(point{-0.2, -0.2, -1}, point{0.2, 0.2, 1}), 1, 0, 0)...)), around(point{0, 0.6, 0.3}, 0.1)},
		"slot": {[]bem.Conductor{{Name: "A", Triangles: sheet(-1, 1, -1, 1, 0)}, {Name: "B", Triangles: sheet(-0.8, 1.1, -0.7, 0.9, -0.01)}},
			around(point{1, 0, 0.4}, 0.1)},
	} {
		fine := solve(t, c.conductors, c.region, bem.Settings{Tolerance: 1e-4})
		for _, tolerance := range []float64{2e-2, 2e-3} {
			s := solve(t, c.conductors, c.region, bem.Settings{Tolerance: tolerance})
			for k, m := range s.Maps {
				worst := worstError(t, m, c.region, func(p point) float64 { return at(t, fine.Maps[k], p, electrodes.Potential).Potential })
				assert.Less(t, worst, s.Error, "%s at %g", name, tolerance)
			}
		}
	}
}

// Here the facets add an error of their own, so the bound is the tolerance.
func TestCurvedConductors(t *testing.T) {
	region := around(point{0.2, 0, 1.5}, 0.2)
	s := solve(t, []bem.Conductor{{Name: "A", Triangles: sphere(48, 1, 0)}, {Name: "B", Triangles: sphere(48, 1, 3), Grounded: true}}, region, bem.Settings{})
	assert.Less(t, worstError(t, s.Maps[0], region, twoSpheres), bem.DefaultTolerance)
	assert.Nil(t, s.Maps[1])
	assert.Negative(t, s.Capacitance[0][1])

	s = solve(t, []bem.Conductor{{Name: "in", Triangles: sphere(40, 1, 0)}, {Name: "out", Triangles: sphere(40, 3, 0)}}, region, bem.Settings{})
	assert.Less(t, worstError(t, s.Maps[0], region, func(p point) float64 { return 1.5/distanceFrom(0, p) - 0.5 }), bem.DefaultTolerance)
	assert.Less(t, worstError(t, s.Maps[1], region, func(p point) float64 { return 1.5 - 1.5/distanceFrom(0, p) }), bem.DefaultTolerance)

	// All of Kelvin's bowl is at the distance 1 from the centre, so the potential there is its capacitance.
	s = solve(t, one(bowl(48)), around(point{}, 0.1), bem.Settings{})
	assert.InDelta(t, 0.5+1/math.Pi, at(t, s.Maps[0], point{}, electrodes.Potential).Potential, 5e-4)
}

func TestCubeCapacitance(t *testing.T) {
	s := solve(t, one(cuboid(point{}, point{1, 1, 1})), around(point{0, 0, 9}, 1), bem.Settings{})
	assert.InEpsilon(t, 0.66067815, s.Capacitance[0][0]*units.CoulombConstant, 1e-4)
}

// On the disc's axis the potential is (2/π) atan(1/z). A long region is summed in several parts, and no seam may show.
func TestCurvatureIsSmooth(t *testing.T) {
	s := solve(t, one(disc(96)), bem.Region{Lo: point{-0.2, -0.2, 0.3}, Hi: point{0.2, 0.2, 2.5}}, bem.Settings{})
	var errors []float64
	for z := 0.3; z < 2.5; z += 0.01 {
		errors = append(errors, at(t, s.Maps[0], point{0, 0, z}, electrodes.Hessian).Hessian[2][2]/(4/math.Pi*z/math.Pow(1+z*z, 2))-1)
		assert.Less(t, math.Abs(errors[len(errors)-1]), 1e-3, z) // 0.05% in frequency
	}
	for i := 2; i < len(errors); i++ {
		assert.InDelta(t, errors[i-1], (errors[i]+errors[i-2])/2, 2e-5, i)
	}
}

func TestFlawedMeshGivesTheSameField(t *testing.T) {
	clean := cuboid(point{}, point{1, 1, 1})
	flawed := slices.Concat(clean, clean[:3], sheet(0.2, 0.5, 0.2, 0.5, 1), []bem.Triangle{
		{{0, 0, 0}, {0.5, 0, 0}, {1, 0, 0}}, {{0, 0, 1}, {0, 0, 1}, {0, 0, 1}}, {{0, 0, 1}, {1, 0, 1}, {0.5, 1e-7, 1}},
	})
	for i := 0; i < len(flawed); i += 2 {
		flawed[i][0], flawed[i][1] = flawed[i][1], flawed[i][0]
	}
	region, settings := around(point{0.5, 0.5, 1.5}, 0.1), bem.Settings{Tolerance: 1e-3}
	want, got := solve(t, one(clean), region, settings), solve(t, one(flawed), region, settings)
	assert.Less(t, worstError(t, got.Maps[0], region, func(p point) float64 { return at(t, want.Maps[0], p, electrodes.Potential).Potential }), 1e-3)
}

func TestRegionThroughMetal(t *testing.T) {
	region := bem.Region{Lo: point{0.5, -0.03, -0.3}, Hi: point{1.5, 0.03, 0.3}}
	s := solve(t, one(disc(128)), region, bem.Settings{Tolerance: 3e-3})
	require.Positive(t, s.Margin)
	for x := 0.5; x < 1.5; x += 0.07 {
		for z := 0.0; z < 0.06; z += 0.004 {
			var d electrodes.Derivatives
			p, clearance := point{x, 0, z}, math.Hypot(max(0, x-1), z)
			if err := s.Maps[0].DerivativesTo(&d, p, electrodes.Potential); err != nil {
				assert.ErrorIs(t, err, electrodes.ErrOutside)
				assert.Less(t, clearance, s.Margin)
			} else {
				assert.Positive(t, clearance)
				assert.InDelta(t, discPotential(p), d.Potential, s.Error, p)
			}
		}
	}
}

func TestStatus(t *testing.T) {
	region := around(point{0, 0, 1}, 0.1)
	for want, settings := range map[bem.Status]bem.Settings{bem.PanelLimit: {MaxPanels: 200}, bem.Unrefined: {Unrefined: true}} {
		s := solve(t, one(disc(48)), region, settings)
		assert.Equal(t, want, s.Status)
		assert.LessOrEqual(t, s.Panels, max(settings.MaxPanels, 48))
		assert.Less(t, worstError(t, s.Maps[0], region, discPotential), s.Error)
	}
}

func TestSameOnAnyNumberOfCores(t *testing.T) {
	run := func(cores int) float64 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		return at(t, solve(t, one(disc(48)), around(point{0, 0, 1}, 0.1), bem.Settings{Tolerance: 1e-3}).Maps[0], point{0, 0, 1}, electrodes.Potential).Potential
	}
	assert.Equal(t, run(1), run(5))
}

func TestCancelAtEachStep(t *testing.T) {
	for _, step := range []string{"meshing", "assembling", "solving", "estimating the error", "sampling the region"} {
		ctx, cancel := context.WithCancel(context.Background())
		_, err := bem.Solve(ctx, one(disc(16)), around(point{0, 0, 1}, 0.1), bem.Settings{Tolerance: 1e-2, Progress: func(p bem.Progress) {
			assert.NoError(t, ctx.Err(), "a step began after %s", step)
			if p.Step == step {
				cancel()
			}
		}})
		assert.ErrorIs(t, err, context.Canceled, step)
		cancel()
	}
}

func TestRefusals(t *testing.T) {
	cube, region := cuboid(point{}, point{1, 1, 1}), around(point{0, 0, 3}, 0.1)
	with := func(other []bem.Triangle) []bem.Conductor {
		return append(one(cube), bem.Conductor{Name: "B", Triangles: other})
	}
	for _, c := range []struct {
		want       string
		conductors []bem.Conductor
		region     bem.Region
		settings   bem.Settings
	}{
		{"A and B touch at (1000000, 1000000, 1000000) um", with(cuboid(point{1, 1, 1}, point{2, 2, 2})), region, bem.Settings{}},
		{"A and B touch", with(sheet(0.2, 0.3, 0.5, 0.6, 1)), region, bem.Settings{}},
		{"A and B touch", with(sheet(-5, 5, -4, 9, 0.5)), region, bem.Settings{}},
		{"B has no area", with([]bem.Triangle{{{5, 0, 0}, {6, 0, 0}, {7, 0, 0}}}), region, bem.Settings{}},
		{"triangle 1 of B has a corner at [NaN", with([]bem.Triangle{{{math.NaN()}}}), region, bem.Settings{}},
		{"the limit is 500000", with(make([]bem.Triangle, bem.MaxTriangles)), region, bem.Settings{}},
		{"no conductor", nil, region, bem.Settings{}},
		{"along y", one(cube), bem.Region{Hi: point{1, 0, 1}}, bem.Settings{}},
		{"check the unit", one(cube), around(point{1e5}, 1), bem.Settings{}},
		{"not 1e-09", one(cube), region, bem.Settings{Tolerance: 1e-9}},
		{"not -1", one(cube), region, bem.Settings{MaxPanels: -1}},
	} {
		_, err := bem.Solve(context.Background(), c.conductors, c.region, c.settings)
		assert.ErrorIs(t, err, fs.ErrInvalid, c.want)
		assert.ErrorContains(t, err, c.want)
	}
}
