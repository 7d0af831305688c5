package fieldmap

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"ionglide/internal/npz"
)

// Every sample file holds this grid, on which the value at (x, y, z) is value's.
var axes = [3][]float64{{-1, 0, 1}, {0, 0.5, 1, 1.5}, {2, 4, 6, 8, 10}}

const points = 3 * 4 * 5

func value(p [3]float64) float64 { return p[0] + 10*p[1] + 100*p[2] + 0.25 }

// walk lists the points, with order[0] the fastest axis.
func walk(order [3]int) (list [][3]float64) {
	for n := range points {
		var p [3]float64
		for _, a := range order {
			p[a], n = axes[a][n%len(axes[a])], n/len(axes[a])
		}
		list = append(list, p)
	}
	return list
}

// rows prints x, y, z and the value of each point, as arguments 1 to 4.
func rows(format string, list [][3]float64, scale float64) string {
	var b strings.Builder
	for _, p := range list {
		fmt.Fprintf(&b, format+"%.0[5]s\n", p[0]*scale, p[1]*scale, p[2]*scale, value(p), "")
	}
	return b.String()
}

// column returns one coordinate of each point, or its value for 3.
func column(order [3]int, c int) (values []float64) {
	for _, p := range walk(order) {
		values = append(values, append(p[:], value(p))[c])
	}
	return values
}

type member struct {
	name    string
	shape   []int
	fortran bool
	values  []float64
}

func archive(text map[string][]string, members ...member) string {
	var b bytes.Buffer
	w := npz.NewWriter(&b)
	for _, m := range members {
		_ = w.Floats(m.name, m.shape, m.fortran, m.values) // a buffer cannot fail
	}
	for name, list := range text {
		_ = w.Strings(name, list)
	}
	_ = w.Close()
	return b.String()
}

func packed[T float32 | float64](values []float64) string {
	var b []byte
	for _, x := range values {
		b, _ = binary.Append(b, binary.BigEndian, T(x))
	}
	return string(b) + "\n"
}

const (
	comsolHead = "% Model,a.mph\n% Version,COMSOL 6.1\n% Date,\"Jul 5 2023, 23:03\"\n% Dimension,3\n% Nodes,60\n% Length unit,µm\n"
	fldHead    = "Grid Output Min: [-1mm 0mm 2mm] Max: [1mm 1.5mm 10mm] Grid Size: [1mm 0.5mm 2mm] "
	vtkHead    = "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 4 5\nSPACING 1 0.5 2\nORIGIN -1 0 2\nPOINT_DATA 60\n"
)

type sample struct {
	content string
	unit    float64 // that the file gives
	scale   float64 // of its coordinates
	arrays  string  // name, unit and components of each
}

