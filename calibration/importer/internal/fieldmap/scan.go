package fieldmap

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// A scanner reads a file a line at a time.
type scanner struct {
	r    *bufio.Reader
	size int64 // of the file, which bounds what its headers may claim

	text         []byte // the current line, without its ending; valid until the next
	line         int
	unterminated bool  // the last line had no ending
	err          error // why there are no more lines
	again        bool  // next returns the current line once more
	long         []byte
}

func newScanner(r io.Reader, size int64) *scanner {
	return &scanner{r: bufio.NewReaderSize(r, 1<<16), size: size}
}

// next moves to the next line, and reports whether there is one.
func (s *scanner) next() bool {
	if s.again {
		s.again = false
		return true
	}
	if s.err != nil {
		return false
	}
	s.text, s.err = s.r.ReadSlice('\n')
	if s.err == bufio.ErrBufferFull {
		s.long = append(s.long[:0], s.text...)
		for s.err == bufio.ErrBufferFull {
			s.text, s.err = s.r.ReadSlice('\n')
			s.long = append(s.long, s.text...)
		}
		s.text = s.long
	}
	if s.err != nil && (s.err != io.EOF || len(s.text) == 0) {
		return false
	}
	s.line++
	s.unterminated = s.err != nil && !isBlank[s.text[len(s.text)-1]]
	s.text = bytes.TrimRight(s.text, "\r\n")
	return true
}

// preamble returns the lines that are not empty up to the first row of numbers,
// which next then returns.
func (s *scanner) preamble() ([]string, error) {
	const maxLines, maxBytes = 1000, 1 << 20
	var lines []string
	for s.next() {
		if s.again = startsWithNumber(s.text); s.again {
			return lines, nil
		}
		if len(lines) == maxLines || len(s.text) > maxBytes {
			break
		}
		if !isEmptyRow(s.text) {
			lines = append(lines, strings.TrimSpace(strings.ReplaceAll(string(s.text), "\u00a0", " ")))
		}
	}
	return nil, failf(0, "there are no rows of numbers; the formats that are read are STL, GDSII, npz, legacy VTK, Ansys .fld and tables of x, y, z and values")
}

const separators = " \t,;|\"\u00a0"

func isEmptyRow(line []byte) bool { return len(bytes.TrimLeft(line, separators)) == 0 }

// startsWithNumber tells a row of data from a title, which seldom begins with
// a number and has more than that after it.
func startsWithNumber(line []byte) bool {
	cells := bytes.FieldsFunc(line[:min(len(line), 200)], func(r rune) bool { return strings.ContainsRune(separators, r) })
	for _, cell := range cells[:min(len(cells), 2)] {
		if _, err := parseSlowly(cell); err != nil && err != errComplex {
			return false
		}
	}
	return len(cells) > 0
}

var isBlank = [256]bool{' ': true, '\t': true, '"': true, '\r': true}

// separatorOf returns the separator of a row of numbers, or 0 for runs of blanks.
func separatorOf(row []byte) byte {
	if i := bytes.IndexAny(row, ";|"); i >= 0 {
		return row[i]
	}
	cells := bytes.Fields(row)
	for _, cell := range cells {
		if n := bytes.Count(cell, []byte(",")); n > 1 || cell[0] == ',' || cell[len(cell)-1] == ',' {
			return ','
		}
	}
	return 0 // any commas are decimal commas
}

// appendRow appends the numbers of the current line. An empty cell is NaN.
func (s *scanner) appendRow(dst []float64, sep byte) ([]float64, error) {
	b, filled := s.text, false // filled: the cell before the next separator has a number
	for i := 0; i < len(b); {
		switch c := b[i]; {
		case isBlank[c]:
			i++
		case c == sep && sep != 0:
			if !filled {
				dst = append(dst, math.NaN())
			}
			i, filled = i+1, false
		default:
			x, n := parseQuickly(b[i:], sep)
			if end := i + n; n == 0 || end < len(b) && !isBlank[b[end]] && b[end] != sep {
				for n = 1; i+n < len(b) && !isBlank[b[i+n]] && b[i+n] != sep; {
					n++
				}
				var err error
				if x, err = parseSlowly(b[i : i+n]); err != nil {
					return nil, failf(s.line, "%.40q %w", b[i:i+n], err)
				}
			}
			if filled && sep != 0 {
				return nil, failf(s.line, "two numbers share a cell; the file's other rows separate them by %q", sep)
			}
			dst, i, filled = append(dst, x), i+n, true
		}
	}
	if !filled && sep != 0 {
		dst = append(dst, math.NaN())
	}
	return dst, nil
}

var powersOfTen = func() (p [23]float64) {
	for i := range p {
		p[i] = math.Pow10(i)
	}
	return p
}()

