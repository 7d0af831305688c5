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
	comsolKey = regexp.MustCompile(`(?i)^["%#\s]*(model|version|date|dimension|nodes|elements|expressions|description|length[ _]unit)"?\s*[:,;=\t][\s:]*(.*?)[\s,;]*$`)
	// A column is a name, perhaps a unit in brackets, and perhaps the case of a sweep.
	columnParts = regexp.MustCompile(`^(.*?)(?:\s+\(([^()]*)\)|\s*\[([^\[\]]*)\]|\(([mk]?V(?:/\pL+)?)\))?\s*(?:@\s*(.*))?$`)
	// A coordinate is x, y or z, perhaps with a unit, or as COMSOL names it in a data set.
	coordinateName = regexp.MustCompile(`^(?i:(?:cp[lt]\d+|grid\d*_?)?([xyz])(?:g|s|_?(?:axis|coords?|grid|vec|pos))?)(?:\s*[_/ (\[]\s*(\pL+)[)\]]?)?$`)
)

// coordinate returns the axis that a name stands for, or -1, and its unit in
// metres, or 0.
func coordinate(name string) (axis int, unit float64) {
	m := coordinateName.FindStringSubmatch(strings.Join(strings.Fields(name), ""))
	if m == nil {
		return -1, 0
	}
	if m[2] != "" {
		var err error
		if unit, err = units.HeaderFactor(m[2], units.Metre); err != nil {
			return -1, 0
		}
	}
	return strings.Index("xyz", strings.ToLower(m[1])), unit
}

// readTable reads COMSOL's spreadsheet and grid formats, and any table like the first.
func readTable(s *scanner) (*File, error) {
	preamble, err := s.preamble()
	if err != nil {
		return nil, err
	}
	f, keys := &File{}, make(map[string]string)
	var others []string
	for _, line := range preamble {
		if m := comsolKey.FindStringSubmatch(line); m != nil {
			keys[strings.ToLower(strings.ReplaceAll(m[1], "_", " "))] = strings.Trim(m[2], `"`)
		} else {
			others = append(others, uncomment(line))
		}
	}
	if d := keys["dimension"]; d == "1" || d == "2" {
		return nil, failf(0, "this export has %s dimensions, not 3. %s", d, gridAdvice)
	}
	if unit := keys["length unit"]; unit != "" {
		if f.Unit, err = units.Factor(unit, units.Metre); err != nil {
			f.warnf("the length unit %q is not understood", unit)
		}
	}
	nodes, err := strconv.ParseFloat(keys["nodes"], 64)
	if err != nil || !(nodes > 0) {
		nodes = 0
	}
	section := ""
	if len(others) > 0 {
		section = strings.ToLower(strings.TrimRight(others[len(others)-1], separators))
	}
	switch section {
	case "coordinates":
		return nil, failf(0, "this sectionwise export holds a mesh, not a grid. %s, in the Spreadsheet format", gridAdvice)
	case "grid":
		err = f.readSections(s)
	default:
		err = f.readSpreadsheet(s, others, nodes)
	}
	if err != nil {
		return nil, err
	}
	if list := splitOutside(keys["description"], ','); len(list) == len(f.Arrays) {
		for i := range list {
			f.Arrays[i].Description = list[i]
		}
	}
	return f, nil
}

// uncomment removes the mark that makes a line a comment.
func uncomment(line string) string {
	if rest, ok := strings.CutPrefix(line, `"%`); ok { // a spreadsheet has quoted the first cell
		return `"` + strings.TrimSpace(rest)
	}
	return strings.TrimSpace(strings.TrimLeft(line, "%# \t"))
}

func (f *File) readSpreadsheet(s *scanner, preamble []string, nodes float64) error {
	columns, sep, err := s.columns(nodes)
	if err != nil {
		return err
	}
	if rows := len(columns[0]); nodes > 0 && float64(rows) != nodes {
		return failf(0, "the header claims %.0f points and the file holds %d; it is truncated or corrupt", nodes, rows)
	}
	names, err := findHeader(preamble, sep, columns)
	if err != nil {
		return err
	}
	var (
		coords [3][]float64
		unit   [3]float64
	)
	for c, name := range names {
		if axis, u := coordinate(name); axis >= 0 && coords[axis] == nil {
			coords[axis], unit[axis] = columns[c], u
		} else if name != "" {
			f.Arrays = append(f.Arrays, columnArray(name, columns[c]))
		}
	}
	if err := f.unify(coords, unit); err != nil {
		return err
	}
	return f.settle(coords)
}

// unify brings coordinates, of which some name their own unit, to the file's.
func (f *File) unify(coords [3][]float64, unit [3]float64) error {
	for a, u := range unit {
		if u == 0 && f.Unit == 0 && unit != [3]float64{} {
			return failf(0, "%c has no unit, although another coordinate has one", "xyz"[a])
		}
	}
	for a, u := range unit {
		if f.Unit == 0 {
			f.Unit = u
		}
		for i := 0; u != 0 && u != f.Unit && i < len(coords[a]); i++ {
			coords[a][i] *= u / f.Unit
		}
	}
	return nil
}

