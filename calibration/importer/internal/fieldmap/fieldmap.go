// Package fieldmap reads arrays sampled on a rectilinear grid from the files
// that field solvers write: COMSOL text and CSV, Ansys .fld, legacy VTK and npz.
//
// It reports what a file says, in the file's own units, and leaves the meaning
// of each array to its caller. Nothing is allocated on a header's word alone:
// every count is first checked against the size of the file.
package fieldmap

import (
	"bytes"
	"fmt"
	"io"

	"ionglide/internal/input"
)

// MaxValues is the most numbers that one file may hold.
const MaxValues = 1 << 30

// A File is the content of one file.
type File struct {
	Axes     [3][]float64 // ascending, in the file's unit of length
	Unit     float64      // that unit in metres; 0 if the file does not say
	Arrays   []Array
	Warnings []string
}

// An Array is one quantity on the grid.
type Array struct {
	Name        string
	Unit        string // as written; "" if none
	Description string // COMSOL's; "" if none
	// Components holds one slice for a scalar and three for a vector, with x
	// fastest and z slowest. NaN marks a point that has no value.
	Components [][]float64
}

func (f *File) warnf(format string, a ...any) {
	f.Warnings = append(f.Warnings, fmt.Sprintf(format, a...))
}

// failf reports bad input at a line, or at none if it is 0. Read adds the file's name.
func failf(line int, format string, a ...any) error { return input.Errorf("", line, format, a...) }

// Read parses a file of the given size, whose format it tells from the content.
func Read(name string, r io.ReaderAt, size int64) (*File, error) {
	f, err := read(r, size)
	if err != nil {
		return nil, input.InFile(name, err)
	}
	return f, nil
}

// format is a kind of file, which its own source file registers. A binary one comes before a text one.
type format struct {
	// starts reports whether a file's first kilobyte is of this format.
	starts func(head []byte) bool
	// Exactly one of the readers is set. A text format sees its head, too, decoded to UTF-8.
	binary func(r *io.SectionReader) (*File, error)
	text   func(s *scanner) (*File, error)
}

var formats []format

func register(f format) { formats = append(formats, f) }

// read takes a file that no format claims for a table.
func read(r io.ReaderAt, size int64) (*File, error) {
	const headBytes = 1024
	head, err := io.ReadAll(io.NewSectionReader(r, 0, min(size, headBytes)))
	if err != nil {
		return nil, failf(0, "%w", err)
	}
	whole := io.NewSectionReader(r, 0, size)
	text, _ := io.ReadAll(input.NewTextReader(bytes.NewReader(head))) // an error comes back from the whole file
	text = bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" "))
	parse := readTable
	for _, f := range formats {
		if f.binary != nil && f.starts(head) {
			return f.binary(whole)
		} else if f.text != nil && f.starts(text) {
			parse = f.text
		}
	}
	s := newScanner(input.NewTextReader(whole), size)
	f, err := parse(s)
	if s.err != nil && s.err != io.EOF {
		return nil, failf(0, "%w", s.err)
	}
	if err == nil && s.unterminated {
		f.warnf("the last line has no line ending; if the file was cut short, its last number is wrong")
	}
	return f, err
}
