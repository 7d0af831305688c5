package input

import (
	"bufio"
	"errors"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
)

// ReadTable reads a table with a header, separated by commas, semicolons, tabs,
// bars or spaces. Numbers take a decimal point or comma. Titles above the
// header, # lines, empty rows and spaces around cells do not matter, and the
// header may be a # line, as numpy.savetxt writes it. A column of remarks is
// dropped, and so is an unnamed one that is empty or counts the rows.
//
// known lists names that the header may hold, which tell it from a title. A
// name with a unit, such as "t_s", also stands for its other units.
func ReadTable(path string, known ...string) (*Table, error) {
	var t *Table
	err := readLimited(path, MaxTableBytes, func(r io.Reader) (err error) {
		t, err = readTable(path, r, known)
		return err
	})
	if err != nil {
		return nil, err
	}
	return t, nil
}

type textLine struct {
	text   string
	number int
}

// A sighting is the first cell that showed some decimal mark.
type sighting struct {
	line, col int
	text      string
}

type tableReader struct {
	*Table
	scanner *bufio.Scanner
	scanned int             // lines taken from scanner
	ahead   []textLine      // lines put back after the search for the header
	names   map[string]bool // the known names and their stems, in lower case
	sep     byte
	cells   []string  // of the current row
	slab    []float64 // room for the next rows
	marks   [maybeComma + 1]sighting
}

func readTable(path string, text io.Reader, known []string) (*Table, error) {
	r := &tableReader{Table: &Table{File: path, known: known, texts: []string{""}}, scanner: bufio.NewScanner(text)}
	r.scanner.Buffer(make([]byte, 64<<10), maxLineBytes)
	r.names = map[string]bool{}
	for _, name := range known {
		stem, _ := splitUnit(name)
		r.names[strings.ToLower(name)], r.names[strings.ToLower(stem)] = true, true
	}
	err := r.readHeader()
	for err == nil {
		line, ok := r.next()
		if !ok {
			break
		}
		if !isComment(line.text) {
			err = r.readRow(line)
		}
	}
	switch scanErr := r.scanner.Err(); {
	case errors.Is(scanErr, bufio.ErrTooLong):
		return nil, Errorf(path, r.scanned+1, "the line is longer than the limit of %d MiB", maxLineBytes>>20)
	case scanErr != nil:
		return nil, scanErr
	case err != nil:
		return nil, err
	}
	if err := r.checkMarks(); err != nil {
		return nil, err
	}
	return r.Table, r.dropColumns()
}

// expects reports whether a column's name is a known one, in any case or unit.
func (r *tableReader) expects(name string) bool {
	stem, _ := splitUnit(name)
	return r.names[strings.ToLower(name)] || r.names[strings.ToLower(stem)]
}

// next returns the next line that is not blank.
func (r *tableReader) next() (textLine, bool) {
	if len(r.ahead) > 0 {
		line := r.ahead[0]
		r.ahead = r.ahead[1:]
		return line, true
	}
	for r.scanner.Scan() {
		r.scanned++
		if text := r.scanner.Text(); !blankRow(text) {
			return textLine{text, r.scanned}, true
		}
	}
	return textLine{}, false
}

