package fieldmap

import (
	"io"
	"math"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"ionglide/internal/npz"
)

// vtkTypes gives the kind and the size in bytes of each type of number.
var vtkTypes = map[string]struct {
	kind byte
	size int
}{
	"double": {'f', 8}, "float": {'f', 4},
	"char": {'i', 1}, "signed_char": {'i', 1}, "short": {'i', 2}, "int": {'i', 4}, "vtkidtype": {'i', 4}, "long": {'i', 8},
	"unsigned_char": {'u', 1}, "unsigned_short": {'u', 2}, "unsigned_int": {'u', 4}, "unsigned_long": {'u', 8},
	"vtktypeint32": {'i', 4}, "vtktypeint64": {'i', 8}, "vtktypeuint8": {'u', 1}, "vtktypeuint64": {'u', 8},
}

// vtkReader holds what a legacy VTK file has said so far.
type vtkReader struct {
	*scanner
	file   File
	binary bool

	dims, origin, spacing []float64
	axes, points          [3][]float64
	tuples                float64  // in each array of the current section
	section               *[]Array // nil before POINT_DATA or CELL_DATA
	cellArrays            []Array
}

// readVTK reads structured points, rectilinear grids and structured grids.
func readVTK(s *scanner) (*File, error) {
	v := &vtkReader{scanner: s}
	s.next() // the version
	s.next() // the title
	for words := v.words(); words != nil; words = v.words() {
		if err := v.keyword(strings.ToUpper(words[0]), words[1:]); err != nil {
			return nil, err
		}
	}
	if err := v.finish(); err != nil {
		return nil, err
	}
	return &v.file, nil
}

// words returns the next line that is neither empty nor metadata, or nil.
func (v *vtkReader) words() []string {
	for metadata := false; v.next(); {
		words := strings.Fields(string(v.text[:min(len(v.text), 1024)]))
		switch {
		case len(words) == 0:
			metadata = false
		case strings.EqualFold(words[0], "METADATA"):
			metadata = true
		case !metadata && words[0][0] != '#':
			return words
		}
	}
	return nil
}

// vtkArguments is the least number of words after each keyword.
var vtkArguments = map[string]int{
	"DATASET": 1, "DIMENSIONS": 3, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3, "POINT_DATA": 1, "CELL_DATA": 1,
	"X_COORDINATES": 2, "Y_COORDINATES": 2, "Z_COORDINATES": 2, "POINTS": 2,
	"SCALARS": 2, "VECTORS": 2, "NORMALS": 2, "TENSORS": 2, "FIELD": 2, "LOOKUP_TABLE": 2,
}

func (v *vtkReader) keyword(key string, args []string) (err error) {
	if len(args) < vtkArguments[key] {
		return failf(v.line, "%s needs %d values after it", key, vtkArguments[key])
	}
	switch key {
	case "ASCII", "BINARY":
		v.binary = key == "BINARY"
	case "DATASET":
		if kind := strings.ToUpper(args[0]); kind != "STRUCTURED_POINTS" && kind != "RECTILINEAR_GRID" && kind != "STRUCTURED_GRID" {
			return failf(v.line, "a data set of type %.40s is not a grid; resample it to STRUCTURED_POINTS (ParaView: Resample To Image)", kind)
		}
	case "DIMENSIONS":
		v.dims = []float64{vtkCount(args[0]), vtkCount(args[1]), vtkCount(args[2])}
		if !(min(v.dims[0], v.dims[1], v.dims[2]) >= 1) {
			return failf(v.line, "DIMENSIONS must be three positive whole numbers")
		}
	case "ORIGIN":
		v.origin, err = v.triple(args)
	case "SPACING", "ASPECT_RATIO":
		v.spacing, err = v.triple(args)
	case "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES":
		v.axes[key[0]-'X'], err = v.values(key, vtkCount(args[0]), args[1])
	case "POINTS":
		var xyz []float64
		xyz, err = v.values(key, 3*vtkCount(args[0]), args[1])
		v.points = [3][]float64(unzip(xyz, 3))
	case "POINT_DATA":
		v.tuples, v.section = vtkCount(args[0]), &v.file.Arrays
	case "CELL_DATA":
		v.tuples, v.section = vtkCount(args[0]), &v.cellArrays
	case "SCALARS":
		components := 1.0
		if len(args) > 2 {
			components = vtkCount(args[2])
		}
		v.skipTableName()
		err = v.array(args[0], components, v.tuples, args[1])
	case "VECTORS", "NORMALS":
		err = v.array(args[0], 3, v.tuples, args[1])
	case "TENSORS":
		err = v.array(args[0], 9, v.tuples, args[1])
	case "LOOKUP_TABLE":
		_, err = v.values(key, 4*vtkCount(args[1]), "unsigned_char")
	case "FIELD":
		err = v.field(vtkCount(args[1]))
	default:
		return failf(v.line, "%.40q stands where a keyword should; the file is corrupt, or an array is longer than its header says", key)
	}
	return err
}

// vtkCount returns a whole number that is not negative, or NaN.
func vtkCount(word string) float64 {
	n, err := strconv.ParseUint(word, 10, 64)
	if err != nil {
		return math.NaN()
	}
	return float64(n)
}

func (v *vtkReader) triple(args []string) ([]float64, error) {
	xyz := make([]float64, 3)
	for a := range xyz {
		var err error
		if xyz[a], err = parseSlowly([]byte(args[a])); err != nil {
			return nil, failf(v.line, "%.40q %w", args[a], err)
		}
	}
	return xyz, nil
}

