package electrodes

import (
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
)

// 100 nm away and off the rf null, an expansion must give what the fields give there.
func TestExpansionPredictsTheFieldsNearby(t *testing.T) {
	trap, err := ReadTrap("../examples/junction.trap.toml")
	require.NoError(t, err)
	trap.StrayField, trap.Electrodes[len(trap.Electrodes)-1].Gain = [3]float64{30, -20, 10}, 1.1
	ion, err := ParseIon("40Ca+")
	require.NoError(t, err)
	b, err := NewBasis(trap, ion)
	require.NoError(t, err)
	p, d := mat3.Vec{-40e-6, 9e-6, 80e-6}, mat3.Vec{60e-9, -50e-9, 60e-9}
	var (
		full, averaged Expansion
		local          Local
	)
	require.NoError(t, b.ExpandTo(&full, p, false))
	require.NoError(t, b.ExpandTo(&averaged, p, true))
	require.NoError(t, b.LocalTo(&local, mat3.Add(p, d), Hessian))
	require.Zero(t, full.Pseudo)
	require.Zero(t, averaged.RF)
	agree := func(c *taylor.Cubic, want *Derivatives) {
		var h taylor.Symmetric
		x, y, z := c.At(&h, d[0], d[1], d[2])
		// What is left is (100 nm / 30 um)² of the Hessian's term; a wrong third derivative would leave 300 times more.
		require.LessOrEqual(t, mat3.Dist(mat3.Vec{x, y, z}, want.Gradient), 1e-5*mat3.Frobenius(want.Hessian)*mat3.Norm(d))
		require.LessOrEqual(t, mat3.Frobenius(mat3.AddScaledMat(h.Matrix(), -1, want.Hessian)), 3e-5*mat3.Frobenius(want.Hessian))
	}
	agree((*taylor.Cubic)(&full.RF), &local.RF)
	agree((*taylor.Cubic)(&full.Static), &local.Static)
	agree((*taylor.Cubic)(&averaged.Pseudo), &local.Pseudo)
	for e := range local.DC {
		agree(taylor.Row(full.DC, e), &local.DC[e])
	}
}
