package input

import (
	"io/fs"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/units"
)

var sampleColumns = []string{"t_s", "N1", "N2"}

func tableOf(text string) (*Table, error) {
	return readTable("w.csv", NewTextReader(strings.NewReader(text)), sampleColumns)
}

// samples returns each row as time in seconds, N1 and N2.
func samples(text string) ([][3]float64, error) {
	table, err := tableOf(text)
	if err != nil {
		return nil, err
	}
	timeCol, toSI, err := table.Quantity("t", units.Second)
	if err != nil {
		return nil, err
	}
	rows := make([][3]float64, table.Len())
	for i := range rows {
		for j, col := range []int{timeCol, table.Column("N1"), table.Column("N2")} {
			if col < 0 {
				return nil, Errorf("", 0, "no %s in %q", sampleColumns[j], table.Header)
			}
			if rows[i][j], err = table.Float(i, col); err != nil {
				return nil, err
			}
		}
		rows[i][0] *= toSI
	}
	return rows, nil
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// saveAnyhow writes rows in a random one of the forms that ReadTable promises to read.
func saveAnyhow(t *testing.T, random *rand.Rand, rows [][3]float64) string {
	sep := pick(random, ",", ";", "\t", "|", "  ")
	decimal := "."
	if sep != "," {
		decimal = pick(random, ".", ",")
	}
	order, pad, quote := random.Perm(3), pick(random, "", " "), pick(random, "", `"`)
	trailing := pick(random, "", sep)
	line := func(cells ...string) string {
		var out []string
		for _, i := range order {
			out = append(out, pad+quote+cells[i]+quote+pad)
		}
		return strings.Join(out, sep) + trailing + "\n" + pick(random, "", "", "\n", sep+sep+"\n", "# a remark\n")
	}
	time := pick(random, "t_s", "t_us", "t_µs", "t(ns)", "t[ms]", "t/us")
	scale := map[string]float64{"t_s": 1, "t(ns)": 1e9, "t[ms]": 1e3}[time]
	if scale == 0 {
		scale = 1e6
	}
	recase := pick(random, strings.Clone, strings.ToLower, func(s string) string {
		return strings.ReplaceAll(strings.ToUpper(s), "\u039c", "µ")
	})
	text := pick(random, "", "Transport of 3 May\n", "2024\n\n", "Waveform for N1, run 5\nOperator;AB\n", "# made by hand\n", "sep="+sep+"\n")
	text += line(recase(time), recase("N1"), recase("N2"))
	format := pick(random, byte('g'), 'E', 'f')
	number := func(x float64) string {
		return strings.Replace(strconv.FormatFloat(x, format, -1, 64), ".", decimal, 1)
	}
	for _, row := range rows {
		text += line(number(row[0]*scale), number(row[1]), number(row[2]))
	}
	return encode(t, text, pick(random, encodings...), pick(random, lineEndings...))
}

func TestFormNeverChangesATable(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	for range 1500 {
		want := make([][3]float64, 1+random.IntN(8))
		for i := range want {
			want[i] = [3]float64{float64(i) * 20e-9, 5 * random.NormFloat64(), math.Round(1e4*random.NormFloat64()) / 1e3}
		}
		text := saveAnyhow(t, random, want)
		got, err := samples(text)
		require.NoError(t, err, "%q", text)
		require.Len(t, got, len(want), "%q", text)
		for i := range want {
			require.InDelta(t, want[i][0], got[i][0], 1e-22, "%q", text) // the rounding of a change of unit
			require.Equal(t, want[i][1:], got[i][1:], "%q", text)
		}
	}
}

func TestTablesFromOtherPrograms(t *testing.T) {
	for name, text := range map[string]string{
		"numpy.savetxt":        "# t_s N1 N2\n0.0e+00 1.5e+00 -1.234e+03\n",
		"numpy under a title":  "# ramp\n# t_s,N1,N2\n0,1.5,-1234\n",
		"pandas with index":    ",t_s,N1,N2\n0,0.0,1.5,-1234\n",
		"an empty column":      "t_s,,N1,N2\n0,,1.5,-1234\n",
		"quoted commas":        "t_s,N1,N2\n0,\"1,5\",-1234\n",
		"typographic minus":    "t_s,N1,N2\n0,1.5,−1234\n",
		"thousands":            "t_s,N1,N2\n0,1.5,\"-1,234.0\"\n",
		"German thousands":     "t_s;N1;N2\n0;1,5;-1.234,0\n",
		"French thousands":     "t_s;N1;N2\n0;1,5;-1\u202f234\n",
		"points in exponents":  "t_s;N1;N2\n0.0e-06;1,500;-1234,0\n",
		"three decimals":       "t_s;N1;N2\n0;1,500;-1234\n",
		"a note over lines":    "t_s,note,N1,N2\n0,\"one,\ntwo\",1.5,-1234\n",
		"remarks":              "t_s,N1,Remarks,N2\n0,1.5,see N2,-1234\n",
		"the header again":     "t_s,N1,N2\nt_s,N1,N2\n0,1.5,-1234\n",
		"a unit after a space": "t (us)\tN1\tN2\n0\t1.5\t-1234\n\x1a",
	} {
		got, err := samples(text)
		require.NoError(t, err, name)
		require.Equal(t, [][3]float64{{0, 1.5, -1234}}, got, name)
	}
}

func TestTableRefusalsNameLineAndCause(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                            "empty",
		"0,1,2\n1,1,2\n":                              "w.csv:1: no header",
		"t,N1,N2\n0,1,2\n":                            `w.csv:1: column "t": no unit of time`,
		"t_s,t_us,N1,N2\n0,0,1,2\n":                   "the same time",
		"t_s,N1,N1\n0,1,2\n":                          `two columns are named "N1"`,
		"t_s,N1,N2\n\n0,1,5,2,5\n":                    "w.csv:3: 5 cells under a header of 3; with decimal commas",
		"t_s N1 N2\n0 1\n":                            "2 cells under a header of 3",
		"t_s,N1,N2\n0,1\n":                            `w.csv:2: column "N2": the cell is empty`,
		"t_s,N1,N2\n0,NaN,1\n":                        `"NaN" is not a finite number`,
		"t_s,N1,N2\n0,1e999,1\n":                      "not a finite number",
		"t_s,N1,N2\n0,0x10,1\n":                       "not a finite number",
		"t_s,N1,N2\n0,1,2\n#REF!,1,2\n":               `w.csv:3: column "t_s": "#REF!"`,
		"t_s,N1,N2\n0,1,2\n#####,1,2\n":               "not a finite number",
		"t_s,N1,N2\n0,\"1,2\n":                        "never closed",
		"t_s,,N1,N2\n0,7,1,2\n":                       "has no name",
		"t_s\tN1\tN2\n0\t1,234\t2\n":                  "1,234 is ambiguous",
		"t_s;N1;N2\n0;1,234;0.5\n":                    "1,234 is ambiguous",
		"t_s;N1;N2\n0;1.234;0,5\n":                    "1.234 is ambiguous",
		strings.Repeat("t_s,", 5000):                  "more than the limit",
		"t_s\n" + strings.Repeat("0\n", MaxSamples+1): "limit of 1000000 samples",
	} {
		_, err := samples(text)
		require.ErrorContains(t, err, cause)
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
}

func TestRemarksAndRepeatedHeadersLoseNoRow(t *testing.T) {
	table, err := tableOf("t_s,N1,note\n0,1,first\nt_s,N1,note\n1,2\n")
	require.NoError(t, err)
	require.Equal(t, []string{"t_s", "N1"}, table.Header)
	require.Equal(t, 2, table.Len())
}

func TestPreambleSurvivesASpreadsheet(t *testing.T) {
	table, err := tableOf("# knots 0 12;;\n\"# a; b\";;\nTitle;;\n;;\nt_s;N1;N2\n0;;x\n")
	require.NoError(t, err)
	require.Equal(t, []string{"# knots 0 12", "# a; b", "Title"}, table.Preamble)
	require.Equal(t, 6, table.Line(0))
	require.True(t, table.Empty(0, 1))
	require.Equal(t, "x", table.Text(0, 2))
}

func TestColumnsAreToldApart(t *testing.T) {
	table, err := readTable("m.csv", strings.NewReader("a,F1,f1_MHz,sigma_hz,sigma_um\n"), []string{"a", "A", "F1"})
	require.NoError(t, err)
	require.Equal(t, -1, table.Column("A"), "another electrode's column")
	col, toSI, err := table.Quantity("f1", units.Hertz)
	require.Equal(t, []any{2, 1e6, nil}, []any{col, toSI, err})
	col, toSI, err = table.Quantity("sigma", units.Metre)
	require.Equal(t, []any{4, 1e-6, nil}, []any{col, toSI, err})

	table, err = readTable("m.csv", strings.NewReader("Sigma Z um,ex （kV/m）\n1,2\n"), nil)
	require.NoError(t, err)
	col, toSI, err = table.Quantity("sigma_z", units.Metre)
	require.Equal(t, []any{0, 1e-6, nil}, []any{col, toSI, err})
	col, toSI, err = table.Quantity("ex", units.VoltPerMetre)
	require.Equal(t, []any{1, 1e3, nil}, []any{col, toSI, err})
}

func FuzzReadTable(f *testing.F) {
	f.Add("Title\n,t_s,N1,N2\n0,0,\"1,5\",−2\n")
	f.Add("# t (us);N1\n1.234,5;#N/A\n")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := tableOf(text)
		if err != nil {
			return
		}
		table.Quantity("t", units.Second)
		for row := range table.Len() {
			for col := range table.Header {
				x, err := table.Float(row, col)
				require.False(t, math.IsInf(x, 0) || math.IsNaN(x))
				require.False(t, err == nil && table.Empty(row, col))
			}
		}
	})
}

// BenchmarkReadTable reads a waveform of 100,000 samples and 100 electrodes.
func BenchmarkReadTable(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 1))
	header, block := "t_s", []byte{}
	for e := range 100 {
		header += ",N" + strconv.Itoa(e)
	}
	for range 1000 {
		block = append(block, "\n1.24e-06"...)
		for range 100 {
			block = strconv.AppendFloat(append(block, ','), float64(random.IntN(1<<16))*20/(1<<16)-10, 'g', -1, 64)
		}
	}
	path := save(b, "w.csv", header+strings.Repeat(string(block), 100))
	b.SetBytes(100 * int64(len(block)))
	b.ReportAllocs()
	for b.Loop() {
		_, err := ReadTable(path, "t_s")
		require.NoError(b, err)
	}
}