// readHeader finds the header and the separator, and fills in the preamble.
func (r *tableReader) readHeader() error {
	const mostTitles, enoughRows = 200, 5
	var lines []textLine
	for titles, rows := 0, 0; titles < mostTitles && rows < enoughRows; {
		line, ok := r.next()
		if !ok {
			break
		}
		if lines = append(lines, line); len(lines) > MaxSamples {
			return Errorf(r.File, line.number, "no header in the first %d lines", MaxSamples)
		}
		if numeric(line.text) {
			rows++
		} else if !isComment(line.text) {
			titles++
		}
	}
	if len(lines) == 0 {
		return Errorf(r.File, 0, "the file is empty")
	}
	at := r.chooseHeader(lines)
	if at < 0 {
		example := ""
		if len(r.known) > 0 {
			example = ", such as " + strings.Join(r.known[:min(3, len(r.known))], ",")
		}
		return Errorf(r.File, lines[0].number, "no header: the table needs a row of column names%s", example)
	}
	r.HeaderLine, r.ahead = lines[at].number, lines[at+1:]
	for _, line := range lines[:at] {
		// A spreadsheet pads such a line to the table's width, and may quote it.
		text := strings.TrimSpace(strings.TrimRight(line.text, " \t"+string(r.sep)))
		if cells, open := splitCells(nil, text, r.sep); strings.HasPrefix(text, `"`) && !open {
			text = strings.TrimRight(strings.Join(cells, string(r.sep)), string(r.sep))
		}
		r.Preamble = append(r.Preamble, text)
	}
	if len(r.Header) > 2*MaxElectrodes {
		return Errorf(r.File, r.HeaderLine, "%d columns are more than the limit of %d", len(r.Header), 2*MaxElectrodes)
	}
	for i, name := range r.Header {
		if name != "" && slices.Contains(r.Header[:i], name) {
			return Errorf(r.File, r.HeaderLine, "two columns are named %q", excerpt(name))
		}
	}
	return nil
}

// chooseHeader returns the index of the line with the most known names, or else
// of the line above the first row of numbers, or -1. It sets Header and sep.
func (r *tableReader) chooseHeader(lines []textLine) int {
	if at := r.numberedHeader(lines); at >= 0 {
		return at
	}
	firstRow := slices.IndexFunc(lines, func(l textLine) bool {
		return numeric(l.text) && strings.ContainsAny(strings.Trim(l.text, separators), separators)
	})
	at, bestScore := -1, 0
	for i, line := range lines {
		text := line.text
		if isComment(text) {
			if i != firstRow-1 || at >= 0 {
				continue
			}
			text = strings.TrimLeft(text, " \t#")
		}
		if numeric(text) || (at >= 0 && text == lines[at].text) {
			continue
		}
		for _, sep := range []byte(separators) {
			if sep == ' ' && strings.ContainsAny(text, ";,|") {
				continue
			}
			cells := headerCells(text, sep)
			score := 0
			for _, cell := range cells {
				if r.expects(cell) {
					score += 4
				}
			}
			if i == firstRow-1 || (firstRow < 0 && i == 0) {
				score += 2
			}
			if score > 0 && len(cells) > 1 {
				score++
			}
			if score > bestScore {
				at, bestScore, r.Header, r.sep = i, score, cells, sep
			}
		}
	}
	if len(r.Header) == 1 {
		r.sep = ';' // so that a comma is a decimal mark
	}
	return at
}

// numberedHeader is chooseHeader for names that are all numbers. It takes the
// first row of numbers if its cells are known names, each once.
func (r *tableReader) numberedHeader(lines []textLine) int {
	at := slices.IndexFunc(lines, func(l textLine) bool { return numeric(l.text) })
	for i := 0; at >= 0 && i < len(separators); i++ {
		cells := headerCells(lines[at].text, separators[i])
		distinct := len(slices.Compact(slices.Sorted(slices.Values(cells))))
		if distinct == len(cells) && distinct >= len(r.known)-1 && !slices.ContainsFunc(cells, func(c string) bool { return !slices.Contains(r.known, c) }) &&
			!slices.ContainsFunc(lines[:at], func(l textLine) bool { return slices.ContainsFunc(headerCells(l.text, separators[i]), r.expects) }) {
			r.Header, r.sep = cells, separators[i]
			return at
		}
	}
	return -1
}

// headerCells splits a header and undoes output.CSVName.
func headerCells(line string, sep byte) []string {
	cells, _ := splitCells(nil, line, sep)
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	for i, cell := range cells {
		cells[i] = strings.TrimPrefix(cell, "'")
	}
	return cells
}

