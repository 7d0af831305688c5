package electrodes

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestIonByItsMass(t *testing.T) {
	for text, charge := range map[string]float64{"171.94 u": 1, "171,94u": 1, "171.94 Da 2 e": 2, "171.94 u -1e": -1} {
		ion, err := ParseIon(text)
		require.NoError(t, err, text)
		require.InEpsilon(t, 171.94*1.66053906660e-27, ion.Mass, 1e-9)
		require.InEpsilon(t, charge*1.602176634e-19, ion.Charge, 1e-12)
	}
	for _, text := range []string{"YbH+", "171YbH+", "N2+", "H2O+", "238U+", "41Ca+"} {
		_, err := ParseIon(text)
		require.ErrorContains(t, err, `mass = "172 u" and charge = "1 e"`, text)
	}
	_, err := ParseIon("0 u")
	require.ErrorContains(t, err, "no mass")
}
