// Package gdstest writes small GDSII files for tests. Each function returns
// records as a string, and coordinates are x, y, x, y ... in nanometres.
package gdstest

import (
	"encoding/binary"
	"math"
	"strings"
)

// Record returns one record, given its type and data type as one number.
func Record(tag uint16, body string) string {
	if len(body)%2 == 1 {
		body += "\x00"
	}
	return shorts(len(body)+4, int(tag)) + body
}

func shorts(values ...int) string {
	var b []byte
	for _, v := range values {
		b = binary.BigEndian.AppendUint16(b, uint16(v))
	}
	return string(b)
}

func longs(tag uint16, values ...int) string {
	body := ""
	for _, v := range values {
		body += shorts(v>>16, v)
	}
	return Record(tag, body)
}

// real8 encodes a number that is not negative.
func real8(x float64) string {
	exponent := uint64(64)
	for ; x >= 1; x /= 16 {
		exponent++
	}
	return string(binary.BigEndian.AppendUint64(nil, exponent<<56|uint64(math.Ldexp(x, 56))))
}

func element(tag uint16, records string, xy []int) string {
	return Record(tag, "") + records + longs(0x1003, xy...) + Record(0x1100, "")
}

func layer(number int) string { return Record(0x0d02, shorts(number)) }

// Library returns a whole file, in units of 1 um with a database unit of 1 nm.
func Library(cells ...string) string {
	const units = "\x3e\x41\x89\x37\x4b\xc6\xa7\xf0\x39\x44\xb8\x2f\xa0\x9b\x5a\x54"
	return Record(0x0002, shorts(600)) + Record(0x0102, strings.Repeat("\x00", 24)) + Record(0x0206, "LIB") +
		Record(0x0305, units) + strings.Join(cells, "") + Record(0x0400, "")
}

// Cell returns a cell that holds the elements.
func Cell(name string, elements ...string) string {
	return Record(0x0502, strings.Repeat("\x00", 24)) + Record(0x0606, name) + strings.Join(elements, "") + Record(0x0700, "")
}

// Boundary returns a polygon, which it closes.
func Boundary(number int, xy ...int) string {
	return element(0x0800, layer(number)+Record(0x0e02, shorts(0)), append(xy, xy[0], xy[1]))
}

// Box returns a rectangle as a box element.
func Box(number, x0, y0, x1, y1 int) string {
	return element(0x2d00, layer(number)+Record(0x2e02, shorts(0)), []int{x0, y0, x1, y0, x1, y1, x0, y1, x0, y0})
}

// Path returns a wire; its ends are flush (0), round (1) or square (2).
func Path(number, ends, width int, xy ...int) string {
	return element(0x0900, layer(number)+Record(0x2102, shorts(ends))+longs(0x0f03, width), xy)
}

// Text returns a label.
func Text(number int, text string, x, y int) string {
	return Record(0x0c00, "") + layer(number) + longs(0x1003, x, y) + Record(0x1906, text) + Record(0x1100, "")
}

// Ref returns a reference to a cell, turned by degrees.
func Ref(cell string, x, y int, mirrored bool, magnification, degrees float64) string {
	flags := 0
	if mirrored {
		flags = 0x8000
	}
	return element(0x0a00, Record(0x1206, cell)+Record(0x1a01, shorts(flags))+Record(0x1b05, real8(magnification))+Record(0x1c05, real8(degrees)), []int{x, y})
}

// Array returns an upright array of a cell, with the pitches dx and dy.
func Array(cell string, x, y, columns, rows, dx, dy int) string {
	return element(0x0b00, Record(0x1206, cell)+Record(0x1302, shorts(columns, rows)), []int{x, y, x + columns*dx, y, x, y + rows*dy})
}
