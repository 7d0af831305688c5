package electrodes

import (
	"bytes"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
	"ionglide/internal/npz"
)

// gridSource is one inner electrode of a five-wire trap, whose field is known in closed form.
func gridSource(t testing.TB) Field {
	f, err := NewPolygons([][][2]float64{{{-35e-6, 0}, {35e-6, 0}, {35e-6, 40e-6}, {-35e-6, 40e-6}}})
	require.NoError(t, err)
	return f
}

// micronAxis returns coordinates in metres, from lo to hi um.
func micronAxis(lo, hi, step float64) (x []float64) {
	for i := 0.0; lo+i*step <= hi; i++ {
		x = append(x, (lo+i*step)*1e-6)
	}
	return x
}

func sampleGrid(g *Grid, f func(p [3]float64) float64) (values []float64) {
	axes := g.Axes()
	for _, z := range axes[2] {
		for _, y := range axes[1] {
			for _, x := range axes[0] {
				values = append(values, f([3]float64{x, y, z}))
			}
		}
	}
	return values
}

func derivativesAt(t testing.TB, f Field, p [3]float64, order Order) Derivatives {
	var d Derivatives
	if err := f.DerivativesTo(&d, p, order); err != nil {
		t.Fatal(err)
	}
	return d
}

func sampledMap(t testing.TB, typ MapType, axes [3][]float64, fs ...func(p [3]float64) float64) *Map {
	g, err := NewGrid(axes[0], axes[1], axes[2])
	require.NoError(t, err)
	var samples [][]float64
	for _, f := range fs {
		samples = append(samples, sampleGrid(g, f))
	}
	m, err := NewMap(g, typ, samples...)
	require.NoError(t, err)
	return m
}

func potentialOf(t testing.TB, f Field) func([3]float64) float64 {
	return func(p [3]float64) float64 { return derivativesAt(t, f, p, Potential).Potential }
}

func sixDigits(f func([3]float64) float64) func([3]float64) float64 {
	return func(p [3]float64) float64 {
		x, _ := strconv.ParseFloat(strconv.FormatFloat(f(p), 'g', 6, 64), 64)
		return x
	}
}

var tubeAxes = [3][]float64{micronAxis(-60, 60, 2), micronAxis(-10, 10, 2), micronAxis(56, 76, 2)}

// mapErrors returns the rms errors of the gradient, Hessian and third derivatives
// along a line at the given y and z.
func mapErrors(t *testing.T, m *Map, truth Field, y, z float64) (rms [3]float64) {
	const n = 120
	for i := range n {
		p := [3]float64{-50e-6 + 100e-6*float64(i)/n, y, z}
		got, want := derivativesAt(t, m, p, Third), derivativesAt(t, truth, p, Third)
		got.subtract(&want)
		third := mat3.Vec{mat3.Frobenius(got.Third[0]), mat3.Frobenius(got.Third[1]), mat3.Frobenius(got.Third[2])}
		for k, e := range []float64{mat3.Norm(got.Gradient), mat3.Frobenius(got.Hessian), mat3.Norm(third)} {
			rms[k] = math.Hypot(rms[k], e/math.Sqrt(n))
		}
	}
	return rms
}

