package design

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
	"ionglide/invariant"
)

// plainPotential hides a potential's analytic third derivatives.
type plainPotential struct{ Potential }

// twistedPotential confines near the origin, with axes that turn as the ion moves.
var twistedPotential = FieldPotential(electrodes.Polynomial{
	{Powers: [3]int{2, 0, 0}, Coefficient: 1}, {Powers: [3]int{0, 2, 0}, Coefficient: 2}, {Powers: [3]int{0, 0, 2}, Coefficient: 3},
	{Powers: [3]int{2, 1, 0}, Coefficient: 0.3}, {Powers: [3]int{1, 1, 1}, Coefficient: 0.4}, {Powers: [3]int{4, 0, 0}, Coefficient: 0.1},
}, 1)

// checkModel compares a site's gradient with differences of its values.
func checkModel(t *testing.T, site minimax.Site, rng *rand.Rand, tolerance float64) {
	size := 0
	for _, c := range site.Constraints {
		size += c.Cone.Size()
	}
	random := func(n int, scale float64) []float64 {
		v := make([]float64, n)
		for i := range v {
			v[i] = scale * rng.NormFloat64()
		}
		return v
	}
	u, w, g, got := random(len(site.Rows), 0.03), random(size, 1), make([]float64, size), make([]float64, len(site.Rows))
	require.True(t, site.Model.ValuesTo(g, u))
	site.Model.GradientTo(got, w)
	require.Positive(t, floats.Norm(got, 2))
	for a := range u {
		value := func(h float64) float64 {
			moved := slices.Clone(u)
			moved[a] += h
			require.True(t, site.Model.ValuesTo(g, moved))
			return floats.Dot(w, g)
		}
		require.InDelta(t, (value(1e-6)-value(-1e-6))/2e-6, got[a], tolerance*floats.Norm(got, 2), "variable %d", a)
		require.True(t, !site.Rows[a].Idle || got[a] == 0, "variable %d is not idle", a)
	}
}

func TestDerivativesMatchDifferences(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for dim := 1; dim <= 3; dim++ {
		axis := mat3.Vec{0.6, -0.5, 0.3}
		clear(axis[dim:])
		quantities := []Quantity{
			Measure{Of: Curvature, Entries: mat3.Leading(dim, mat3.Mat{{1, 2, 3}, {4, 5, 6}})},
			Measure{Of: Centre, About: axis},
			QuantityFunc(func(s *Instant) float64 { return s.DZ[0]*s.M[0][dim-1] + s.DR[0][0]*s.DDR[dim-1][0] + s.Z[0]*s.R[0][0] }),
		}
		for o := Position; o <= Mismatch; o++ {
			quantities = append(quantities, Measure{Of: o}, Measure{Of: o, Axis: axis})
			if o >= Width {
				quantities = append(quantities, Measure{Of: o, Mode: min(2, dim)})
			}
		}
		for _, potential := range []Potential{nil, twistedPotential, plainPotential{twistedPotential}} {
			base := Problem{Potential: potential, Spec: invariant.Spec{Dim: dim, Duration: 2, Form: invariant.Full, PathControls: 2, WidthControls: 2,
				From: invariant.Well{M: mat3.Diag(mat3.Vec{2, 4, 6})},
				To:   invariant.Well{Centre: mat3.Vec{1, 0.5, 0.2}, M: mat3.Mat{{3, 1, 0}, {1, 5, 1}, {0, 1, 4}}}}}
			for _, q := range quantities {
				if m, _ := q.(Measure); m.Of == Mismatch && potential == nil {
					continue
				}
				base.Objectives = []Objective{{Quantity: q}}
				p, err := base.prepared()
				require.NoError(t, err)
				task, err := newDesignTask(p, p.Spec)
				require.NoError(t, err)
				for _, task.context.floor = range []float64{1e-3, 10} { // the second is above M
					var rules []designRule
					for _, g := range slices.Concat(gaugesOf(q, 1, task.context), gaugesOf(q, -1, task.context)) {
						rules = append(rules, designRule{gauge: g, window: Window{0, 1}, size: 2, offset: 1})
					}
					checkModel(t, task.site(0.37, rules), rng, 1e-6)
				}
				if q == quantities[0] && potential != nil {
					checkModel(t, task.squeezingSite(), rng, 1e-5) // Simpson's rule against Runge-Kutta
				}
			}
		}
	}
}

func TestMeasuresOfAKnownState(t *testing.T) {
	s := &Instant{Dim: 2, Duration: 2, Mass: 2, Hbar: 1, midpoint: mat3.Vec{4, 0}, InvariantM: mat3.Mat{{5, 3}, {3, 6}}, State: invariant.State{
		Z: mat3.Vec{3, 4}, DZ: mat3.Vec{0, -2}, DDZ: mat3.Vec{8, 8}, R: mat3.Diag(mat3.Vec{1, 3}), M: mat3.Mat{{5, 3}, {3, 5}}}}
	for m, want := range map[Measure]float64{
		{Of: Position}:                             5,
		{Of: Position, About: mat3.Vec{3}}:         4,
		{Of: Velocity, Axis: mat3.Vec{0, 5}}:       -2,
		{Of: Acceleration}:                         8 * math.Sqrt2,
		{Of: Displacement, Axis: mat3.Vec{1}}:      -1,
		{Of: Centre, Axis: mat3.Vec{0, 1}}:         5,
		{Of: Excursion}:                            5,
		{Of: Force, Axis: mat3.Vec{1}}:             70,
		{Of: Width}:                                1.5,
		{Of: Width, Axis: mat3.Vec{1, 1}}:          math.Sqrt(5) / 2,
		{Of: Frequency, Mode: 1}:                   math.Sqrt2,
		{Of: Curvature}:                            8,
		{Of: Curvature, Entries: mat3.Mat{{0, 1}}}: 3,
		{Of: Mismatch}:                             18,
	} {
		var got, numeric Instant
		require.InDelta(t, want, m.Evaluate(s, &got), 1e-12, "%+v", m)
		QuantityFunc(func(s *Instant) float64 { return m.Evaluate(s, nil) }).Evaluate(s, &numeric)
		require.InDelta(t, numeric.M[0][0], got.M[0][0], 1e-4, "%+v", m)
		require.InDelta(t, numeric.DDZ[1], got.DDZ[1], 1e-4, "%+v", m)
	}
}

// speedSquared is an objective with analytic derivatives that the solver has
// never heard of.
type speedSquared struct{}

func (speedSquared) Evaluate(s, grad *Instant) float64 {
	if grad != nil {
		grad.DZ = mat3.Scale(2, s.DZ)
	}
	return mat3.Dot(s.DZ, s.DZ)
}

func TestOwnQuantityAgreesWithBuiltIn(t *testing.T) {
	p := problemFromText(t, lineProblem+"objective = [{quantity = 'velocity'}]\nlimit = [{quantity = 'acceleration', max = 3}]")
	builtIn, _ := solved(t, p)
	p.Objectives[0].Quantity = speedSquared{}
	p.Limits[0] = Limit{Quantity: QuantityFunc(func(s *Instant) float64 { return s.DDZ[0] }), Min: new(-3.0), Max: new(3.0)}
	own, _ := solved(t, p)
	require.InEpsilon(t, builtIn.Cost*builtIn.Cost, own.Cost, 1e-3)
}