// parseQuickly reads a plain decimal number from the start of b, and returns the
// bytes that it took; 0 leaves the number to parseSlowly. The result is exact up
// to 15 digits and exponents of 22, and otherwise within two roundings.
func parseQuickly(b []byte, sep byte) (x float64, n int) {
	var mantissa uint64
	digits, exponent, point := 0, 0, false
	if b[0] == '-' || b[0] == '+' {
		n++
	}
	for ; n < len(b); n++ {
		if d := b[n] - '0'; d <= 9 {
			if mantissa >= 1e18 {
				return 0, 0
			}
			mantissa = 10*mantissa + uint64(d)
			digits++
		} else if !point && (b[n] == '.' || b[n] == ',' && sep != ',') {
			point, exponent = true, digits
		} else {
			break
		}
	}
	if point {
		exponent -= digits
	}
	if n+2 < len(b) && b[n]|0x20 == 'e' {
		sign, power := b[n+1], 0
		if n++; sign == '-' || sign == '+' {
			n++
		}
		first := n
		for ; n < len(b) && n < first+3 && b[n]-'0' <= 9; n++ {
			power = 10*power + int(b[n]-'0')
		}
		if n == first {
			return 0, 0
		}
		if sign == '-' {
			power = -power
		}
		exponent += power
	}
	switch x = float64(mantissa); {
	case digits == 0 || exponent > 22 || exponent < -44:
		return 0, 0
	case exponent >= 0:
		x *= powersOfTen[exponent]
	case exponent >= -22:
		x /= powersOfTen[-exponent]
	default:
		x = x / 1e22 / powersOfTen[-exponent-22]
	}
	if b[0] == '-' {
		x = -x
	}
	return x, n
}

var (
	errNotNumber = errors.New("is not a number")
	errComplex   = errors.New("is complex; export the real part, at the phase where the field peaks")

	noValue       = regexp.MustCompile(`(?i)^[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#(qnan|ind|inf)\w*)$`)
	complexNumber = regexp.MustCompile(`^[-+.\deE]*\d[ij]$`)
	spellings     = strings.NewReplacer(",", ".", "D", "e", "d", "e", "\u2212", "-")
)

// parseSlowly reads any other spelling of a number. Whatever a solver writes for
// "no value" is NaN.
func parseSlowly(cell []byte) (float64, error) {
	if len(cell) == 3 && bytes.EqualFold(cell, []byte("nan")) || noValue.Match(cell) {
		return math.NaN(), nil
	}
	if x, err := strconv.ParseFloat(spellings.Replace(string(bytes.TrimSpace(cell))), 64); err == nil && !bytes.ContainsAny(cell, "_xX") {
		return x, nil
	}
	if complexNumber.Match(cell) {
		return 0, errComplex
	}
	return 0, errNotNumber
}

func isComment(line []byte) bool {
	line = bytes.TrimLeft(line, " \t\"")
	return len(line) > 0 && (line[0] == '%' || line[0] == '#' && !bytes.HasPrefix(line, []byte("#N")) && !bytes.Contains(line, []byte("!")))
}

// columns reads all remaining rows, of which the file's header promises the
// given number, or 0. It returns the separator too.
func (s *scanner) columns(promised float64) (columns [][]float64, sep byte, err error) {
	var row []float64
	for s.next() {
		if b := s.text; len(b) == 0 || b[0]-'0' > 9 && b[0] != '-' && (isEmptyRow(b) || isComment(b)) {
			continue
		}
		if columns == nil {
			sep = separatorOf(s.text)
		}
		if row, err = s.appendRow(row[:0], sep); err != nil {
			return nil, 0, err
		}
		if columns == nil {
			if promised*float64(len(row)) > min(float64(s.size), MaxValues) {
				return nil, 0, failf(0, "the header claims %.0f points, more than the file holds", promised)
			}
			columns = make([][]float64, len(row))
			for c := range columns {
				columns[c] = make([]float64, 0, int(promised))
			}
		}
		if len(row) != len(columns) {
			return nil, 0, failf(s.line, "this row has %d numbers and the first has %d; the file is truncated or corrupt", len(row), len(columns))
		}
		if len(columns[0]) > MaxValues/len(columns) {
			return nil, 0, failf(s.line, "the file has more than the limit of %d numbers", MaxValues)
		}
		for c, x := range row {
			columns[c] = append(columns[c], x)
		}
	}
	if len(columns) == 0 {
		return nil, 0, failf(0, "there are no rows of numbers")
	}
	return columns, sep, nil
}

// numbers reads exactly n numbers, which end at the end of a line.
func (s *scanner) numbers(n float64, what string) ([]float64, error) {
	if n > min(float64(s.size), MaxValues) {
		return nil, failf(s.line, "%s claims %.0f numbers, more than the file holds", what, n)
	}
	values := make([]float64, 0, int(n))
	sep, known := byte(0), false
	for len(values) < int(n) {
		if !s.next() {
			return nil, failf(0, "the file is truncated: %s ends after %d of %.0f numbers", what, len(values), n)
		}
		if isEmptyRow(s.text) {
			continue
		}
		if !known {
			sep, known = separatorOf(s.text), true
		}
		more, err := s.appendRow(values, sep)
		if err != nil {
			if !startsWithNumber(s.text) {
				err = failf(s.line, "%s ends after %d of %.0f numbers", what, len(values), n)
			}
			return nil, err
		}
		values = more
	}
	if len(values) > int(n) {
		return nil, failf(s.line, "%s has more than the %.0f numbers that its header gives", what, n)
	}
	return values, nil
}
