package electrodes

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/internal/input"
	"ionglide/internal/labdata"
	"ionglide/internal/mat3"
)

// glide returns targets that carry a 1 MHz well along the rf null from -reach to reach.
func glide(t testing.TB, b *Basis, reach float64, n int) []Target {
	z, err := b.Height(0, 0)
	require.NoError(t, err)
	targets := make([]Target, n)
	var l Local
	for k := range targets {
		p := mat3.Vec{-reach * math.Cos(math.Pi*float64(k)/float64(n-1)), 0, z}
		require.NoError(t, b.LocalTo(&l, p, Hessian))
		_, h := l.Total(nil)
		axial := math.Pow(2*math.Pi*1e6, 2)
		targets[k] = Target{Position: p, M: mat3.AddScaledMat(mat3.ScaleMat(b.chargeToMass(), h), axial, mat3.Diag(mat3.Vec{1, -0.5, -0.5}))}
	}
	return targets
}

func requireWells(t *testing.T, b *Basis, targets []Target, sol *Solution, position float64) {
	t.Helper()
	for k, target := range targets {
		w, err := b.Well(sol.Volts[k*b.Len():][:b.Len()], target.Position)
		require.NoError(t, err)
		require.Less(t, mat3.Dist(w.Position, target.Position), position, "target %d", k)
		require.InEpsilon(t, 1e6, w.Freqs[0], 0.01, "target %d", k)
	}
}

func TestSolveMakesTheWellsWithinItsLimits(t *testing.T) {
	trap, b := exampleBasis(t, "five-wire")
	targets := glide(t, b, 140e-6, 60)
	free, err := b.Solve(targets, Settings{Supplies: trap.Supplies(-10, 10)})
	require.NoError(t, err)
	require.False(t, free.Limited)
	requireWells(t, b, targets, free, 1e-11)

	t.Run("bounds", func(t *testing.T) {
		high := 0.7 * floats.Max(free.Volts)
		sol, err := b.Solve(targets, Settings{Supplies: trap.Supplies(-10, high)})
		require.NoError(t, err)
		require.True(t, sol.Limited && sol.Converged)
		require.Equal(t, high, floats.Max(sol.Volts))
		requireWells(t, b, targets, sol, 1e-9) // clipping would move the well by micrometres
	})
	t.Run("slew", func(t *testing.T) {
		steepest := func(v []float64) float64 { return floats.Distance(v[b.Len():], v[:len(v)-b.Len()], math.Inf(1)) }
		supplies := trap.Supplies(-10, 10)
		for i := range supplies {
			supplies[i].Slew = 0.7 * steepest(free.Volts)
		}
		sol, err := b.Solve(targets, Settings{Supplies: supplies, Period: 1})
		require.NoError(t, err)
		require.True(t, sol.Limited)
		require.InEpsilon(t, supplies[0].Slew, steepest(sol.Volts), 1e-6)
		requireWells(t, b, targets, sol, 5e-8)

		supplies[5].Slew = 1e-9
		_, err = b.Solve(targets[:30], Settings{Supplies: supplies, Period: 1})
		require.ErrorContains(t, err, "N6 must change by")
	})
	t.Run("smoothing", func(t *testing.T) {
		rough := func(v []float64) float64 { return floats.Distance(v[b.Len():], v[:len(v)-b.Len()], 2) }
		sol, err := b.Solve(targets, Settings{Supplies: trap.Supplies(-10, 10), Period: 1, Weights: Weights{Smoothing: 30}})
		require.NoError(t, err)
		require.Less(t, rough(sol.Volts), 0.95*rough(free.Volts))
		requireWells(t, b, targets, sol, 5e-8)
	})
	t.Run("tied and held", func(t *testing.T) {
		supplies := []Supply{{Electrodes: []string{"OUTER_N", "OUTER_S"}, Low: 0.5, High: 0.5}}
		for i := 1; i <= 11; i++ {
			supplies = append(supplies, Supply{Electrodes: []string{fmt.Sprint("N", i), fmt.Sprint("S", i)}, Low: -10, High: 10})
		}
		sol, err := b.Solve(targets, Settings{Supplies: supplies})
		require.NoError(t, err)
		for row := range slices.Chunk(sol.Volts, 24) {
			require.Equal(t, row[:11], row[11:22])
			require.Equal(t, []float64{0.5, 0.5}, row[22:])
		}
		requireWells(t, b, targets, sol, 1e-10)
	})
}

