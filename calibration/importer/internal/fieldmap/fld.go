package fieldmap

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/units"
)

var (
	fldBox    = regexp.MustCompile(`(?i)min:\s*\[([^\]]*)\]\s*max:\s*\[([^\]]*)\]\s*grid size:\s*\[([^\]]*)\]`)
	fldUnit   = regexp.MustCompile(`(?i)\bunits?:\s*"*(\pL+)`)
	fldData   = regexp.MustCompile(`(?i)(complex\s*)?(scalar|vector)?\s*data\s*"+([^"]*)"`)
	fldLength = regexp.MustCompile(`([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\pL*)`)
)

// fldGrid is the grid that an Ansys header promises.
type fldGrid struct {
	lo, hi, step [3]float64
	unit         float64 // of those, in metres; 0 if the header gives bare numbers
}

// count returns the points along an axis that lie within the bounds, and
// whether the last of them is on the upper bound.
func (g *fldGrid) count(a int) (n float64, exact bool) {
	if g.step[a] == 0 {
		return 1, true
	}
	steps := (g.hi[a] - g.lo[a]) / g.step[a]
	n = math.Floor(steps + 0.01)
	return n + 1, steps-n < 0.01
}

func parseFLDGrid(header string) (*fldGrid, error) {
	box := fldBox.FindStringSubmatch(header)
	if box == nil {
		if strings.Contains(strings.ToLower(header), "grid output") {
			return nil, failf(1, "the header is corrupt: it needs Min, Max and Grid Size")
		}
		return nil, nil
	}
	g, bare := &fldGrid{}, false
	for i, dst := range []*[3]float64{&g.lo, &g.hi, &g.step} {
		lengths := fldLength.FindAllStringSubmatch(box[i+1], -1)
		if len(lengths) != 3 {
			return nil, failf(1, "[%s] is not three lengths", box[i+1])
		}
		for a, m := range lengths {
			dst[a], _ = strconv.ParseFloat(m[1], 64) // out of range: refused below
			if m[2] == "" {
				bare = bare || dst[a] != 0
				continue
			}
			unit, err := units.Factor(m[2], units.Metre)
			if err != nil {
				return nil, failf(1, "%q is not a length; export on a Cartesian grid", m[0])
			}
			if g.unit == 0 {
				g.unit = unit
			}
			dst[a] *= unit / g.unit
		}
	}
	if bare && g.unit != 0 {
		return nil, failf(1, "some lengths in the header have a unit and some have none")
	}
	for a := range 3 {
		if n, _ := g.count(a); !(n >= 1 && n <= MaxValues) {
			return nil, failf(1, "the header claims %g points along %c", n, "xyz"[a])
		}
	}
	return g, nil
}

// readFLD reads the "export on a grid" of Ansys Maxwell, HFSS and Q3D.
func readFLD(s *scanner) (*File, error) {
	preamble, err := s.preamble()
	if err != nil {
		return nil, err
	}
	header := strings.Join(preamble, " ")
	g, err := parseFLDGrid(header)
	if err != nil {
		return nil, err
	}
	f, array, promised := &File{}, Array{Name: "Voltage"}, 0.0
	if m := fldUnit.FindStringSubmatch(header); m != nil {
		if f.Unit, err = units.Factor(m[1], units.Metre); err != nil {
			return nil, failf(1, "%w", err)
		}
	}
	if g != nil {
		promised = 1
		for a := range 3 {
			n, _ := g.count(a)
			promised *= n
		}
	}
	m := fldData.FindStringSubmatch(header)
	if m != nil && m[1] != "" {
		return nil, failf(0, "%q %w", m[3], errComplex)
	}
	columns, _, err := s.columns(promised)
	if err != nil {
		return nil, err
	}
	components := len(columns)
	if components > 3 {
		components -= 3
	}
	if m != nil {
		array.Name = m[3]
	}
	if components != 1 && components != 3 || m != nil && m[2] != "" && strings.EqualFold(m[2], "vector") != (components == 3) {
		return nil, failf(0, "the rows have %d numbers; a scalar has 1 and a vector 3, after x, y and z or alone", len(columns))
	}
	array.Components = slices.Clone(columns[len(columns)-components:]) // a part would keep the coordinates in memory
	if components == 3 {
		array.Unit = "V/m" // the calculator works in SI, whatever the coordinates are in
	}
	f.Arrays = []Array{array}

	rows := float64(len(columns[0]))
	switch located := len(columns) > components; {
	case rows < promised || !located && g != nil && rows != promised:
		err = failf(0, "the header claims %.0f points and the file holds %.0f; it is truncated or corrupt", promised, rows)
	case located:
		if err = f.settle([3][]float64(columns)); err == nil && g != nil {
			err = f.matchFLDGrid(g)
		}
	case g == nil:
		err = failf(0, "the file has neither coordinates nor a Grid Output header")
	default:
		var axes [3][]float64
		for a := range axes {
			n, _ := g.count(a)
			axes[a] = evenAxis(g.lo[a], g.step[a], int(n))
		}
		if g.unit != 0 {
			f.Unit = g.unit
		}
		err = f.settleOn(axes, zFastest)
	}
	return f, err
}

// matchFLDGrid checks the rows' grid against the header's, which settles the
// rows' unit: the one that the header names for them, metres, or its own.
func (f *File) matchFLDGrid(g *fldGrid) error {
	matches := func(scale float64) bool {
		for a, axis := range f.Axes {
			n, exact := g.count(a)
			got := float64(len(axis))
			last, tolerance := g.lo[a]+(got-1)*g.step[a], 0.05*math.Abs(g.step[a])
			if got != n && (exact || got != n+1) ||
				math.Abs(axis[0]*scale-min(g.lo[a], last)) > tolerance || math.Abs(axis[len(axis)-1]*scale-max(g.lo[a], last)) > tolerance {
				return false
			}
		}
		return true
	}
	if g.unit == 0 && matches(1) {
		return nil
	}
	for _, unit := range []float64{f.Unit, 1, g.unit} {
		if unit != 0 && g.unit != 0 && matches(unit/g.unit) {
			f.Unit = unit
			return nil
		}
	}
	x := f.Axes[0]
	return failf(0, "the rows fill a grid of %d x %d x %d with x from %.6g to %.6g, which is not the header's grid in any of its units",
		len(x), len(f.Axes[1]), len(f.Axes[2]), x[0], x[len(x)-1])
}

func init() { register(format{starts: fldStart.Match, text: readFLD}) }

var fldStart = regexp.MustCompile(`(?i)grid output\s+min|(scalar|vector|complex) data\s+"`)
