package trapfit

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func tableFile(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "table.csv")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestReadMeasurements(t *testing.T) {
	ms, err := ReadMeasurements(tableFile(t, `Wells of Tuesday
F1 (MHz);b_mV;x_um;A;sigma_hz;z_m;sigma_z_um;sigma_m;f2_hs
1,5;250;-2;1;100;;;;7
;0;;0;;;;;7
;500;4;2;;0,0001;0,5;2e-8;7
`), []string{"A", "B"})
	require.NoError(t, err)
	require.Equal(t, []Measurement{
		{Line: 3, Volts: []float64{1, 0.25}, Position: [3]Observed{{true, -2e-6, 0}}, Freqs: [3]Observed{{true, 1.5e6, 100}}},
		{Line: 5, Volts: []float64{2, 0.5}, Position: [3]Observed{{true, 4e-6, 2e-8}, {}, {true, 1e-4, 5e-7}}},
	}, ms.Wells)
	require.Len(t, ms.Warnings, 2)
	require.Contains(t, ms.Warnings[0], `column "f2_hs" is ignored; did you mean "f2_hz"?`)
	require.Contains(t, ms.Warnings[1], "nothing is measured in 1 of 3 rows")
}

func TestNaNWasNotMeasured(t *testing.T) {
	const table = "A,x_m,f1_hz,sigma_hz,planned_x_m,planned_y_m,planned_z_m\n1,?,1e6,?,?,?,?\n2,1e-6,?,?,0,0,?\n3,?,?,?,?,?,?\n"
	want, err := ReadMeasurements(tableFile(t, strings.ReplaceAll(table, "?", "")), []string{"A"})
	require.NoError(t, err)
	require.Len(t, want.Wells, 2)
	for _, word := range []string{"nan", "NaN", "-nan", "NA", "#N/A", "None"} {
		got, err := ReadMeasurements(tableFile(t, strings.ReplaceAll(table, "?", word)), []string{"A"})
		require.NoError(t, err, word)
		require.Equal(t, want.Wells, got.Wells, word)
	}
}

func TestReadMeasurementsRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"DC1,DCtwo2,x_m\n1,2,0\n":                                     `electrode "DCtwo"; did you mean "DCtwo2"?`,
		"DC1,DCtwo,x_m\n1,,0\n":                                       "the cell is empty",
		"DC1,DCtwo,x_m\n1,2,140\n":                                    "name the column x_um",
		"DC1,DCtwo,x\n1,2,0\n":                                        "no unit of length",
		"DC1,DCtwo,f1_hz\n1,2,1.2\n":                                  "f1_MHz",
		"DC1,DCtwo,f1_hz\n1,2,1e6\n1,nan,1e6\n":                       "not a finite number",
		"DC1,DCtwo,f1_hz\n1,2,1e6\n1,2,inf\n":                         "not a finite number",
		"DC1,DCtwo,f1_hz,sigma_hz\n1,2,1e6,0\n":                       "must be positive",
		"DC1,DCtwo,x_m,sigma_m\n1,2,0,50\n":                           "check its unit",
		"DC1,DCtwo,x_m\n1,2,\n":                                       "nothing was measured",
		"# ionglide measurements format 2\nDC1,DCtwo,x_m\n1,2,1e-6\n": "format 2",
	} {
		_, err := ReadMeasurements(tableFile(t, text), []string{"DC1", "DCtwo"})
		require.ErrorIs(t, err, fs.ErrInvalid, text)
		require.ErrorContains(t, err, want)
	}
}
