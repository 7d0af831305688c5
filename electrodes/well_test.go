package electrodes

import (
	"io/fs"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/labdata"
	"ionglide/internal/mat3"
)

func TestHeightOfAFiveWireTrap(t *testing.T) {
	_, b := exampleBasis(t, "five-wire")
	z, err := b.Height(0, 0)
	require.NoError(t, err)
	require.InEpsilon(t, math.Sqrt(40*110)*1e-6, z, 1e-3) // for endless rails; these are 6 mm long
	p, err := b.RFMinimum(mat3.Vec{10e-6, 9e-6, 55e-6}, mat3.Vec{0, 1, 0}, mat3.Vec{0, 0, 1})
	require.NoError(t, err)
	require.Less(t, mat3.Dist(p, mat3.Vec{10e-6, 0, z}), 1e-10)
}

func TestWellOfATiltedQuadratic(t *testing.T) {
	// 1e7 (2x² + 2xy + 2y² + 5z²) has curvatures 2e7, 6e7 and 1e8, the first along (1, -1, 0).
	bowl := Polynomial{{[3]int{2, 0, 0}, 2e7}, {[3]int{1, 1, 0}, 2e7}, {[3]int{0, 2, 0}, 2e7}, {[3]int{0, 0, 2}, 5e7}}
	b := calciumBasis(t, &Trap{
		Electrodes: []Electrode{{Name: "bowl", Kind: DC, Field: bowl, Gain: 0.5, Offset: 0.25}},
		StrayField: mat3.Vec{0, 0, 300},
	})
	w, err := b.Well([]float64{1.5}, mat3.Vec{40e-6, 0, -70e-6})
	require.NoError(t, err)
	require.Less(t, mat3.Dist(w.Position, mat3.Vec{0, 0, 3e-6}), 1e-15)
	for i, k := range []float64{2e7, 6e7, 1e8} {
		require.InEpsilon(t, math.Sqrt(b.chargeToMass()*k)/(2*math.Pi), w.Freqs[i], 1e-12)
	}
	require.InDelta(t, 1, math.Abs(mat3.Dot(w.Axes[0], mat3.Unit(mat3.Vec{1, -1, 0}))), 1e-12)

	_, err = b.Well([]float64{-2}, mat3.Vec{1e-6, 0, 0})
	require.ErrorIs(t, err, ErrNoWell)
}

func TestRailsAloneHoldNoIon(t *testing.T) {
	_, b := exampleBasis(t, "five-wire")
	_, err := b.Well(make([]float64, b.Len()), mat3.Vec{0, 0, 66e-6})
	require.ErrorIs(t, err, ErrNoWell)
}

func TestJunctionWellMatchesItsAuthors(t *testing.T) {
	trap, err := ReadTrap(labdata.Path(t, "cases/x-junction.trap.toml"))
	require.NoError(t, err)
	b := calciumBasis(t, trap)
	w, err := b.Well(make([]float64, b.Len()), mat3.Vec{1e-6, -2e-6, 85e-6})
	require.NoError(t, err)
	require.InEpsilon(t, 89.395e-6, w.Position[2], 2e-4)
	require.InEpsilonSlice(t, []float64{0.9820e6, 0.9820e6, 1.9640e6}, w.Freqs[:], 2e-4)
	z, err := b.Height(0, 0)
	require.NoError(t, err)
	require.InEpsilon(t, 89.395e-6, z, 2e-4)
}

func TestParseIon(t *testing.T) {
	for _, s := range []string{"40Ca+", "Ca40", "Ca-40", "Ca40+", " 40ca ", "40-Ca+", "⁴⁰Ca⁺", "CA 40"} {
		ion, err := ParseIon(s)
		require.NoError(t, err, s)
		require.Equal(t, "40Ca+", ion.Name)
		require.InEpsilon(t, (39.96259085-5.4858e-4)*1.66053906660e-27, ion.Mass, 1e-11)
		require.Equal(t, 1.602176634e-19, ion.Charge)
	}
	for _, s := range []string{"138Ba2+", "138Ba++", "Ba138 2+"} {
		ion, err := ParseIon(s)
		require.NoError(t, err, s)
		require.Equal(t, 2*1.602176634e-19, ion.Charge)
	}
	for s, hint := range map[string]string{"": "not a species", "Ca+": "mass number", "41Ca+": "40Ca+, 42Ca+", "171Yv+": `"171Yb+"`, "40Ca0+": "no charge"} {
		_, err := ParseIon(s)
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, hint)
	}
}
