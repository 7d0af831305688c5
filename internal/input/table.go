package input

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/units"
)

// Table is a table of named columns, read by ReadTable. Rows count from 0 and
// leave out the header, comments and empty rows. It is safe for concurrent use.
type Table struct {
	File       string
	Preamble   []string // the lines above the header that are not empty, # lines included
	Header     []string
	HeaderLine int

	known []string
	rows  [][]float64 // a cell that is no number is a NaN made by textCell
	lines []int32
	texts []string // texts[0] is the empty cell
}

// quietNaN leaves its low bits for an index into Table.texts, so that a table
// of numbers takes eight bytes a cell.
const quietNaN = 0x7ff8 << 48

func textCell(index int) float64 { return math.Float64frombits(quietNaN | uint64(index)) }

// Len returns the number of rows.
func (t *Table) Len() int { return len(t.rows) }

// Line returns the line of the file that holds row.
func (t *Table) Line(row int) int { return int(t.lines[row]) }

// Column returns the index of the column with this name, or else of the only
// one that differs from it in case alone, or else -1.
func (t *Table) Column(name string) int {
	if col := slices.Index(t.Header, name); col >= 0 {
		return col
	}
	found := -1
	for col, h := range t.Header {
		// If "a" and "A" are both known names, neither stands in for the other.
		if strings.EqualFold(h, name) && !(slices.Contains(t.known, h) && slices.Contains(t.known, name)) {
			if found >= 0 {
				return -1
			}
			found = col
		}
	}
	return found
}

// splitUnit cuts a column's name such as "t_us", "t (us)", "t [us]", "t/us" or
// "t us" into its stem and its unit.
func splitUnit(name string) (stem, unit string) {
	const joints = "_/ "
	name = wideBrackets.Replace(name)
	i := strings.LastIndexAny(name, joints)
	if strings.HasSuffix(name, ")") || strings.HasSuffix(name, "]") {
		i = strings.LastIndexAny(name, "([")
	}
	if i <= 0 {
		return name, ""
	}
	return strings.TrimRight(name[:i], joints), strings.Trim(name[i+1:], " )]")
}

// wideBrackets are what an East Asian keyboard types.
var wideBrackets = strings.NewReplacer("（", "(", "）", ")", "［", "[", "］", "]")

// Quantity finds the column named by stem and a unit of d: for "t", any of
// t_s, T_US, "t (ms)" and "t [µs]". Its values times toSI are in SI. col is -1
// if there is none. Two such columns are an error, and so is a bare "t" unless
// it was given to ReadTable as a known name.
func (t *Table) Quantity(stem string, d units.Dimension) (col int, toSI float64, err error) {
	col = -1
	for i, name := range t.Header {
		s, unit := splitUnit(name)
		if strings.EqualFold(name, stem) && !slices.Contains(t.known, name) {
			symbol, _ := units.Display(0, d)
			err = t.columnError(t.HeaderLine, i, fmt.Errorf("no unit of %s; put one in the name, such as %q", d, stem+"_"+symbol))
		}
		if unit == "" || !strings.EqualFold(s, stem) && !strings.EqualFold(strings.ReplaceAll(s, " ", "_"), stem) {
			continue
		}
		factor, unitErr := units.HeaderFactor(unit, d)
		switch {
		case errors.Is(unitErr, units.ErrAmbiguous):
			return -1, 0, t.columnError(t.HeaderLine, i, unitErr)
		case unitErr != nil: // another quantity's column, as sigma_hz is beside sigma_m
		case col >= 0:
			return -1, 0, Errorf(t.File, t.HeaderLine, "columns %q and %q give the same %s; keep one", t.Header[col], name, d)
		default:
			col, toSI = i, factor
		}
	}
	if col >= 0 {
		return col, toSI, nil
	}
	return -1, 0, err
}

// Empty reports whether a cell holds nothing.
func (t *Table) Empty(row, col int) bool { return math.Float64bits(t.rows[row][col]) == quietNaN }

// Text returns a cell as text; a number comes back in its shortest form.
func (t *Table) Text(row, col int) string {
	x := t.rows[row][col]
	if math.IsNaN(x) {
		return t.texts[math.Float64bits(x)&^quietNaN]
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// Float returns the finite number in a cell.
func (t *Table) Float(row, col int) (float64, error) {
	if x := t.rows[row][col]; !math.IsNaN(x) {
		return x, nil
	}
	if t.Empty(row, col) {
		return 0, t.columnError(t.Line(row), col, errors.New("the cell is empty"))
	}
	return 0, t.columnError(t.Line(row), col, fmt.Errorf("%q is not a finite number", excerpt(t.Text(row, col))))
}

func (t *Table) columnError(line, col int, err error) error {
	return &Error{File: t.File, Line: line, Key: fmt.Sprintf("column %q", excerpt(t.Header[col])), Err: err}
}