// The true derivatives are about 2e3 V/m, 8e7 V/m² and 5e12 V/m³. A gradient of
// 0.016 V/m moves 40Ca+ by 1 nm in a well of 1 MHz.
func TestMapFollowsClosedForm(t *testing.T) {
	truth := gridSource(t)
	exact := potentialOf(t, truth)
	random := rand.New(rand.NewPCG(1, 2))
	noisy := func(p [3]float64) float64 { return exact(p) + 1e-5*random.NormFloat64() }
	meshed := func(p [3]float64) float64 { // linear elements of 7 um along x
		cell, s := math.Modf(p[0]/7e-6 + 100)
		return (1-s)*exact([3]float64{(cell - 100) * 7e-6, p[1], p[2]}) + s*exact([3]float64{(cell - 99) * 7e-6, p[1], p[2]})
	}
	uneven := micronAxis(-50, 50, 2)
	for i, x := range uneven {
		uneven[i] += 2e8 * x * x * x
	}
	thin := [3][]float64{micronAxis(-60, 60, 5), micronAxis(-4, 4, 1), micronAxis(62, 70, 1)}
	for _, c := range []struct {
		name   string
		typ    MapType
		axes   [3][]float64
		sample func([3]float64) float64
		y, z   float64
		limit  [3]float64
	}{
		{"exact", PotentialMap, tubeAxes, exact, 0.3e-6, 66.3e-6, [3]float64{2e-5, 20, 5e7}},
		{"along an edge of the grid", PotentialMap, tubeAxes, exact, 10e-6, 56e-6, [3]float64{0.016, 8e3, 5e9}},
		{"without Laplace", ScalarMap, tubeAxes, exact, 0.3e-6, 66.3e-6, [3]float64{1e-4, 100, 1e8}},
		// Differences of neighbours would be out by 0.02 V/m and 5e4 V/m².
		{"six digits", PotentialMap, tubeAxes, sixDigits(exact), 0.3e-6, 66.3e-6, [3]float64{1e-3, 500, 3e8}},
		// Here by 6 V/m and 1e7 V/m².
		{"noise of 10 uV", PotentialMap, tubeAxes, noisy, 0.3e-6, 66.3e-6, [3]float64{0.3, 1e5, 3e10}},
		// And here the curvature along x would be 0 or several times the truth.
		{"coarse mesh", PotentialMap, tubeAxes, meshed, 0.3e-6, 66.3e-6, [3]float64{10, 1e6, 3e11}},
		{"uneven", PotentialMap, [3][]float64{uneven, tubeAxes[1], tubeAxes[2]}, exact, 0.3e-6, 66.3e-6, [3]float64{1e-4, 50, 1e8}},
		{"thin, near a face", PotentialMap, thin, sixDigits(exact), 3.5e-6, 66.3e-6, [3]float64{0.016, 4e4, 5e10}},
		{"three points across", PotentialMap, [3][]float64{tubeAxes[0], micronAxis(-2, 2, 2), micronAxis(64, 68, 2)}, exact, 0.3e-6, 66.3e-6, [3]float64{0.016, 4e4, 1e11}},
		{"down to the electrodes", PotentialMap, [3][]float64{micronAxis(-70, 70, 5), micronAxis(-40, 40, 5), micronAxis(0.01, 101, 5)}, exact, 0.3e-6, 66.3e-6, [3]float64{1e-3, 300, 3e8}},
	} {
		got := mapErrors(t, sampledMap(t, c.typ, c.axes, c.sample), truth, c.y, c.z)
		t.Logf("%s: %.1e", c.name, got)
		for k := range got {
			require.Less(t, got[k], c.limit[k], "%s, order %d", c.name, k+1)
		}
	}
}

func fieldMapOf(t testing.TB, truth Field) *Map {
	component := func(a int) func([3]float64) float64 {
		return sixDigits(func(p [3]float64) float64 { return -derivativesAt(t, truth, p, Gradient).Gradient[a] })
	}
	return sampledMap(t, FieldMap, tubeAxes, component(0), component(1), component(2))
}

func TestFieldMap(t *testing.T) {
	truth := gridSource(t)
	m := fieldMapOf(t, truth)
	got := mapErrors(t, m, truth, 0.3e-6, 66.3e-6)
	for k, limit := range [3]float64{1e-3, 200, 1e8} { // each under 1e-4 of the truth
		require.Less(t, got[k], limit)
	}
	require.ErrorContains(t, m.DerivativesTo(new(Derivatives), [3]float64{0, 0, 66e-6}, Potential), "no potential")
	require.Less(t, m.Quality().Laplace, 1e-4)
}

// Each order is the derivative of the last, and continuous, across the faces of
// cells and bricks, even where noise makes neighbouring fits disagree.
func TestMapIsSmooth(t *testing.T) {
	exact, random := potentialOf(t, gridSource(t)), rand.New(rand.NewPCG(3, 4))
	m := sampledMap(t, PotentialMap, tubeAxes, func(p [3]float64) float64 { return exact(p) + 1e-4*random.NormFloat64() })
	const h = 1e-9
	for i := -6.0; i < 4; i++ {
		p := [3]float64{2e-6 * i, -2e-6, 64e-6}
		mid := derivativesAt(t, m, p, Third)
		for a := range 3 {
			before, after := p, p
			before[a], after[a] = p[a]-h, p[a]+h
			slope := (derivativesAt(t, m, after, Potential).Potential - derivativesAt(t, m, before, Potential).Potential) / (2 * h)
			require.InDelta(t, mid.Gradient[a], slope, 1e-4)
			d, e := derivativesAt(t, m, after, Third), derivativesAt(t, m, before, Third)
			d.subtract(&e)
			require.Less(t, mat3.Dist(mat3.Scale(0.5/h, d.Gradient), mid.Hessian[a]), 1e-7*mat3.Frobenius(mid.Hessian))
			third := mat3.Frobenius(mid.Third[a])
			require.Less(t, mat3.Frobenius(mat3.AddScaledMat(mid.Third[a], -0.5/h, d.Hessian)), 1e-5*third)
			require.Less(t, mat3.Frobenius(d.Third[a]), 2e-3*third)
		}
	}
}

