package importer

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/npz"
	"ionglide/protocol"
)

var importDrive = electrodes.Drive{Amplitude: 100, Freq: 40e6}

// importFiles imports files given as name, content, name, content ...
func importFiles(t testing.TB, opts Options, files ...string) (*Imported, error) {
	dir := t.TempDir()
	var paths []string
	for i := 0; i < len(files); i += 2 {
		paths = append(paths, filepath.Join(dir, files[i]))
		require.NoError(t, os.WriteFile(paths[i/2], []byte(files[i+1]), 0o666))
	}
	return Import(context.Background(), paths, opts)
}

// importedKinds lists the electrodes as name:kind.
func importedKinds(im *Imported) string {
	var list []string
	for _, e := range im.Trap.Electrodes {
		list = append(list, e.Name+":"+string(e.Kind))
	}
	return strings.Join(list, " ")
}

// saddleTable returns a table over ±2 um with a column for each letter: p is
// the potential 0.01 (y² - z²), x, y and z its field in V/m, and s that field's square.
func saddleTable(header, letters string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%% Length unit,um\n%s\n", header)
	for i := range 125 {
		y, z := float64(i/5%5-2), float64(i/25-2)
		fmt.Fprintf(&b, "%d,%g,%g", i%5-2, y, z)
		for _, c := range letters {
			fmt.Fprintf(&b, ",%g", map[rune]float64{'p': 0.01 * (y*y - z*z), 'y': -2e4 * y, 'z': 2e4 * z, 's': 4e8 * (y*y + z*z)}[c])
		}
		b.WriteString("\n")
	}
	return b.String()
}

func TestImportNamesAndKinds(t *testing.T) {
	one := saddleTable("% x,y,z,es.V (V),es.normE (V/m),es.Ex (V/m),es.Ey (V/m),es.Ez (V/m)", "psxyz")
	field := saddleTable("% x,y,z,es.Ex (V/m),es.Ey (V/m),es.Ez (V/m),pseudo", "xyzs")
	all := func(columns, letters string) []string {
		return []string{"all.csv", saddleTable("x,y,z,"+columns, letters)}
	}
	for _, c := range []struct {
		files         []string
		rf, pseudo    string
		want, warning string
	}{
		{[]string{"N1.csv", one, "RF.txt", one}, "RF", "", "N1:dc RF:rf", ""},
		{[]string{"N1.csv", one, "RF.txt", field}, "rf*", "", "N1:dc RF:rf", ""},
		{[]string{"N1.csv", one, "RF.txt", field}, "*.txt", "", "N1:dc RF:rf", ""},
		{[]string{"N1.csv", one, "a_rf1.txt", one, "surf.csv", one}, "", "", "N1:dc a_rf1:rf surf:dc", "taken for rf"},
		{[]string{"N1.csv", one, "RF.txt", field}, "", "pseudo", "N1:dc RF:pseudopotential", "is the square of"},
		{[]string{"N1.csv", one, "ready.csv", one}, "", "ready", "N1:dc ready:pseudopotential", ""},
		{all("E1,E2,CompX,CompY,CompZ,GND,RF", "ppppppp"), "RF", "", "E1:dc E2:dc CompX:dc CompY:dc CompZ:dc RF:rf", "GND is left out"},
		{all("A,RF_Ex (V/m),RF_Ey (V/m),RF_Ez (V/m)", "pxyz"), "RF*", "", "A:dc RF_E:rf", ""},
		{all("A,B,RF,RF_Ex (V/m),RF_Ey (V/m),RF_Ez (V/m)", "pppxyz"), "RF*", "", "A:dc B:dc RF:rf", "has the rf as a potential"},
		{all("A,RF,RF_pond", "pps"), "RF*", "", "A:dc RF:rf", "looks like a pseudopotential"},
		{all("A,RF,U", "pps"), "RF*", "U", "U:pseudopotential A:dc", "stands for the rf"},
		{all("V (V) @ n=1,V (V) @ n=2", "pp"), "n_2", "", "n_1:dc n_2:rf", ""},
		{all("V (V) @ 1: A=1, RF=0,V (V) @ 2: A=0, RF=1", "pp"), "RF", "", "A:dc RF:rf", ""},
		{[]string{"all.csv", "% Description,\"A, RF\"\n" + saddleTable("% x,y,z,es.V (V),es2.V (V)", "pp")}, "RF", "", "A:dc RF:rf", ""},
		{all("A,B", "pp"), "", "", "A:dc B:dc", "has no rf"},
	} {
		im, err := importFiles(t, Options{RF: strings.Fields(c.rf), Pseudopotential: c.pseudo, Drive: importDrive}, c.files...)
		require.NoError(t, err, c.want)
		require.Equal(t, c.want, importedKinds(im))
		if c.warning == "" {
			require.Empty(t, im.Warnings, c.want)
		}
		require.Contains(t, strings.Join(im.Warnings, "\n"), c.warning)
	}
}

