package input

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Error is bad input: something that the user can mend in a file or a flag.
type Error struct {
	File string // "" if none
	Line int    // from 1; 0 if none
	Key  string // TOML key, column or flag; "" if none
	Err  error
}

func (e *Error) Error() string {
	place := ""
	switch {
	case e.File != "" && e.Line > 0:
		place = fmt.Sprintf("%s:%d: ", e.File, e.Line)
	case e.File != "":
		place = e.File + ": "
	case e.Line > 0:
		place = fmt.Sprintf("line %d: ", e.Line)
	}
	if e.Key != "" {
		place += e.Key + ": "
	}
	return place + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Is makes every Error match fs.ErrInvalid, so that programs which cannot
// import this package can tell bad input from failure.
func (e *Error) Is(target error) bool { return target == fs.ErrInvalid }

// Errorf reports bad input at a line of a file; file is "" and line is 0 where
// there is none.
func Errorf(file string, line int, format string, a ...any) error {
	return &Error{File: file, Line: line, Err: fmt.Errorf(format, a...)}
}

// KeyErrorf reports a bad value of a key or a flag. If file is a TOML file that
// holds key, written as "move.from" or "electrode[3].name" (counting from 1),
// the error also gives its line.
func KeyErrorf(file, key, format string, a ...any) error {
	e := &Error{File: file, Key: key, Err: fmt.Errorf(format, a...)}
	if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() && strings.EqualFold(filepath.Ext(file), ".toml") {
		if text, err := ReadText(file); err == nil {
			lines, _ := outlineTOML(text)
			e.Line = lines.find(key)
		}
	}
	return e
}

// fileError reports a file that cannot be opened or read.
func fileError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return &Error{File: path, Err: err}
	}
	entries, _ := os.ReadDir(filepath.Dir(path))
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return Errorf(path, 0, "%w%s", fs.ErrNotExist, Suggest(filepath.Base(path), names))
}

// Suggest returns `; did you mean "x"?` for the known name nearest to name, or
// "" if none is near.
func Suggest(name string, known []string) string {
	const longest = 200 // runes; nothing longer is a slip of the fingers
	typed := []rune(strings.ToLower(name))
	if len(typed) == 0 || len(typed) > longest {
		return ""
	}
	best, bestDistance := "", 1+min(len(typed)/4, 3)+1
	for _, k := range known {
		lower := strings.ToLower(k)
		if k == name || k == "" || len(k) > longest {
			continue
		}
		distance := editDistance(typed, []rune(lower))
		if len(typed) >= 4 && len(lower) >= 4 && (strings.Contains(lower, string(typed)) || strings.Contains(string(typed), lower)) {
			distance = min(distance, 2) // "frequency" for "axial_frequency"
		}
		if distance < bestDistance && distance < max(len(typed), len(lower)) {
			best, bestDistance = k, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b []rune) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range b {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

// excerpt shortens text from a file for a message.
func excerpt(s string) string {
	const most = 40
	n := 0
	for i := range s {
		if n++; n > most {
			return s[:i] + "..."
		}
	}
	return s
}