func samples() map[string]sample {
	byX, byZ := walk(xFastest), walk(zFastest)
	shuffled, backwards := slices.Clone(byX), slices.Clone(byX)
	rand.New(rand.NewPCG(1, 1)).Shuffle(points, func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	slices.Reverse(backwards)
	csv := comsolHead + "% x,y,z,es.V (V)\n" + rows("%g,%g,%g,%g", shuffled, 1)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(csv, "\n", "\r\n"))
	values := rows("%[4]g", byX, 1)
	flat := func(name string, c int) member { return member{name, []int{points}, false, column(xFastest, c)} }
	cube := func(name string, c int) member {
		return member{name, []int{4, 3, 5}, false, column([3]int{2, 0, 1}, c)}
	}
	x, y, z := member{"x", []int{3}, false, axes[0]}, member{"y", []int{4}, false, axes[1]}, member{"z", []int{5}, false, axes[2]}
	var triples []float64
	for _, p := range byZ {
		triples = append(triples, p[:]...)
	}
	return map[string]sample{
		"COMSOL CSV":      {csv, 1e-6, 1, "es.V V 1"},
		"UTF-16":          {wide, 1e-6, 1, "es.V V 1"},
		"code page":       {strings.Replace(csv, "µ", "\xb5", 1), 1e-6, 1, "es.V V 1"},
		"repeated rows":   {"x,y,z,V\n" + rows("%g,%g,%g,%g", append(byZ[:9:9], byX...), 1), 0, 1, "V  1"},
		"round-off":       {strings.Replace(strings.Replace(csv, "\n1,", "\n0.99999999999999978,", 7), "\n0,", "\n-2.8E-17,", 5), 1e-6, 1, "es.V V 1"},
		"COMSOL text":     {"% Nodes:   60\n% Length unit:        mm\n% x      y      z      V (V)      es.Ex (V/m)\n" + rows("%-9g%-9g%-9g%-9g  %[4]E", byZ, 1), 1e-3, 1, "V V 1|es.Ex V/m 1"},
		"single spaces":   {"% Length unit: m\n% x y z V (mV) @ n=1 V (mV) @ n=2\n" + rows("%g %g %g %g %[4]g", byZ, 1), 1, 1, "V@n=1 mV 1|V@n=2 mV 1"},
		"sweep in CSV":    {comsolHead + "% x,y,z,V (V) @ a=1, b=0,V (V) @ a=0, b=1\n" + rows("%g,%g,%g,%g,%[4]g", byX, 1), 1e-6, 1, "V@a=1, b=0 V 1|V@a=0, b=1 V 1"},
		"decimal commas":  {"My map\n\nN1;Z [um];x (um);y_um;\n" + strings.ReplaceAll(rows("%[4]g;%[3]g;%[1]g;%[2]g;", byX, 1), ".", ","), 1e-6, 1, "N1  1"},
		"no header":       {rows("%g\t%g\t%g\t%g", backwards, 1), 0, 1, "V  1"},
		"COMSOL grid":     {comsolHead + "% Grid\n-1 0 1\n0 0.5 1 1.5\n2 4 6 8 10\n% Data\n% V (V)\n" + values + "% Data\n% W (V)\n" + values, 1e-6, 1, "V V 1|W V 1"},
		"fld in metres":   {fldHead + "\nX, Y, Z, Scalar data \"Phi\"\n" + rows("%.16e %.16e %.16e  %.16e", byZ, 1e-3), 1, 1e-3, "Phi  1"},
		"fld with a unit": {fldHead + "Unit: \"mm\"\nX, Y, Z, Scalar data \"Phi\"\n" + rows("%g %g %g %g", byZ, 1), 1e-3, 1, "Phi  1"},
		"fld, unit below": {fldHead + "\nUnit: \"um\"\n" + rows("%g %g %g %g", byZ, 1e3), 1e-6, 1e3, "Voltage  1"},
		"fld, untagged":   {fldHead + "\n" + rows("%g %g %g %g", byZ, 1), 1e-3, 1, "Voltage  1"},
		"fld, pasted":     {strings.ReplaceAll(fldHead, " ", "\u00a0") + "\n" + rows("%g %g %g %g", byZ, 1e-3), 1, 1e-3, "Voltage  1"},
		"fld of values":   {fldHead + "\nScalar data \"Phi\"\n" + rows("%[4]g", byZ, 1), 1e-3, 1, "Phi  1"},
		"fld of vectors":  {fldHead + "\nVector data \"<Ex,Ey,Ez>\"\n" + rows("%[4]g %[4]g %[4]g", byZ, 1), 1e-3, 1, "<Ex,Ey,Ez> V/m 3"},
		"VTK field":       {vtkHead + "FIELD f 2\nN%201 1 60 double\n" + values + "\nMETADATA\nINFORMATION 0\n\nfield 3 60 float\n" + rows("%[4]g %[4]g %[4]g ", byX, 1), 0, 1, "N 1  1|field  3"},
		"VTK scalars":     {vtkHead + "SCALARS a float\nLOOKUP_TABLE default\n" + values + "scalars b double 1\n" + strings.ReplaceAll(values, "\n", " ") + "\n", 0, 1, "a  1|b  1"},
		"VTK descending":  {strings.Replace(vtkHead, "SPACING 1 0.5 2\nORIGIN -1 0 2", "ORIGIN 1 1.5 10\nSPACING -1 -.5 -2", 1) + "SCALARS a float\n" + rows("%[4]g", backwards, 1), 0, 1, "a  1"},
		"VTK cells":       {"# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 4 5 6\nSPACING 1 0.5 2\nORIGIN -1.5 -0.25 1\nCELL_DATA 60\nSCALARS a float\n" + values, 0, 1, "a  1"},
		"VTK points":      {"# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_GRID\nDIMENSIONS 5 4 3\nPOINTS 60 float\n" + rows("%g %g %g", byZ, 1) + "POINT_DATA 60\nSCALARS a float\n" + rows("%[4]g", byZ, 1), 0, 1, "a  1"},
		"VTK binary": {"# vtk DataFile Version 5.1\nt\nBINARY\nDATASET RECTILINEAR_GRID\nFIELD FieldData 1\nTime 1 1 double\n" + packed[float64]([]float64{1}) +
			"DIMENSIONS 3 4 5\nX_COORDINATES 3 float\n" + packed[float32](axes[0]) + "Y_COORDINATES 4 double\n" + packed[float64](axes[1]) +
			"Z_COORDINATES 5 float\n" + packed[float32](axes[2]) + "POINT_DATA 60\nSCALARS a double\nLOOKUP_TABLE default\n" + packed[float64](column(xFastest, 3)), 0, 1, "a  1"},
		"npz flat":       {archive(nil, flat("X", 0), flat("Y", 1), flat("Z", 2), flat("N1", 3), member{"volts", nil, false, []float64{1}}), 0, 1, "N1  1"},
		"npz meshgrid":   {archive(nil, cube("x_um", 0), cube("y_um", 1), cube("z_um", 2), cube("N1", 3)), 1e-6, 1, "N1  1"},
		"npz axes":       {archive(map[string][]string{"length_unit": {"40 um"}}, x, y, z, member{"N1", []int{3, 4, 5}, false, column(zFastest, 3)}), 40e-6, 1, "N1  1"},
		"npz transposed": {archive(nil, x, y, z, member{"N1", []int{5, 4, 3}, false, column(xFastest, 3)}), 0, 1, "N1  1"},
		"npz Fortran":    {archive(nil, x, y, z, member{"E", []int{3, 4, 5, 3}, true, slices.Repeat(column(xFastest, 3), 3)}), 0, 1, "E  3"},
		"npz stacked": {archive(map[string][]string{"names": {"A", "B"}}, member{"points", []int{points, 3}, false, triples},
			member{"V", []int{2, points}, false, slices.Repeat(column(zFastest, 3), 2)}), 0, 1, "A  1|B  1"},
	}
}