// In the saddle, ω = Q V |∂²φ| / (√2 m Ω), however the rf is given.
func TestImportedRFInEveryForm(t *testing.T) {
	ion, err := electrodes.ParseIon("40Ca+")
	require.NoError(t, err)
	want := ion.Charge * 2e10 / (math.Sqrt2 * ion.Mass * 2 * math.Pi * 40e6) / (2 * math.Pi)
	for _, c := range []struct {
		columns, letters string
		opts             Options
		scale            float64
	}{
		{"V (V)", "p", Options{LengthUnit: 1}, 1},
		{"V (mV)", "p", Options{}, 1e-3},
		{"V", "p", Options{SolvedAt: 4}, 0.25},
		{"Ex (V/m),Ey (V/m),Ez (V/m)", "xyz", Options{}, 1},
		{"Ex,Ey,Ez", "xyz", Options{FieldUnit: 10}, 10},
		{"Ex,Ey,Ez", "xyz", Options{SolvedAt: 1e6}, 1}, // in V/um
		{"Ex (V/m),Ey (V/m),Ez (V/m),pseudo", "xyzs", Options{Pseudopotential: "pseudo"}, 1},
	} {
		c.opts.Drive = electrodes.Drive{Amplitude: 1, Freq: 40e6}
		im, err := importFiles(t, c.opts, "RF.csv", saddleTable("x,y,z,"+c.columns, c.letters))
		require.NoError(t, err, c.columns)
		stations, err := Survey(im.Trap, ion, nil, 2)
		require.NoError(t, err, c.columns)
		require.Len(t, stations, 5)
		for i, s := range stations {
			require.InDeltaSlice(t, []float64{float64(i-2) * 1e-6, 0, 0}, s.Position[:], 1e-12)
			require.InEpsilonSlice(t, []float64{want * c.scale, want * c.scale}, s.Freqs[:], 1e-6, c.columns)
		}
	}
}

func TestImportReportsLaplace(t *testing.T) {
	im, err := importFiles(t, Options{}, "all.csv", saddleTable("x,y,z,good,bad", "ps"))
	require.NoError(t, err)
	require.Less(t, im.Sources[0].Quality.LaplaceWorst, 1e-6)
	require.InEpsilon(t, math.Sqrt2, im.Sources[1].Quality.Laplace, 1e-4)
	require.Equal(t, electrodes.ScalarMap, im.Trap.Electrodes[1].Field.(*electrodes.Map).Type())
	warnings := strings.Join(im.Warnings, "\n")
	require.Contains(t, warnings, "bad: the map does not obey Laplace's equation")
	require.Contains(t, warnings, "bad: the potential exceeds 1 V")
}