func TestMapNeverExtrapolates(t *testing.T) {
	truth := gridSource(t)
	exact := potentialOf(t, truth)
	m := sampledMap(t, PotentialMap, tubeAxes, func(p [3]float64) float64 {
		if p[0] > 19e-6 && p[0] < 21e-6 || mat3.Dist(p, [3]float64{-40e-6, 0, 66e-6}) < 1e-7 {
			return math.NaN()
		}
		return exact(p)
	})
	lo, hi := m.Bounds()
	var d Derivatives
	for _, p := range [][3]float64{lo, hi, {13.9e-6, 0, 66e-6}, {26.1e-6, 0, 66e-6}, {-40e-6, 6.1e-6, 66e-6}} {
		require.Less(t, mat3.Dist(derivativesAt(t, m, p, Gradient).Gradient, derivativesAt(t, truth, p, Gradient).Gradient), 0.01, p)
	}
	for want, points := range map[string][][3]float64{
		"covers x from -60 um to 60 um": {{60.001e-6, 0, 66e-6}, {math.NaN(), 0, 66e-6}, {math.Inf(-1), 0, 66e-6}},
		"covers z from 56 um to 76 um":  {{0, 0, 55.999e-6}},
		"NaN cells":                     {{20e-6, 0, 66e-6}, {14.1e-6, 0, 66e-6}, {25.9e-6, 0, 66e-6}, {-41e-6, 1e-6, 67e-6}},
	} {
		for _, p := range points {
			for order := range Third + 1 {
				err := m.DerivativesTo(&d, p, order)
				require.ErrorIs(t, err, ErrOutside, p)
				require.ErrorContains(t, err, want)
			}
		}
	}
	require.InEpsilon(t, 122.0/(61*121), m.Quality().Unusable, 1e-12)
}

func TestMapDoesNotDependOnOrderOfUse(t *testing.T) {
	f := sixDigits(potentialOf(t, gridSource(t)))
	alone, shared := sampledMap(t, PotentialMap, tubeAxes, f), sampledMap(t, PotentialMap, tubeAxes, f)
	point := func(i int) [3]float64 { return [3]float64{float64(i)*7e-6 - 55e-6, float64(i)*1e-6 - 8e-6, 66e-6} }
	got := make([]Derivatives, 16)
	var wg sync.WaitGroup
	for i := range slices.Backward(got) {
		wg.Go(func() { _ = shared.DerivativesTo(&got[i], point(i), Third) }) // a failure leaves zeros
	}
	wg.Wait()
	for i := range got {
		require.Equal(t, derivativesAt(t, alone, point(i), Third), got[i])
	}
	require.Zero(t, testing.AllocsPerRun(100, func() { _ = shared.DerivativesTo(&got[0], point(0), Third) }))
}

func TestMapQuality(t *testing.T) {
	exact, random := potentialOf(t, gridSource(t)), rand.New(rand.NewPCG(5, 6))
	q := sampledMap(t, PotentialMap, tubeAxes, func(p [3]float64) float64 { return exact(p) + 1e-6*random.NormFloat64() }).Quality()
	require.InEpsilon(t, 1e-6, q.Noise, 0.05)
	require.Less(t, q.LaplaceWorst, 0.01)

	// The Hessian of x² + y² is diag(2, 2, 0): a trace of 4 over a norm of √8.
	q = sampledMap(t, PotentialMap, tubeAxes, func(p [3]float64) float64 { return 1e8 * (p[0]*p[0] + p[1]*p[1]) }).Quality()
	require.InEpsilon(t, math.Sqrt2, q.Laplace, 1e-4)
	require.InEpsilon(t, 0.37, q.Peak, 1e-12)

	q = sampledMap(t, PotentialMap, tubeAxes, func(p [3]float64) float64 { return 1e3 * p[2] }).Quality()
	require.Less(t, q.LaplaceWorst, 1e-3, "a uniform field has no curvature, and obeys Laplace's equation")
}

func TestGridRefusals(t *testing.T) {
	ok := micronAxis(0, 2, 1)
	for _, x := range [][]float64{nil, ok[:2], {0, 2e-6, 1e-6}, {0, 0, 1e-6}, {0, math.NaN(), 1}, {0, 1, math.Inf(1)}} {
		_, err := NewGrid(x, ok, ok)
		require.ErrorIs(t, err, fs.ErrInvalid, x)
	}
	g, err := NewGrid(ok, ok, ok)
	require.NoError(t, err)
	_, err = NewMap(g, PotentialMap, make([]float64, 26))
	require.ErrorContains(t, err, "26 samples do not fill")
	_, err = NewMap(g, FieldMap, make([]float64, 27))
	require.ErrorContains(t, err, "3 components, not 1")
}