func columnArray(header string, values []float64) Array {
	a := Array{Name: header, Components: [][]float64{values}}
	if m := columnParts.FindStringSubmatch(header); m != nil {
		a.Name, a.Unit = m[1], m[2]+m[3]+m[4]
		if m[5] != "" {
			a.Name += "@" + m[5]
		}
	}
	return a
}

// findHeader returns the columns' names, from the last line that names x, y and z.
func findHeader(preamble []string, sep byte, columns [][]float64) ([]string, error) {
	filled := len(columns) // separators at the ends of the rows add empty columns
	for filled > 4 && !slices.ContainsFunc(columns[filled-1], func(x float64) bool { return !math.IsNaN(x) }) {
		filled--
	}
	var near []string
	for _, line := range slices.Backward(preamble) {
		for _, names := range headerReadings(line, sep) {
			found := 0
			for _, name := range names {
				if axis, _ := coordinate(name); axis >= 0 {
					found |= 1 << axis
				}
			}
			if found == 7 && len(names) >= filled && len(names) <= len(columns) {
				return names, nil
			} else if found == 7 && near == nil {
				near = names
			}
		}
	}
	switch {
	case near != nil:
		return nil, failf(0, "the header names %d columns and the rows have %d", len(near), len(columns))
	case filled < 4:
		return nil, failf(0, "the rows have %d numbers, too few for x, y, z and a value. %s", filled, gridAdvice)
	case filled == 4 && len(preamble) == 0:
		return []string{"x", "y", "z", "V"}, nil
	}
	return nil, failf(0, "no line names the %d columns; the header needs x, y, z and a name for each of the others", filled)
}

var wideGap = regexp.MustCompile(`\s*\t\s*|\s{2,}`)

// headerReadings returns the ways in which a line may list names. COMSOL does
// not quote its names, although they hold spaces and commas.
func headerReadings(line string, sep byte) [][]string {
	var readings [][]string
	for _, s := range []byte{sep, ',', ' '} {
		if s == 0 {
			readings = append(readings, splitOutside(wideGap.ReplaceAllString(line, "\t"), '\t'))
			continue
		}
		var names []string
		for _, piece := range splitOutside(strings.ReplaceAll(line, "\t", " "), s) {
			last := len(names) - 1
			switch {
			case s == ' ' && piece == "":
			case last >= 0 && continues(names[last], piece, s):
				names[last] += strings.TrimSpace(string(s)) + " " + piece
			default:
				names = append(names, piece)
			}
		}
		readings = append(readings, names)
	}
	return readings
}

// continues reports whether a piece belongs to the name before it, as a unit or
// as part of a sweep's case.
func continues(name, piece string, sep byte) bool {
	if strings.Contains(name, "@") && !strings.Contains(piece, "@") && strings.Contains(piece, "=") {
		return true
	}
	return sep == ' ' && (strings.ContainsAny(piece[:1], "([@") || strings.HasSuffix(name, "@"))
}

// splitOutside splits at separators that are not inside quotes or brackets.
func splitOutside(line string, sep byte) []string {
	var pieces []string
	start, depth, quoted := 0, 0, false
	for i, c := range []byte(line + string(sep)) {
		switch {
		case c == sep && (depth <= 0 && !quoted || i == len(line)):
			pieces = append(pieces, strings.Trim(line[start:i], " \u00a0\""))
			start = i + 1
		case c == '"':
			quoted = !quoted
		case c == '(' || c == '[':
			depth++
		case c == ')' || c == ']':
			depth--
		}
	}
	return pieces
}

// readSections reads COMSOL's grid format: a line for each axis, then a section
// for each expression, with x fastest.
func (f *File) readSections(s *scanner) error {
	var axes [3][]float64
	points := 1.0
	for a := range axes {
		if !s.next() || !startsWithNumber(s.text) {
			return failf(s.line, "the grid has %d axes, not 3. %s", a, gridAdvice)
		}
		var err error
		if axes[a], err = s.appendRow(nil, separatorOf(s.text)); err != nil {
			return err
		}
		points *= float64(len(axes[a]))
	}
	for s.next() {
		if isEmptyRow(s.text) {
			continue
		}
		s.again = true
		titles, err := s.preamble()
		if err != nil {
			return err
		}
		if len(titles) == 0 {
			return failf(s.line, "there are more values than the grid has points")
		}
		name := strings.Trim(uncomment(titles[len(titles)-1]), separators)
		if inner, ok := strings.CutPrefix(name, "Data ("); ok {
			name = strings.TrimSuffix(inner, ")")
		}
		values, err := s.numbers(points, strconv.Quote(name))
		if err != nil {
			return err
		}
		f.Arrays = append(f.Arrays, columnArray(name, values))
	}
	if len(f.Arrays) == 0 {
		return failf(0, "the file is truncated: it has a grid and no data")
	}
	return f.settleOn(axes, xFastest)
}