func TestImportRefusals(t *testing.T) {
	one, rf := saddleTable("x,y,z,V", "p"), Options{RF: []string{"RF"}, Drive: importDrive}
	shifted := strings.NewReplacer("\n-2,", "\n8,", "\n-1,", "\n9,", "\n0,", "\n10,", "\n1,", "\n11,", "\n2,", "\n12,").Replace(one)
	for _, c := range []struct {
		want  string
		opts  Options
		files []string
	}{
		{"--length-unit", rf, []string{"RF.csv", strings.Replace(one, "Length", "No", 1)}},
		{"matches none of the electrodes, which are RF1", rf, []string{"RF1.csv", one}},
		{"not a pattern", Options{RF: []string{"["}}, []string{"RF.csv", one}},
		{"--rf-amplitude", Options{RF: rf.RF}, []string{"RF.csv", one}},
		{"--rf-frequency", Options{RF: rf.RF, Drive: electrodes.Drive{Amplitude: 1}}, []string{"RF.csv", one}},
		{`a second electrode named "RF"`, rf, []string{"RF.csv", one, "RF.txt", one}},
		{"only the rf can be given by one", rf, []string{"RF.csv", one, "A.csv", saddleTable("x,y,z,Ex,Ey,Ez", "xyz")}},
		{"--field-unit", rf, []string{"RF.csv", saddleTable("x,y,z,Ex,Ey,Ez", "xyz")}},
		{"only Mag_E, Ex;", rf, []string{"RF.csv", saddleTable("x,y,z,Mag_E,Ex", "sx")}},
		{"give --pseudopotential RF_pond", Options{}, []string{"all.csv", saddleTable("x,y,z,A,B,RF_pond", "pps")}},
		{"give --pseudopotential RF_pond", Options{RF: []string{"RF*"}}, []string{"all.csv", saddleTable("x,y,z,A,RF_pond", "ps")}},
		{`did you mean "RF_pond"`, Options{Pseudopotential: "RF_pont"}, []string{"all.csv", saddleTable("x,y,z,A,B,RF_pond", "pps")}},
		{"do not add", Options{Pseudopotential: "pseudo"}, []string{"A.csv", saddleTable("x,y,z,V,pseudo", "ps"), "RF.csv", saddleTable("x,y,z,V,pseudo", "ps")}},
		{"NaN everywhere", rf, []string{"RF.csv", strings.ReplaceAll(saddleTable("x,y,z,V", "x"), ",0\n", ",NaN\n")}},
		{"check the files' units", rf, []string{"RF.csv", one, "A.csv", shifted}},
		{"no electrode is left", Options{Skip: []string{"*"}}, []string{"RF.csv", one}},
	} {
		_, err := importFiles(t, c.opts, c.files...)
		require.ErrorIs(t, err, fs.ErrInvalid, c.want)
		require.ErrorContains(t, err, c.want)
	}
}

// A sampledTrap is a trap's potentials on a grid in um, with x fastest.
type sampledTrap struct {
	axes   [3][]float64
	names  []string
	values [][]float64
}

func (s *sampledTrap) point(i int) [3]float64 {
	nx, ny := len(s.axes[0]), len(s.axes[1])
	return [3]float64{s.axes[0][i%nx], s.axes[1][i/nx%ny], s.axes[2][i/nx/ny]}
}

// sampleTrap samples on a 2 um grid of n points from the corner lo, to six digits.
func sampleTrap(t testing.TB, trap *electrodes.Trap, lo [3]float64, n [3]int) *sampledTrap {
	s := &sampledTrap{}
	for a := range n {
		for i := range n[a] {
			s.axes[a] = append(s.axes[a], lo[a]+2*float64(i))
		}
	}
	var d electrodes.Derivatives
	for _, e := range trap.Electrodes {
		values := make([]float64, n[0]*n[1]*n[2])
		for i := range values {
			if err := e.Field.DerivativesTo(&d, mat3.Scale(1e-6, s.point(i)), electrodes.Potential); err != nil {
				t.Fatal(err)
			}
			values[i], _ = strconv.ParseFloat(strconv.FormatFloat(d.Potential, 'g', 6, 64), 64)
		}
		s.names, s.values = append(s.names, e.Name), append(s.values, values)
	}
	return s
}

