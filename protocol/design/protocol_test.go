package design

import (
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// savedText writes text to a new file with this name.
func savedText(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func TestProtocolRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i, header := range []string{
		"t,z_x,M_xx,F_x,note",
		"t,z_x,z_y,M_xx,M_xy,M_yy,F_x,F_y,note",
		"t,z_x,z_y,z_z,M_xx,M_xy,M_xz,M_yy,M_yz,M_zz,F_x,F_y,F_z,note",
	} {
		p := blankProtocol(i+1, 5)
		for k := range p.T {
			for _, cell := range p.cells(nil, k) {
				*cell = rng.NormFloat64() * 1e-17
			}
			p.T[k] = float64(k) / 3
			m := &p.M[k]
			m[1][0], m[2][0], m[2][1] = m[0][1], m[0][2], m[1][2]
		}
		p.Extra = []Column{{"note", make([]float64, 5)}}
		var text strings.Builder
		require.NoError(t, p.WriteCSV(&text))
		require.True(t, strings.HasPrefix(text.String(), header+"\n"), text.String())
		got, err := ReadProtocol(savedText(t, "p.csv", text.String()))
		require.NoError(t, err)
		p.Extra = nil
		require.Equal(t, p, got)

		p.F[2][0] = math.NaN()
		require.ErrorContains(t, p.WriteCSV(io.Discard), "sample 2 of the protocol has F_x = NaN")
	}
}

func TestReadProtocolConvertsUnits(t *testing.T) {
	p, err := ReadProtocol(savedText(t, "p.csv", "my move\nF_x;t_us;z_x_um;m_xx\n0;0;0;4\n1,5;2;3;4\n"))
	require.NoError(t, err)
	require.Equal(t, []float64{2e-6, 3e-6, 4, 1.5}, []float64{p.T[1], p.Z[1][0], p.M[1][0][0], p.F[1][0]})
}

func TestReadProtocolRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"t,z_x,M_xx,F_x\n0,0,1,0\n":                   "at least 2 rows",
		"t,z_x,M_xx,F_x,F_y\n0,0,1,0,0\n1,0,1,0,0\n":  "no column z_y",
		"t,z_x,M_xx,F_x\n0,0,1,0\n1,0,1,0\n3,0,1,0\n": "rise evenly",
		"t,z_x,M_xx,F_x\n0,0,1,0\n0,0,1,0\n":          "rise evenly",
		"t,z_x,M_xx,F_x\n0,0,1,0\n1,0,nan,0\n":        "M_xx",
	} {
		_, err := ReadProtocol(savedText(t, "p.csv", text))
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}
