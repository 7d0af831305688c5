package input

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"ionglide/internal/units"
)

// separators are those that a table may use; a space stands for any run of
// spaces and tabs.
const separators = "\t;,| "

// splitCells appends the trimmed and unquoted cells of a line to dst. open
// reports that the line ends inside quotes.
func splitCells(dst []string, line string, sep byte) (cells []string, open bool) {
	blank := " \t"
	if sep == '\t' {
		blank = " "
	}
	for {
		for len(line) > 0 && (line[0] == ' ' || line[0] == blank[len(blank)-1]) {
			line = line[1:]
		}
		if sep == ' ' && line == "" {
			return dst, false
		}
		quoted := ""
		if strings.HasPrefix(line, `"`) {
			end := closingQuote(line)
			if end < 0 {
				return append(dst, line), true
			}
			quoted, line = strings.ReplaceAll(line[1:end], `""`, `"`), line[end+1:]
		}
		var end int
		if sep == ' ' {
			end = strings.IndexAny(line, blank)
		} else {
			end = strings.IndexByte(line, sep)
		}
		if end < 0 {
			return append(dst, strings.TrimSpace(quoted+line)), false
		}
		dst, line = append(dst, strings.TrimSpace(quoted+line[:end])), line[end+1:]
	}
}

// closingQuote returns the index of the quote that closes s[0], or -1.
func closingQuote(s string) int {
	for i := 1; i < len(s); i++ {
		if s[i] == '"' {
			if !strings.HasPrefix(s[i+1:], `"`) {
				return i
			}
			i++
		}
	}
	return -1
}

// A mark is what a number shows of its table's decimal mark.
type mark int

const (
	noMark     mark = iota
	point           // 1.5 or 1,234.5
	comma           // 1,5 or 1.234,5
	maybePoint      // 1.234
	maybeComma      // 1,234
)

// groupedNumber matches a number with thousands separators.
var groupedNumber = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?|(?:[ '’\x{a0}\x{202f}\x{2009}]\d{3})+(?:[.,]\d*)?)$`)
})

// parseNumber reads a finite decimal number with a point or a comma.
func parseNumber(s string) (x float64, m mark, ok bool) {
	points, commas := 0, 0
	for i := range len(s) {
		switch c := s[i]; {
		case c-'0' < 10:
		case c == '.':
			points++
		case c == ',':
			commas++
		case c != '-' && c != '+' && c != 'e' && c != 'E':
			return parseTypeset(s)
		}
	}
	var err error
	switch {
	case points+commas > 1:
		return parseTypeset(s)
	case commas == 1:
		var buffer [32]byte
		b := append(buffer[:0], s...)
		b[strings.IndexByte(s, ',')] = '.'
		x, err = strconv.ParseFloat(string(b), 64)
		m = comma
	default:
		x, err = strconv.ParseFloat(s, 64)
		m = mark(points)
	}
	if m != noMark && units.Grouped(s) {
		m += maybePoint - point
	}
	return x, m, err == nil && !math.IsInf(x, 0)
}

// parseTypeset reads a number with a typographic minus or thousands separators.
func parseTypeset(s string) (float64, mark, bool) {
	if len(s) > 64 {
		return 0, noMark, false
	}
	if strings.ContainsAny(s, "\u2212\u2013") {
		return parseNumber(strings.NewReplacer("\u2212", "-", "\u2013", "-").Replace(s))
	}
	if !groupedNumber().MatchString(s) {
		return 0, noMark, false
	}
	group := []rune(strings.TrimLeft(s, "+-0123456789"))[0]
	x, m, ok := parseNumber(strings.ReplaceAll(s, string(group), ""))
	switch group {
	case ',':
		m = point
	case '.':
		m = comma
	}
	return x, m, ok
}

// numeric reports whether a line holds only numbers and separators. A cell such
// as E1 is a name, as an exponent follows a digit or a point.
func numeric(line string) bool {
	if strings.Trim(line, "0123456789.eE+-\u2212\""+separators) != "" || !strings.ContainsAny(line, "0123456789") {
		return false
	}
	for i := range len(line) {
		if line[i]|' ' == 'e' && (i == 0 || line[i-1] != '.' && line[i-1]-'0' > 9) {
			return false
		}
	}
	return true
}

// blankRow reports whether a line holds nothing but separators.
func blankRow(line string) bool { return strings.Trim(line, "\"\u00a0"+separators) == "" }

// isComment reports whether a line starts with #, other than as a spreadsheet's
// error value does: skipping that would lose a row.
func isComment(line string) bool {
	rest, found := strings.CutPrefix(strings.TrimLeft(line, " \t\""), "#")
	if !found {
		return false
	}
	first := strings.TrimRight(rest[:strings.IndexAny(rest+" ", separators)], `"`)
	if first == "N/A" || first == "NV" || first == "NAME?" || (strings.HasSuffix(first, "!") && first == strings.ToUpper(first)) {
		return false
	}
	tooNarrow := len(first) > 1 && strings.Trim(first, "#") == "" && numeric(rest[len(first):])
	return !tooNarrow
}