// write saves the samples as one npz, or as a text file for each electrode.
func (s *sampledTrap) write(t testing.TB, format string) (paths []string) {
	dir, total := t.TempDir(), len(s.values[0])
	x, y, z := s.axes[0], s.axes[1], s.axes[2]
	save := func(name string, write func(w *bufio.Writer)) {
		paths = append(paths, filepath.Join(dir, name+"."+format))
		f, err := os.Create(paths[len(paths)-1])
		require.NoError(t, err)
		w := bufio.NewWriter(f)
		write(w)
		require.NoError(t, w.Flush())
		require.NoError(t, f.Close())
	}
	if format == "npz" {
		save("all", func(w *bufio.Writer) {
			archive := npz.NewWriter(w)
			for a, name := range []string{"X", "Y", "Z"} {
				coords := make([]float64, total)
				for i := range coords {
					coords[i] = s.point(i)[a]
				}
				require.NoError(t, archive.Floats(name, []int{total}, false, coords))
			}
			for e, name := range s.names {
				require.NoError(t, archive.Floats(name, []int{total}, false, s.values[e]))
			}
			require.NoError(t, archive.Close())
		})
		return paths
	}
	var header string
	order, starts := make([]int, total), make([][]byte, total)
	for i := range order {
		switch order[i] = i; format {
		case "csv":
			p := s.point(i)
			starts[i] = fmt.Appendf(nil, "%g,%g,%g,", p[0], p[1], p[2])
		case "fld":
			order[i] = i/(len(y)*len(z)) + len(x)*(i/len(z)%len(y)+len(y)*(i%len(z)))
			p := mat3.Scale(1e-6, s.point(order[i]))
			starts[i] = fmt.Appendf(nil, "%.5e %.5e %.5e  ", p[0], p[1], p[2])
		}
	}
	switch format {
	case "csv":
		header = fmt.Sprintf("%% Dimension,3\n%% Nodes,%d\n%% Length unit,µm\n%% x,y,z,V (V)\n", total)
	case "fld":
		header = fmt.Sprintf("Grid Output Min: [%gum %gum %gum] Max: [%gum %gum %gum] Grid Size: [2um 2um 2um]\nX, Y, Z, Scalar data \"Phi\"\n",
			x[0], y[0], z[0], x[len(x)-1], y[len(y)-1], z[len(z)-1])
	case "vtk":
		header = fmt.Sprintf("# vtk DataFile Version 3.0\nmap\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS %d %d %d\nSPACING 2 2 2\nORIGIN %g %g %g\nPOINT_DATA %d\nFIELD FieldData 1\npotential 1 %[7]d double\n",
			len(x), len(y), len(z), x[0], y[0], z[0], total)
	}
	for e, name := range s.names {
		var text bytes.Buffer
		text.WriteString(header)
		for i, k := range order {
			text.Write(append(strconv.AppendFloat(append(text.AvailableBuffer(), starts[i]...), s.values[e][k], 'g', 6, 64), '\n'))
		}
		save(name, func(w *bufio.Writer) { _, _ = text.WriteTo(w) }) // Flush reports a failure
	}
	return paths
}

func TestImportedMapsGiveAColdWaveform(t *testing.T) {
	job, err := protocol.ReadJob("../../examples/linear.toml")
	require.NoError(t, err)
	samples := sampleTrap(t, job.Trap, [3]float64{-160, -8, 58}, [3]int{161, 9, 9})
	var first map[string][]float64
	for _, format := range []string{"csv", "fld", "vtk", "npz"} {
		im, err := Import(context.Background(), samples.write(t, format), Options{RF: []string{"RF"}, Drive: job.Trap.RF, LengthUnit: 1e-6})
		require.NoError(t, err)
		path := filepath.Join(t.TempDir(), "lab.toml")
		require.NoError(t, im.Trap.WriteFile(path))
		gridded := *job
		gridded.Trap, err = electrodes.ReadTrap(path)
		require.NoError(t, err)
		saved := savedMaps(t, strings.TrimSuffix(path, ".toml")+".maps.npz")
		if first != nil { // the same trap makes the same waveform
			require.Equal(t, job.Trap.Names(), gridded.Trap.Names(), format)
			for name, want := range first {
				require.True(t, floats.EqualApprox(want, saved[name], 1e-15), "%s of %s", name, format)
			}
			continue
		}
		first = saved
		transport, err := protocol.Generate(context.Background(), &gridded, protocol.Options{})
		require.NoError(t, err)
		result, err := job.DryRun(transport.Waveform)
		require.NoError(t, err)
		require.Less(t, result.Nbar, 0.01)
	}
}

// savedMaps returns the arrays in a trap's file of maps.
func savedMaps(t *testing.T, path string) map[string][]float64 {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	arrays, err := npz.Open(bytes.NewReader(content), int64(len(content)))
	require.NoError(t, err)
	maps := map[string][]float64{}
	for _, a := range arrays {
		maps[a.Name], err = a.Floats()
		require.NoError(t, err)
	}
	return maps
}

// BenchmarkImport imports 50 electrodes of a million points each.
func BenchmarkImport(b *testing.B) {
	trap, err := electrodes.ReadTrap("../../examples/five-wire.trap.toml")
	require.NoError(b, err)
	trap.Electrodes = trap.Electrodes[6:7]
	s := sampleTrap(b, trap, [3]float64{-400, -50, 20}, [3]int{400, 50, 50})
	for i := 1; i < 50; i++ {
		s.names, s.values = append(s.names, "E"+strconv.Itoa(i)), append(s.values, s.values[0])
	}
	for _, format := range []string{"npz", "vtk", "csv", "fld"} {
		b.Run(format, func(b *testing.B) {
			paths := s.write(b, format)
			for b.Loop() {
				_, err := Import(context.Background(), paths, Options{LengthUnit: 1e-6})
				require.NoError(b, err)
			}
		})
	}
}
