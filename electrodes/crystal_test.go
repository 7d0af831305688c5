package electrodes

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

func species(t *testing.T, names ...string) (ions []Ion) {
	for _, name := range names {
		ion, err := ParseIon(name)
		require.NoError(t, err)
		ions = append(ions, ion)
	}
	return ions
}

// paulTrap gives an ion these frequencies along x, y and z with its one dc
// electrode at 1 V, and adds quartic x⁴ to the potential.
func paulTrap(ion Ion, fx, fy, fz, quartic float64) *Trap {
	const rf = 1e9 // Hz
	stiff := func(f float64) float64 { return 4 * math.Pi * math.Pi * f * f * ion.Mass / ion.Charge }
	pseudo := (stiff(math.Abs(fx))*math.Copysign(1, fx) + stiff(fy) + stiff(fz)) / 2
	h := math.Sqrt(2*pseudo*ion.Mass/ion.Charge) * 2 * math.Pi * rf
	term := func(i, j, k int, c float64) Term { return Term{Powers: [3]int{i, j, k}, Coefficient: c} }
	return &Trap{RF: Drive{Amplitude: 1, Freq: rf}, Electrodes: []Electrode{
		{Name: "rf", Kind: RF, Field: Polynomial{term(0, 2, 0, h/2), term(0, 0, 2, -h/2)}},
		{Name: "dc", Kind: DC, Field: Polynomial{term(4, 0, 0, quartic), term(2, 0, 0, math.Copysign(stiff(fx), fx)/2),
			term(0, 2, 0, (stiff(fy)-pseudo)/2), term(0, 0, 2, (stiff(fz)-pseudo)/2)}},
	}}
}

func crystalIn(t *testing.T, trap *Trap, ions []Ion, axial float64) *Crystal {
	c, err := FindCrystal(trap, ions, []float64{1}, Chain(ions, Well{Freqs: [3]float64{axial}, Axes: mat3.Identity()}))
	require.NoError(t, err)
	return c
}

func named(c *Crystal, prefix string) (freqs []float64) {
	for _, m := range c.Modes {
		if strings.HasPrefix(m.Name, prefix) {
			freqs = append(freqs, m.Freq)
		}
	}
	return freqs
}

func TestChainsOfEqualIons(t *testing.T) {
	const length = 4.449063e-6 // for 40Ca+ at 1 MHz
	for _, want := range []struct {
		positions, eigenvalues []float64
		zigzag                 float64
	}{
		{[]float64{0.629961}, []float64{1, 3}, 1},
		{[]float64{1.077217}, []float64{1, 3, 5.8}, 1.549193},
		{[]float64{0.454379, 1.436802}, []float64{1, 3, 5.809937, 9.308350}, 2.038179},
		{[]float64{0.822101, 1.742903}, []float64{1, 3, 5.817696, 9.332153, 13.474837}, 2.497482},
	} {
		n := len(want.eigenvalues)
		ions := species(t, strings.Fields(strings.Repeat("40Ca+ ", n))...)
		c := crystalIn(t, paulTrap(ions[0], 1e6, 5e6, 6e6, 0), ions, 1e6)
		for i, x := range want.positions {
			require.InEpsilon(t, x*length, c.Positions[n-len(want.positions)+i][0], 2e-6)
		}
		axial := named(c, "axial")
		require.Len(t, axial, n)
		for i, f := range axial {
			require.InEpsilon(t, want.eigenvalues[i], f*f/1e12, 1e-6)
		}
		require.InEpsilon(t, math.Sqrt(24)*1e6, named(c, "radial y rocking")[0], 1e-9)
		require.InEpsilon(t, 6e6, named(c, "radial z centre-of-mass")[0], 1e-9)
		// The lowest radial mode is the radial frequency less the threshold, in squares.
		require.InEpsilon(t, want.zigzag, math.Sqrt(25-math.Pow(named(c, "radial y")[0]/1e6, 2)), 1e-6)
		require.False(t, crystalIn(t, paulTrap(ions[0], 1e6, 1.001e6*want.zigzag, 6e6, 0), ions, 1e6).Zigzag)
		if n > 2 { // a pair just turns
			require.True(t, crystalIn(t, paulTrap(ions[0], 1e6, 0.999e6*want.zigzag, 6e6, 0), ions, 1e6).Zigzag)
		}
	}
}

// The values are those of Home, Adv. At. Mol. Opt. Phys. 62 (2013), to more digits.
func TestBerylliumWithMagnesium(t *testing.T) {
	ions := species(t, "9Be+", "24Mg+")
	c := crystalIn(t, paulTrap(ions[1], 1.65e6, 3.72e6, 4.82e6, 0), ions, 1.65e6)
	require.InEpsilon(t, 4.7591e-6, mat3.Dist(c.Positions[0], c.Positions[1]), 2e-5)
	for name, want := range map[string]float64{
		"axial centre-of-mass": 1.90499, "axial stretch": 4.03830, "radial y rocking": 3.52588,
		"radial y centre-of-mass": 11.01082, "radial z rocking": 4.67242, "radial z centre-of-mass": 12.09275,
	} {
		require.InEpsilon(t, want*1e6, named(c, name)[0], 2e-5, name)
	}
	u := ions[0].Mass / ions[1].Mass
	for i, sign := range []float64{-1, 1} {
		require.InEpsilon(t, (1+u+sign*math.Sqrt(1-u+u*u))/u, math.Pow(named(c, "axial")[i]/1.65e6, 2), 1e-9)
	}
	require.Equal(t, [][]int{{0, 1}}, c.Wells)
}

func TestPairInAQuartic(t *testing.T) {
	ions := species(t, "40Ca+", "40Ca+")
	c := crystalIn(t, paulTrap(ions[0], 0, 3e6, 4e6, 1e14), ions, 1e5)
	require.InEpsilon(t, 31.0368e-6, mat3.Dist(c.Positions[0], c.Positions[1]), 2e-6)
	require.InEpsilon(t, 132.943e3, c.Modes[0].Freq, 4e-6)
	require.InEpsilon(t, 171.628e3, c.Modes[1].Freq, 4e-6)
}

func TestModesBelongToTheirWells(t *testing.T) {
	ions := species(t, "40Ca+", "40Ca+", "40Ca+")
	c, err := FindCrystal(paulTrap(ions[0], -0.5e6, 3e6, 4e6, 1e14), ions, []float64{1}, [][3]float64{{105e-6}, {-100e-6}, {95e-6}})
	require.NoError(t, err)
	require.Equal(t, [][]int{{2, 0}, {1}}, c.Wells)
	var names []string
	for _, m := range c.Modes {
		names = append(names, fmt.Sprint(m.Well, " ", m.Name))
	}
	require.ElementsMatch(t, []string{"1 axial", "1 radial y", "1 radial z", "0 axial centre-of-mass", "0 axial stretch",
		"0 radial y centre-of-mass", "0 radial y rocking", "0 radial z centre-of-mass", "0 radial z rocking"}, names)

	_, err = FindCrystal(paulTrap(ions[0], -0.5e6, 3e6, 4e6, 0), ions[:2], []float64{1}, [][3]float64{{-5e-6}, {5e-6}})
	require.ErrorIs(t, err, ErrNoWell)
}
