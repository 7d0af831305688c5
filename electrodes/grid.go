package electrodes

import (
	"errors"
	"fmt"
	"math"

	"ionglide/electrodes/internal/gridfit"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// Grid is a rectilinear lattice of points, on which a solver has sampled
// fields. Maps made from one Grid share the work of setting up their fits.
// It is safe for concurrent use.
type Grid struct{ lattice *gridfit.Grid }

// NewGrid returns the grid of all points (x[i], y[j], z[k]), in metres. Each
// axis ascends, evenly or not, and has at least 3 points.
func NewGrid(x, y, z []float64) (*Grid, error) {
	lattice, err := gridfit.NewGrid(x, y, z)
	if err != nil {
		return nil, err
	}
	return &Grid{lattice}, nil
}

// Axes returns copies of the coordinates along x, y and z.
func (g *Grid) Axes() [3][]float64 { return g.lattice.Axes() }

// Has reports whether the grid has exactly these axes.
func (g *Grid) Has(x, y, z []float64) bool { return g.lattice.Has(x, y, z) }

// MapType says what the samples of a Map are.
type MapType string

// The types of map.
const (
	PotentialMap MapType = "potential" // a solution of Laplace's equation, in volts
	FieldMap     MapType = "field"     // the electric field's x, y and z, in V/m; only for an rf electrode
	ScalarMap    MapType = "scalar"    // any smooth function in volts, such as a pseudopotential
)

// Map is a Field known from samples on a Grid.
//
// It does not pass through the samples, which carry a solver's noise. Around
// each part of the grid it fits polynomials of up to degree 10, harmonic unless
// the type is ScalarMap, in the widest window where their misfit is only noise.
// A quintic spline blends the fits, so four derivatives are continuous.
//
// The first evaluation in each part of the grid makes the fits there and
// allocates; the result does not depend on the order of evaluations.
type Map struct {
	grid    *Grid
	typ     MapType
	splines []*gridfit.Spline // one for each component
}

// NewMap returns the field with the given samples: three slices for a FieldMap,
// and otherwise one. The sample at (x[i], y[j], z[k]) has the index
// i + len(x) (j + len(y) k), and is NaN where the field is not known. The map
// keeps the slices, which must not change afterwards.
func NewMap(g *Grid, typ MapType, samples ...[]float64) (*Map, error) {
	components := 1
	switch typ {
	case FieldMap:
		components = 3
	case PotentialMap, ScalarMap:
	default:
		return nil, input.Errorf("", 0, "the type of a map is %q, %q or %q, not %q", PotentialMap, FieldMap, ScalarMap, typ)
	}
	if len(samples) != components {
		return nil, input.Errorf("", 0, "a map of type %q has %d components, not %d", typ, components, len(samples))
	}
	m, n := &Map{grid: g, typ: typ}, g.lattice.Counts()
	for _, values := range samples {
		if float64(len(values)) != float64(n[0])*float64(n[1])*float64(n[2]) {
			return nil, input.Errorf("", 0, "%d samples do not fill a grid of %d x %d x %d", len(values), n[0], n[1], n[2])
		}
		m.splines = append(m.splines, gridfit.NewSpline(g.lattice, values, typ != ScalarMap))
	}
	return m, nil
}

// Grid returns the grid that the map is sampled on.
func (m *Map) Grid() *Grid { return m.grid }

// Type returns what the map's samples are.
func (m *Map) Type() MapType { return m.typ }

// Bounds implements Bounded.
func (m *Map) Bounds() (lo, hi [3]float64) { return m.grid.lattice.Bounds() }

// MapQuality says how good the samples of a Map are. Laplace and Noise come from
// local fits around 32 points spread over the grid, which do not assume
// Laplace's equation; they are NaN if no fit is possible at any of those points.
type MapQuality struct {
	// Laplace is the median of |∇²φ| over the Frobenius norm of the Hessian: 0
	// for a true potential, and near 1 for what is no potential at all or is
	// drowned in noise. LaplaceWorst is the largest.
	Laplace, LaplaceWorst float64
	// Noise is the median of the samples' rms scatter about the fits, in the
	// samples' own unit.
	Noise float64
	// Peak is the largest magnitude of a sample.
	Peak float64
	// Unusable is the fraction of the grid's points that are NaN.
	Unusable float64
}

// Quality measures the map's samples.
func (m *Map) Quality() MapQuality { return MapQuality(gridfit.Measure(m.splines)) }

var (
	errNearNaN     = fmt.Errorf("%w: the map has NaN cells within three points of here, where the solver gave no value", ErrOutside)
	errNoPotential = errors.New("a map of the electric field has no potential")
)

// DerivativesTo implements Field. A point beyond the grid, or within three
// points of a NaN sample, is outside. A FieldMap has no Potential.
func (m *Map) DerivativesTo(dst *Derivatives, p [3]float64, order Order) error {
	var (
		at  gridfit.Stencil
		jet gridfit.Jet
	)
	if a := m.grid.lattice.Locate(&at, p, int(order)); a >= 0 {
		lo, hi := m.Bounds()
		return fmt.Errorf("%w: its grid covers %c from %s to %s", ErrOutside, "xyz"[a],
			units.Format(lo[a], units.Metre), units.Format(hi[a], units.Metre))
	}
	if m.typ != FieldMap {
		m.splines[0].JetTo(&jet, &at, int(order))
	} else if order == Potential {
		return errNoPotential
	} else {
		m.fieldJetTo(&jet, &at, int(order))
	}
	if math.IsNaN(jet[0][0][0]) {
		return errNearNaN
	}
	dst.Potential = jet[0][0][0]
	dst.Gradient = [3]float64{jet[1][0][0], jet[0][1][0], jet[0][0][1]}
	if order >= Hessian {
		setSymmetric(&dst.Hessian, jet[2][0][0], jet[1][1][0], jet[1][0][1], jet[0][2][0], jet[0][1][1], jet[0][0][2])
	}
	if order >= Third {
		setSymmetric(&dst.Third[0], jet[3][0][0], jet[2][1][0], jet[2][0][1], jet[1][2][0], jet[1][1][1], jet[1][0][2])
		setSymmetric(&dst.Third[1], jet[2][1][0], jet[1][2][0], jet[1][1][1], jet[0][3][0], jet[0][2][1], jet[0][1][2])
		setSymmetric(&dst.Third[2], jet[2][0][1], jet[1][1][1], jet[1][0][2], jet[0][2][1], jet[0][1][2], jet[0][0][3])
	}
	return nil
}

// fieldJetTo gives the potential's derivatives from E = -∇φ. A mixed derivative
// is the mean over the components that lead to it. The potential itself is 0,
// or NaN if a component is.
func (m *Map) fieldJetTo(dst *gridfit.Jet, at *gridfit.Stencil, order int) {
	var part gridfit.Jet
	for axis, s := range m.splines {
		s.JetTo(&part, at, order-1)
		dst[0][0][0] += 0 * part[0][0][0]
		for a := range order {
			for b := range order - a {
				for c := range order - a - b {
					k := [3]int{a, b, c}
					k[axis]++
					dst[k[0]][k[1]][k[2]] -= part[a][b][c] * float64(k[axis]) / float64(a+b+c+1)
				}
			}
		}
	}
}