// skipTableName passes the LOOKUP_TABLE line after SCALARS, which some writers leave out.
func (v *vtkReader) skipTableName() {
	ahead, _ := v.r.Peek(64) // fewer bytes at the end of the file
	if strings.HasPrefix(strings.ToUpper(strings.TrimSpace(string(ahead))), "LOOKUP_TABLE") {
		v.words()
	}
}

func (v *vtkReader) field(arrays float64) error {
	if math.IsNaN(arrays) {
		return failf(v.line, "FIELD needs a name and a number of arrays")
	}
	for ; arrays > 0; arrays-- {
		words := v.words()
		if len(words) == 1 && words[0] == "NULL_ARRAY" {
			continue
		}
		if len(words) != 4 {
			return failf(v.line, "the file is truncated or corrupt: FIELD claims %.0f more arrays", arrays)
		}
		components, tuples := vtkCount(words[1]), vtkCount(words[2])
		if strings.EqualFold(words[3], "string") && !v.binary {
			for n := components * tuples; n > 0 && v.next(); n-- {
			}
		} else if err := v.array(words[0], components, tuples, words[3]); err != nil {
			return err
		}
	}
	return nil
}

// array reads an array, and keeps it if it is a scalar or a vector on the grid.
func (v *vtkReader) array(name string, components, tuples float64, numberType string) error {
	if plain, err := url.PathUnescape(name); err == nil {
		name = plain
	}
	if v.section != nil && tuples != v.tuples {
		return failf(v.line, "array %q has %.0f values and its section has %.0f", name, tuples, v.tuples)
	}
	values, err := v.values("array "+strconv.Quote(name), components*tuples, numberType)
	switch {
	case err != nil || v.section == nil:
	case vtkTypes[strings.ToLower(numberType)].kind == 'f' && (components == 1 || components == 3):
		*v.section = append(*v.section, Array{Name: name, Components: unzip(values, int(components))})
	default:
		v.file.warnf("array %q is left out: it is not a scalar or a vector of real numbers", name)
	}
	return err
}

// values reads n numbers, as text or packed with the high byte first.
func (v *vtkReader) values(what string, n float64, numberType string) ([]float64, error) {
	t, ok := vtkTypes[strings.ToLower(numberType)]
	switch {
	case !ok:
		return nil, failf(v.line, "%s has the type %.40q, which is not read", what, numberType)
	case math.IsNaN(n):
		return nil, failf(v.line, "%s has no whole number for its size", what)
	case !v.binary:
		return v.numbers(n, what)
	case n > min(float64(v.size)/float64(t.size), MaxValues):
		return nil, failf(0, "%s claims %.0f numbers, more than the file holds", what, n)
	}
	const chunk = 4096
	values, buf := make([]float64, int(n)), make([]byte, min(chunk, int(n))*t.size)
	for done := 0; done < len(values); done += chunk {
		part := values[done:min(done+chunk, len(values))]
		if _, err := io.ReadFull(v.r, buf[:len(part)*t.size]); err != nil {
			return nil, failf(0, "the file is truncated: %s ends before its %.0f numbers", what, n)
		}
		npz.Decode(part, buf, t.kind, t.size, true)
	}
	return values, nil
}

// finish puts the arrays on the grid: those at the points, or else those at the cells' centres.
func (v *vtkReader) finish() error {
	f, cells := &v.file, 0.0
	if len(f.Arrays) == 0 {
		f.Arrays, cells = v.cellArrays, 1
	} else if len(v.cellArrays) > 0 {
		f.warnf("CELL_DATA is left out, since the file has POINT_DATA")
	}
	if v.dims == nil || len(f.Arrays) == 0 {
		return failf(0, "the file is truncated or empty: it needs DIMENSIONS and an array of values")
	}
	want := (v.dims[0] - cells) * (v.dims[1] - cells) * (v.dims[2] - cells)
	for _, a := range f.Arrays {
		if got := len(a.Components[0]); float64(got) != want || got == 0 {
			return failf(0, "DIMENSIONS claims %.0f values and array %q holds %d", want, a.Name, got)
		}
	}
	if len(v.points[0]) > 0 {
		if float64(len(v.points[0])) != want {
			return failf(0, "there are %d POINTS for arrays of %.0f values", len(v.points[0]), want)
		}
		return f.settle(v.points)
	}
	for a, axis := range v.axes {
		if axis == nil && v.origin != nil && v.spacing != nil {
			axis = evenAxis(v.origin[a], v.spacing[a], int(v.dims[a]))
		}
		if float64(len(axis)) != v.dims[a] {
			return failf(0, "the grid needs ORIGIN and SPACING, or %.0f %c_COORDINATES", v.dims[a], "XYZ"[a])
		}
		for i := 0; cells == 1 && i+1 < len(axis); i++ {
			axis[i] = (axis[i] + axis[i+1]) / 2
		}
		v.axes[a] = axis[:len(axis)-int(cells)]
	}
	return f.settleOn(v.axes, xFastest)
}

func init() {
	register(format{starts: vtkStart.Match, text: readVTK})
	register(format{
		starts: func(head []byte) bool { return vtkStart.Match(head) && vtkBinary.Match(head) },
		binary: func(r *io.SectionReader) (*File, error) { return readVTK(newScanner(r, r.Size())) },
	})
}

var (
	vtkStart  = regexp.MustCompile(`(?i)^\s*#\s*vtk`)
	vtkBinary = regexp.MustCompile(`(?i)^[^\n]*\n[^\n]*\n\s*binary`)
)