func parse(content string) (*File, error) {
	return Read("map", strings.NewReader(content), int64(len(content)))
}

func TestEveryFormGivesTheSameGrid(t *testing.T) {
	for name, s := range samples() {
		f, err := parse(s.content)
		require.NoError(t, err, name)
		require.Empty(t, f.Warnings, name)
		require.InDelta(t, s.unit, f.Unit, 1e-15*s.unit, name)
		for a, axis := range axes {
			require.Len(t, f.Axes[a], len(axis), name)
			for i, x := range axis {
				require.InDelta(t, x, f.Axes[a][i]/s.scale, 1e-12, name)
			}
		}
		var arrays []string
		for _, a := range f.Arrays {
			arrays = append(arrays, fmt.Sprint(a.Name, " ", a.Unit, " ", len(a.Components)))
			for _, values := range a.Components {
				require.InDeltaSlice(t, column(xFastest, 3), values, 1e-12, name)
			}
		}
		require.Equal(t, s.arrays, strings.Join(arrays, "|"), name)
	}
}

// A cut anywhere is refused, unless what is left is a whole file in its own
// right, or only the last number is short, which draws a warning.
func TestTruncation(t *testing.T) {
	all := samples()
	for _, name := range []string{"COMSOL CSV", "COMSOL text", "fld in metres", "fld of values", "VTK cells", "VTK binary", "npz flat"} {
		content := all[name].content
		for n := len(content) - 2; n >= 0; n -= 1 + (len(content)-n)/40 {
			f, err := parse(content[:n])
			if err == nil && len(content)-n < 24 && len(f.Warnings) == 1 {
				continue
			}
			require.ErrorIs(t, err, fs.ErrInvalid, "%s cut at %d", name, n)
		}
	}
}