func (r *tableReader) readRow(line textLine) error {
	const mostLinesInCell = 100
	var open bool
	r.cells, open = splitCells(r.cells[:0], line.text, r.sep)
	for joined := 0; open; joined++ {
		more, ok := r.next()
		if !ok || joined == mostLinesInCell {
			return Errorf(r.File, line.number, "a quote is never closed")
		}
		line.text += "\n" + more.text
		r.cells, open = splitCells(r.cells[:0], line.text, r.sep)
	}
	width, cells := len(r.Header), r.cells
	for len(cells) > width && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	switch {
	case slices.Equal(cells, r.Header): // files were joined end to end
		return nil
	case len(cells) > width && r.sep == ',':
		return Errorf(r.File, line.number, "%d cells under a header of %d; with decimal commas, separate the cells with semicolons or tabs", len(cells), width)
	case len(cells) > width, len(cells) < width && r.sep == ' ':
		return Errorf(r.File, line.number, "%d cells under a header of %d", len(cells), width)
	case len(r.rows) == MaxSamples:
		return Errorf(r.File, line.number, "more rows than the limit of %d samples", MaxSamples)
	case (len(r.rows)+1)*width > MaxTableCells:
		return Errorf(r.File, line.number, "more cells than the limit of %d", MaxTableCells)
	}
	if len(r.slab) < width {
		r.slab = make([]float64, width*min(max(16, len(r.rows)), 1024))
	}
	row := r.slab[:width:width]
	r.slab = r.slab[width:]
	for col := range row {
		if col >= len(cells) || cells[col] == "" {
			row[col] = textCell(0)
			continue
		}
		x, m, ok := parseNumber(cells[col])
		if !ok {
			x = textCell(len(r.texts))
			r.texts = append(r.texts, strings.Clone(cells[col]))
		} else if r.marks[m].line == 0 {
			r.marks[m] = sighting{line.number, col, cells[col]}
		}
		row[col] = x
	}
	r.rows, r.lines = append(r.rows, row), append(r.lines, int32(line.number))
	return nil
}

// checkMarks refuses a number such as 1,234 unless the rest of the table shows
// that its mark is a decimal one.
func (r *tableReader) checkMarks() error {
	seen := func(m mark) bool { return r.marks[m].line > 0 }
	var s sighting
	switch {
	case seen(maybeComma) && !seen(comma) && (r.sep != ';' || seen(point) || seen(maybePoint)):
		s = r.marks[maybeComma]
	case seen(maybePoint) && seen(comma):
		s = r.marks[maybePoint]
	default:
		return nil
	}
	return r.columnError(s.line, s.col, errors.New(s.text+" is ambiguous: its mark may be a decimal mark or separate thousands; use one decimal mark throughout, and no thousands separators"))
}

// dropColumns removes the columns that hold no data: remarks, and those with no
// name that are empty or hold the row numbers that pandas writes.
func (r *tableReader) dropColumns() error {
	for col := len(r.Header) - 1; col >= 0; col-- {
		if r.Header[col] != "" && !r.holdsRemarks(col) {
			continue
		}
		for i, row := range r.rows {
			if r.Header[col] == "" && !r.Empty(i, col) && (col > 0 || row[0] != math.Trunc(row[0])) {
				return Errorf(r.File, r.Line(i), "column %d holds %q but has no name in the header", col+1, excerpt(r.Text(i, col)))
			}
			r.rows[i] = slices.Delete(row, col, col+1)
		}
		r.Header = slices.Delete(r.Header, col, col+1)
	}
	return nil
}

// voltsCell is a signal with its unit in the cell, which must be refused and not dropped as a remark.
var voltsCell = regexp.MustCompile(`^[-+]?[\d.,]+([eE][-+]?\d+)? ?m?V$`)

// holdsRemarks reports whether a column has text and no number, under a name
// that is not known, nor nearly so.
func (r *tableReader) holdsRemarks(col int) bool {
	text := false
	for i, row := range r.rows {
		if !math.IsNaN(row[col]) || voltsCell.MatchString(r.Text(i, col)) {
			return false
		}
		text = text || !r.Empty(i, col)
	}
	return text && !r.expects(r.Header[col]) && Suggest(r.Header[col], r.known) == ""
}