func TestSolveReportsTheTraceThatLaplaceForbids(t *testing.T) {
	trap, b := exampleBasis(t, "five-wire")
	target := glide(t, b, 0, 2)[0]
	const extra = 1e14
	target.M[2][2] += extra
	target.Acceleration = mat3.Vec{3e7, 0, 0}
	sol, err := b.Solve([]Target{target}, Settings{Supplies: trap.Supplies(-10, 10)})
	require.NoError(t, err)
	r := sol.Residuals[0]
	require.InEpsilon(t, -extra, r.Trace, 1e-9)

	var l Local
	require.NoError(t, b.LocalTo(&l, target.Position, Hessian))
	g, h := l.Total(sol.Volts)
	require.InEpsilon(t, 3e7, -b.chargeToMass()*g[0], 1e-5)
	made := mat3.AddScaledMat(mat3.AddScaledMat(target.M, 1, r.Curvature), r.Trace/3, mat3.Identity())
	require.Less(t, mat3.Frobenius(mat3.AddScaledMat(made, -b.chargeToMass(), h)), 1e-9*extra)
}

// Each electrode of the Golden Gate trap is given by eight multipoles, and each
// of the lab's voltage sets makes one multipole alone.
func TestSolveReproducesGoldenGateVoltages(t *testing.T) {
	read := func(name string) (rows [][]float64) {
		table, err := input.ReadTable(labdata.Path(t, "data/goldengate/"+name))
		require.NoError(t, err)
		for i := range table.Len() {
			row := make([]float64, 8)
			for j := range row {
				row[j], err = table.Float(i, j)
				require.NoError(t, err)
			}
			rows = append(rows, row)
		}
		return rows
	}
	const length = 1e-4 // any basis of the eight harmonics gives the same minimum-norm voltages
	term := func(i, j, k int, c float64) Term { return Term{[3]int{i, j, k}, c / math.Pow(length, float64(i+j+k))} }
	harmonics := []Polynomial{
		{term(0, 1, 0, 1)}, {term(0, 0, 1, 1)}, {term(1, 0, 0, 1)}, {term(1, 1, 0, 1)}, {term(0, 1, 1, 1)},
		{term(0, 0, 2, 1), term(2, 0, 0, -0.5), term(0, 2, 0, -0.5)}, {term(1, 0, 1, 1)}, {term(2, 0, 0, 1), term(0, 2, 0, -1)},
	}
	trap := &Trap{}
	for e, row := range read("multipole_coeffs.txt") {
		var field Polynomial
		for j, c := range row {
			for _, t := range harmonics[j] {
				field = append(field, Term{t.Powers, c * t.Coefficient})
			}
		}
		trap.Electrodes = append(trap.Electrodes, Electrode{Name: fmt.Sprint(e), Kind: DC, Field: field})
	}
	b, want := calciumBasis(t, trap), read("multipole_voltages.txt")
	require.Len(t, want, 27)
	worst := 0.0
	for j, harmonic := range harmonics {
		var d Derivatives
		require.NoError(t, harmonic.DerivativesTo(&d, mat3.Vec{}, Hessian))
		sol, err := b.Solve([]Target{{
			Acceleration: mat3.Scale(-b.chargeToMass(), d.Gradient),
			M:            mat3.ScaleMat(b.chargeToMass(), d.Hessian),
			Reference:    mat3.Diag(mat3.Vec{4e13, 4e13, 4e13}),
		}}, Settings{Supplies: trap.Supplies(-100, 100)})
		require.NoError(t, err)
		for e, v := range sol.Volts {
			worst = max(worst, math.Abs(v-want[e][j]))
		}
	}
	t.Logf("largest difference: %.2g V", worst)
	require.Less(t, worst, 7.5e-4) // the lab's five-digit tables agree with each other to 7e-4
}

func BenchmarkSolveTwelve(b *testing.B) {
	trap, basis := exampleBasis(b, "twelve")
	targets, settings := glide(b, basis, 100e-6, 1000), Settings{Supplies: trap.Supplies(-10, 10), Period: 20e-9}
	b.ReportAllocs()
	for b.Loop() {
		_, err := basis.Solve(targets, settings)
		require.NoError(b, err)
	}
}