func TestRefusals(t *testing.T) {
	all, byX := samples(), walk(xFastest)
	edit := func(name, old, new string) string { return strings.Replace(all[name].content, old, new, 1) }
	var mesh strings.Builder
	for i := range 100 {
		x := float64(i)
		fmt.Fprintln(&mesh, math.Sin(x), math.Sin(2*x), math.Sin(3*x), 1)
	}
	x := member{"X", []int{points}, false, column(xFastest, 0)}
	y, z := member{"Y", x.shape, false, column(xFastest, 1)}, member{"Z", x.shape, false, column(xFastest, 2)}
	for _, c := range [][2]string{
		{"", "no rows of numbers"},
		{"\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00", "not a text file"},
		{"% x,y,z,V\n" + rows("%g,%g,%g,%g", byX[:3], 1), "a line cut, not a grid"},
		{"% x,y,z,V\n" + rows("%g,%g,%g,%g", byX[:12], 1), "a plane cut, not a grid"},
		{"% x,y,z,V\n" + rows("%g,%g,%g,%g", byX[:24], 1), "at least 3 along each axis"},
		{"% x,y,z,V\n" + rows("%g,%g,%g,%g", byX[1:], 1), "no point at (-1, 0, 2)"},
		{"% x,y,z,V\n" + rows("%g,%g,%g,%g", byX, 1) + "0,0,2,7\n", "(0, 0, 2) has two values"},
		{"% x,y,z,V\n0,0,0,1+2i\n", "is complex"},
		{"% x,y,z,V\n0,0,0,1\n0,0,1,1.2.3\n", `"1.2.3" is not a number`},
		{"% x,y,z,V\n0,0,0,1\nNaN,0,1,1\n", "point 2 has x = NaN"},
		{"% x,y,z\n0,0,0,1\n", "names 3 columns and the rows have 4"},
		{"x_um,y,z,V\n0,0,0,1\n", "y has no unit"},
		{"0,0,0,1,2\n", "no line names the 5 columns"},
		{mesh.String(), "not on a grid"},
		{edit("COMSOL CSV", "Dimension,3", "Dimension,2"), "2 dimensions"},
		{edit("COMSOL CSV", "Nodes,60", "Nodes,900000000"), "more than the file holds"},
		{edit("COMSOL grid", "% Grid", "% Coordinates"), "sectionwise"},
		{edit("fld in metres", "[1mm 0.5mm", "[1e-6mm 0.5mm"), "more than the file holds"},
		{edit("fld in metres", "[-1mm 0mm 2mm] Max: [1mm", "[-2mm 0mm 2mm] Max: [0mm"), "not the header's grid"},
		{edit("fld in metres", "1.5mm", "90deg"), "Cartesian"},
		{edit("fld in metres", "Scalar", "Complex"), "is complex"},
		{edit("fld in metres", "Scalar", "Vector"), "a vector 3"},
		{edit("VTK field", "3 4 5", "1000 1000 1000"), "claims 1000000000 values"},
		{strings.ReplaceAll(all["VTK field"].content, " 60", " 1000000000"), "more than the file holds"},
		{edit("VTK binary", "DATA 60", "DATA 100000000"), "more than the file holds"},
		{edit("VTK field", "STRUCTURED_POINTS", "UNSTRUCTURED_GRID"), "Resample To Image"},
		{edit("VTK field", "ORIGIN -1 0 2\n", ""), "needs ORIGIN"},
		{edit("VTK scalars", "\n199.25", ""), "ends after 59 of 60"},
		{archive(nil, x, y, member{"V", x.shape, false, x.values}), "named Z or z"},
		{archive(nil, x, y, z), "no values"},
		{archive(nil, x, y, z, member{"V", []int{59}, false, x.values[1:]}), "has the shape (59), and the grid has (60)"},
		{archive(nil, x, y, z, member{"V", []int{2, 60}, false, slices.Repeat(x.values, 2)}), "holds 2 maps"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := parse(c[0])
		runtime.ReadMemStats(&after)
		require.ErrorIs(t, err, fs.ErrInvalid, c[1])
		require.ErrorContains(t, err, c[1])
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(5<<20), c[1])
	}
}

