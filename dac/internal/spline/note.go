package spline

import (
	"net/url"
	"strconv"
	"strings"
)

// Note returns the note in which a waveform carries one electrode's lines:
//
//	KEY NAME steps:a0:a1:a2:a3 steps:a0:a1:a2:a3 ...
//
// It has no comma, semicolon, tab or quote, so it survives a spreadsheet.
func Note(key, electrode string, lines []Line) string {
	note := []byte(key + " " + url.QueryEscape(electrode))
	for _, l := range lines {
		separator := byte(' ')
		for _, field := range [5]int64{int64(l.Steps), int64(l.A0), int64(l.A1), l.A2, l.A3} {
			note = strconv.AppendInt(append(note, separator), field, 10)
			separator = ':'
		}
	}
	return string(note)
}

// FromNotes returns each electrode's lines from the notes that begin with key.
// An electrode with no such note has none. ok is false if a note is malformed.
func FromNotes(key string, notes, electrodes []string) (lines [][]Line, ok bool) {
	noted := make(map[string][]string)
	for _, note := range notes {
		if fields := strings.Fields(note); len(fields) >= 2 && fields[0] == key {
			noted[fields[1]] = fields[2:]
		}
	}
	lines = make([][]Line, len(electrodes))
	for e, name := range electrodes {
		for _, text := range noted[url.QueryEscape(name)] {
			l, ok := parseLine(text)
			if !ok {
				return nil, false
			}
			lines[e] = append(lines[e], l)
		}
	}
	return lines, true
}

// parseLine reads steps:a0:a1:a2:a3.
func parseLine(text string) (l Line, ok bool) {
	var fields [5]int64
	for i, bits := range [5]int{32, 16, 32, 64, 64} {
		var field string
		var err error
		field, text, _ = strings.Cut(text, ":")
		if fields[i], err = strconv.ParseInt(field, 10, bits); err != nil {
			return Line{}, false
		}
	}
	return Line{int(fields[0]), int16(fields[1]), int32(fields[2]), fields[3], fields[4]}, text == "" && fields[0] > 0
}