func TestGriddedTrapFile(t *testing.T) {
	truth := gridSource(t)
	trap := &Trap{RF: Drive{100, 4e7}, Electrodes: []Electrode{
		{Name: `a/"b"`, Kind: DC, Gain: 1.5, Field: sampledMap(t, PotentialMap, tubeAxes, potentialOf(t, truth))},
		{Name: "format", Kind: RF, Field: fieldMapOf(t, truth)},
		{Name: "ready", Kind: Pseudopotential, Field: sampledMap(t, ScalarMap, tubeAxes, func(p [3]float64) float64 { return p[1] * p[1] })},
		{Name: "drawn", Kind: DC, Field: truth},
	}}
	first, second := filepath.Join(t.TempDir(), "lab.toml"), filepath.Join(t.TempDir(), "fitted.toml")
	require.NoError(t, trap.WriteFile(first))
	back, err := ReadTrap(first)
	require.NoError(t, err)
	require.NoError(t, back.WriteFile(second))
	original, err := os.ReadFile(mapsPath(first))
	require.NoError(t, err)
	require.NoError(t, os.Remove(mapsPath(first)))
	_, err = ReadTrap(first)
	require.ErrorContains(t, err, "lab.maps.npz")

	back, err = ReadTrap(second)
	require.NoError(t, err)
	p := [3]float64{1e-6, 2e-6, 66e-6}
	for i, e := range trap.Electrodes[:3] {
		require.Equal(t, e.Name, back.Electrodes[i].Name)
		require.Equal(t, derivativesAt(t, e.Field, p, Third), derivativesAt(t, back.Electrodes[i].Field, p, Third))
	}
	require.Same(t, back.Electrodes[0].Field.(*Map).Grid(), back.Electrodes[1].Field.(*Map).Grid())
	copied, err := os.ReadFile(mapsPath(second))
	require.NoError(t, err)
	require.True(t, bytes.Equal(original, copied))

	text, err := os.ReadFile(second)
	require.NoError(t, err)
	flipped := slices.Clone(original)
	flipped[len(flipped)/2] ^= 1
	var newer bytes.Buffer
	z := npz.NewWriter(&newer)
	require.NoError(t, z.Floats("format", nil, false, []float64{2}))
	require.NoError(t, z.Close())
	for _, c := range []struct {
		maps           []byte
		old, new, want string
	}{
		{flipped, "", "", "checksum"},
		{original[:len(original)/2], "", "", "truncated"},
		{newer.Bytes(), "", "", "format 1, not 2"},
		{original, `map = "ready"`, `map = "redy"`, `did you mean "ready"`},
		{original, `kind = "rf"`, ``, "only an rf electrode"},
		{original, `"scalar"`, `"potential"`, "does not obey"},
		{original, `"field"`, `"potential"`, "has the shape"},
		{original, `"scalar"`, `"smooth"`, "the type of a map"},
		{original, `maps = "fitted.maps.npz"`, ``, "the file that holds it"},
	} {
		require.NoError(t, os.WriteFile(mapsPath(second), c.maps, 0o666))
		require.NoError(t, os.WriteFile(second, bytes.Replace(text, []byte(c.old), []byte(c.new), 1), 0o666))
		_, err := ReadTrap(second)
		require.ErrorIs(t, err, fs.ErrInvalid, c.want)
		require.ErrorContains(t, err, c.want)
	}
}

func BenchmarkMap(b *testing.B) {
	f := sixDigits(potentialOf(b, gridSource(b)))
	m := sampledMap(b, PotentialMap, tubeAxes, f)
	var d Derivatives
	walk := func(m *Map, order Order, i int) {
		if err := m.DerivativesTo(&d, [3]float64{float64(i%1000-500) * 1e-7, 0, 66.3e-6}, order); err != nil {
			b.Fatal(err)
		}
	}
	for _, order := range []Order{Hessian, Third} {
		b.Run("order"+strconv.Itoa(int(order)), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				walk(m, order, i)
			}
		})
	}
	b.Run("first100um", func(b *testing.B) {
		for b.Loop() {
			fresh, err := NewMap(m.grid, PotentialMap, m.splines[0].Samples())
			require.NoError(b, err)
			for i := 0; i < 1000; i += 10 {
				walk(fresh, Hessian, i)
			}
		}
	})
}

// subtract takes away the derivatives of e.
func (d *Derivatives) subtract(e *Derivatives) {
	d.Gradient, d.Hessian = mat3.Sub(d.Gradient, e.Gradient), mat3.AddScaledMat(d.Hessian, -1, e.Hessian)
	for i := range d.Third {
		d.Third[i] = mat3.AddScaledMat(d.Third[i], -1, e.Third[i])
	}
}