func TestMissingValuesAreNaN(t *testing.T) {
	for _, spelling := range []string{"NaN", "Nan", "-nan(ind)", "1.#QNAN0", "Inf", ""} {
		f, err := parse(strings.Replace(samples()["COMSOL CSV"].content, ",199.25\n", ","+spelling+"\n", 1))
		require.NoError(t, err, spelling)
		require.True(t, math.IsNaN(f.Arrays[0].Components[0][0]), spelling)
		require.Equal(t, 200.25, f.Arrays[0].Components[0][1])
	}
}

func TestRoundedCoordinatesAreStraightened(t *testing.T) {
	truth := evenAxis(66.33251, 2.000003, 40)
	rounded := make([]float64, len(truth))
	for i, x := range truth {
		rounded[i] = math.Round(x*1e3) / 1e3
	}
	got := straighten(rounded)
	require.InDeltaSlice(t, truth, got, 6e-4)
	require.InDelta(t, got[1]-got[0], got[39]-got[38], 1e-12)
	require.Equal(t, []float64{0, 1, 2.1}, straighten([]float64{0, 1, 2.1}))
}

func FuzzNumber(f *testing.F) {
	for _, s := range []string{"1", "-0.0777588", "8.561891300833922E-4", "-8.0000000000000004e-04", "1e", "+.5e+22", "1.2345678901234567e-25", "12345678901234567890"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if s == "" {
			return
		}
		if got, n := parseQuickly([]byte(s), ','); n > 0 {
			want, err := strconv.ParseFloat(s[:n], 64)
			require.NoError(t, err)
			require.InDelta(t, want, got, 4e-16*math.Abs(want))
		}
	})
}

// fuzzFormat checks that a file is refused as bad input, or gives a whole grid.
func fuzzFormat(f *testing.F, belongs func(name string) bool) {
	for name, s := range samples() {
		if belongs(name) {
			f.Add(s.content)
		}
	}
	f.Fuzz(checkWhole)
}

func checkWhole(t *testing.T, content string) {
	file, err := parse(content)
	if err != nil {
		require.ErrorIs(t, err, fs.ErrInvalid)
		return
	}
	for _, axis := range file.Axes {
		require.True(t, len(axis) >= 3 && slices.IsSorted(axis))
	}
	for _, a := range file.Arrays {
		require.Contains(t, []int{1, 3}, len(a.Components))
		for _, values := range a.Components {
			require.Equal(t, len(file.Axes[0])*len(file.Axes[1])*len(file.Axes[2]), len(values))
		}
	}
}

func FuzzFLD(f *testing.F) { fuzzFormat(f, func(name string) bool { return name[:3] == "fld" }) }
func FuzzVTK(f *testing.F) { fuzzFormat(f, func(name string) bool { return name[:3] == "VTK" }) }
func FuzzTable(f *testing.F) {
	fuzzFormat(f, func(name string) bool { return !slices.Contains([]string{"fld", "VTK", "npz"}, name[:3]) })
}

// FuzzNPZ varies the names and shapes of sound arrays; package npz fuzzes their bytes.
func FuzzNPZ(f *testing.F) {
	f.Add("x 3|y 4|z 5|V 3 4 5|E 3 4 5 3", false)
	f.Add("X 60|Y 60|Z 60|V 2 60", true)
	f.Add("x 3 1 1|y 1 4 1|z 1 1 5|V 3 4 5", false)
	f.Add("points 60 3|V 60", false)
	f.Fuzz(func(t *testing.T, spec string, fortran bool) {
		var members []member
		for item := range strings.SplitSeq(spec[:min(len(spec), 200)], "|") {
			words := strings.Split(item, " ")
			m, n := member{name: words[0], fortran: fortran}, 1
			for _, word := range words[1:] {
				size, _ := strconv.ParseUint(word, 10, 6) // anything else is 0 or 63
				if n *= int(size); n > 2000 {
					return
				}
				m.shape = append(m.shape, int(size))
			}
			m.values = evenAxis(0, 1, n)
			if n == points && len(members) < 3 {
				m.values = column(xFastest, len(members))
			}
			members = append(members, m)
		}
		checkWhole(t, archive(map[string][]string{"names": {"A", "B"}}, members...))
	})
}
