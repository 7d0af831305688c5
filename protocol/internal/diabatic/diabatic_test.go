package diabatic

import (
	"math"
	"math/cmplx"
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
	rest := func(half float64) Rest {
		places := [][3]float64{{-half, 0, height}, {half, 0, height}}
		repulsion, _ := s.Bases.Repulsion(places)
		var targets []electrodes.Target
		for i, at := range places {
			var local electrodes.Local
			ion := s.Ions[i]
			require.NoError(t, s.Bases[i].LocalTo(&local, at, electrodes.Hessian))
			axial := 4e13 * s.Ions[0].Mass / ion.Mass
			targets = append(targets, electrodes.Target{Position: at, Acceleration: mat3.Scale(-1/ion.Mass, repulsion[i]),
				M: mat3.AddScaledMat(mat3.Diag(mat3.Vec{axial, -axial / 2, -axial / 2}), ion.Charge/ion.Mass, local.Pseudo.Hessian)})
		}
		solution, err := s.Bases.Solve(targets, electrodes.Settings{Supplies: supplies})
		require.NoError(t, err)
		crystal, err := s.Bases.Crystal(solution.Volts, places)
		require.NoError(t, err)
		return Rest{solution.Volts, [2]mat3.Vec(crystal.Positions)}
	}
	s.Together, s.Apart = rest(2.8e-6), rest(100e-6)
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

// In a well that stays as it is, each mode must turn by its own phase and keep its size.
func TestAtRestEachModeTurnsByItsFrequency(t *testing.T) {
	s := pairSplit(t, "88Sr+")
	s.Stiffening = [2]float64{}
	shape := shapeOf(t, s)
	c := shape.course(make([]float64, shape.unknowns()))
	inner := c.points[0]
	floats.Scale(2, inner.kick[:]) // an end has half a step
	for n := range c.points[1:] {
		c.points[n+1] = inner
	}
	c.points[len(c.points)-1], c.modes[1] = c.points[0], c.modes[0]
	crystal, err := s.Bases.Crystal(s.Together.Volts, s.Together.Positions[:])
	require.NoError(t, err)
	f := c.newFlight()
	f.set(s.draws(rand.New(rand.NewPCG(1, 2)), 1, 0)[0])
	for k, mode := range crystal.Modes {
		var start amplitudes
		start[2*k] = 0.01
		end := f.fly(start)
		want := cmplx.Rect(0.01, -2*math.Pi*mode.Freq*c.step*float64(len(c.points)-1))
		assert.InDelta(t, real(want), end[2*k], 2e-4, "mode %d", k)
		assert.InDelta(t, imag(want), end[2*k+1], 2e-4, "mode %d", k)
	}
}
