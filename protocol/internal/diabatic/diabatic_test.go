package diabatic

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// pairSplit returns the split of two ions into wells at ±100 µm on the register.
func pairSplit(t *testing.T, second string) Split {
	trap, err := electrodes.ReadTrap("../../../examples/register.trap.toml")
	require.NoError(t, err)
	n := len(trap.Names())
	every := func(v float64) []float64 { return slices.Repeat([]float64{v}, n) }
	s := Split{Low: every(-10), High: every(10), Duration: 7e-6, Stiffening: [2]float64{0.02, 0.01}, Reach: 66e-6, Period: 20e-9,
		Filter: dac.Filter{Poles: []float64{2e6}, Butterworth: dac.Butterworth{Order: 2, Cutoff: 3e6}},
		Errors: Errors{Field: 0.1, Gain: 1e-4, Cutoff: 5e-4, Gains: every(1e-4), Cutoffs: every(5e-4), Offsets: every(1e-5)}}
	for i, name := range []string{"40Ca+", second} {
		s.Ions[i], err = electrodes.ParseIon(name)
		require.NoError(t, err)
	}
	s.Bases, err = electrodes.NewEnsemble(trap, s.Ions[:])
	require.NoError(t, err)
	var supplies []electrodes.Supply
	for e, name := range trap.Names() {
		s.Wiring, supplies = append(s.Wiring, []int{e}), append(supplies, electrodes.Supply{Electrodes: []string{name}, Low: -10, High: 10})
	}
	height, err := s.Bases[0].Height(0, 0)
	require.NoError(t, err)
	rest := func(x, half float64) Rest {
		var targets []electrodes.Target
		for i, side := range sides {
			var local electrodes.Local
			at, ion := mat3.Vec{side * x, 0, height}, s.Ions[i]
			require.NoError(t, s.Bases[i].LocalTo(&local, at, electrodes.Hessian))
			axial := 4e13 * s.Ions[0].Mass / ion.Mass
			targets = append(targets, electrodes.Target{Position: at, M: mat3.AddScaledMat(mat3.Diag(mat3.Vec{axial, -axial / 2, -axial / 2}), ion.Charge/ion.Mass, local.Pseudo.Hessian)})
		}
		solution, err := s.Bases.Solve(targets, electrodes.Settings{Supplies: supplies})
		require.NoError(t, err)
		crystal, err := s.Bases.Crystal(solution.Volts, [][3]float64{{-half, 0, height}, {half, 0, height}})
		require.NoError(t, err)
		return Rest{solution.Volts, [2]mat3.Vec(crystal.Positions)}
	}
	s.Together, s.Apart = rest(0, 3e-6), rest(100e-6, 100e-6)
	return s
}

func shapeOf(t *testing.T, s Split) *shape {
	a, err := newAxis(&s)
	require.NoError(t, err)
	shape, err := newShape(a)
	require.NoError(t, err)
	return shape
}

func TestDerivativesMatchDifferences(t *testing.T) {
	for _, merges := range []bool{false, true} {
		s := pairSplit(t, "44Ca+")
		s.Merges = merges
		shape, rng := shapeOf(t, s), rand.New(rand.NewPCG(1, 2))
		p, x := &problem{draws: s.draws(rng, 3, 1)}, make([]float64, shape.unknowns())
		at := p.try(shape.course(x))
		jac := p.jacobian(at.course)
		for j := 0; j < len(x); j += 29 {
			const h = 1e-5
			moved := slices.Clone(x)
			moved[j] += h
			want := p.try(shape.course(moved)).residuals
			floats.Scale(1/h, floats.SubTo(want, want, at.residuals))
			assert.Less(t, floats.Distance(want, jac.Col(j), 2), 0.02*floats.Norm(want, 2), "unknown %d", j)
		}
	}
}
