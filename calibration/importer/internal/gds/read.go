// Package gds reads the shapes and labels of a GDSII stream file.
//
// [Read] parses a library and [Library.Flatten] expands one cell's references
// and arrays. Coordinates stay in database units throughout.
package gds

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
)

// Record types.
const (
	recHeader    = 0x00
	recUnits     = 0x03
	recEndLib    = 0x04
	recBeginCell = 0x05
	recCellName  = 0x06
	recEndCell   = 0x07
	recBoundary  = 0x08
	recPath      = 0x09
	recRef       = 0x0a
	recArray     = 0x0b
	recText      = 0x0c
	recLayer     = 0x0d
	recDatatype  = 0x0e
	recWidth     = 0x0f
	recXY        = 0x10
	recEndElem   = 0x11
	recRefName   = 0x12
	recColRow    = 0x13
	recNode      = 0x15
	recTextType  = 0x16
	recString    = 0x19
	recTransform = 0x1a
	recMag       = 0x1b
	recAngle     = 0x1c
	recPathType  = 0x21
	recBox       = 0x2d
	recBoxType   = 0x2e
	recBeginExt  = 0x30
	recEndExt    = 0x31
)

// bodyBytes is the length of the records that have only one.
var bodyBytes = map[byte]int{
	recUnits: 16, recLayer: 2, recDatatype: 2, recTextType: 2, recBoxType: 2, recWidth: 4, recColRow: 4,
	recTransform: 2, recMag: 8, recAngle: 8, recPathType: 2, recBeginExt: 4, recEndExt: 4,
}

// Magic is how every GDSII file begins.
const Magic = "\x00\x06\x00\x02"

// A Point is x and y in database units.
type Point = [2]float64

// A Layer is a layer number and a data type.
type Layer struct{ Number, Type int }

func (l Layer) String() string { return fmt.Sprintf("%d/%d", l.Number, l.Type) }

// An element is a shape, a label or a reference, as the file gives it.
type element struct {
	kind       byte
	layer      Layer
	xy         []Point
	text       string // of a label, or the name of the cell referred to
	flags      uint16
	mag, angle float64
	cols, rows int
	pathType   int
	width      float64
	extension  [2]float64
}

// A Library is a parsed file.
type Library struct {
	Unit  float64 // metres in a database unit
	names []string
	cells map[string][]element
}

// A parser holds the cell and the element that are open.
type parser struct {
	lib    Library
	inCell bool
	cell   string
	elem   *element
}

// Read parses a whole library.
func Read(r io.Reader) (*Library, error) {
	br := bufio.NewReader(r)
	p := parser{lib: Library{cells: make(map[string][]element)}}
	buf := make([]byte, math.MaxUint16)
	for offset := 0; ; {
		if _, err := io.ReadFull(br, buf[:4]); err != nil {
			return nil, fmt.Errorf("the file is truncated: it ends at byte %d, before the end of the library", offset)
		}
		size, kind := int(binary.BigEndian.Uint16(buf)), buf[2]
		if offset == 0 && kind != recHeader {
			return nil, errors.New("not a GDSII file")
		}
		if size < 4 {
			return nil, fmt.Errorf("the file is corrupt: the record at byte %d has the length %d", offset, size)
		}
		body := buf[:size-4]
		if _, err := io.ReadFull(br, body); err != nil {
			return nil, fmt.Errorf("the file is truncated: the record at byte %d claims %d bytes", offset, size)
		}
		if err := p.record(kind, body); err != nil {
			return nil, fmt.Errorf("the file is corrupt at byte %d: %w", offset, err)
		}
		if kind == recEndLib {
			return &p.lib, nil
		}
		offset += size
	}
}

func (p *parser) record(kind byte, b []byte) error {
	if want, ok := bodyBytes[kind]; ok && len(b) != want || kind == recXY && len(b)%8 != 0 {
		return fmt.Errorf("a record of type %#02x holds %d bytes", kind, len(b))
	}
	switch kind {
	case recUnits:
		p.lib.Unit = real8(b[8:])
	case recEndLib:
		if p.inCell {
			return errors.New("the library ends inside a cell")
		}
		if !(p.lib.Unit > 1e-16 && p.lib.Unit <= 1) {
			return fmt.Errorf("the database unit is %g m", p.lib.Unit)
		}
	case recBeginCell, recEndCell:
		if p.elem != nil || p.inCell == (kind == recBeginCell) {
			return errors.New("a cell begins or ends out of turn")
		}
		p.inCell, p.cell = kind == recBeginCell, ""
	case recCellName:
		p.cell = text(b)
		if _, ok := p.lib.cells[p.cell]; ok || !p.inCell {
			return fmt.Errorf("cell %q is defined twice, or out of turn", p.cell)
		}
		p.lib.cells[p.cell] = nil
		p.lib.names = append(p.lib.names, p.cell)
	case recBoundary, recPath, recRef, recArray, recText, recNode, recBox:
		if p.elem != nil || p.cell == "" {
			return errors.New("an element begins outside a cell, or inside another")
		}
		p.elem = &element{kind: kind, mag: 1, cols: 1, rows: 1}
	case recEndElem:
		if p.elem == nil {
			return errors.New("an element ends that never began")
		}
		if err := p.elem.check(); err != nil {
			return err
		}
		p.lib.cells[p.cell] = append(p.lib.cells[p.cell], *p.elem)
		p.elem = nil
	default:
		if p.elem != nil {
			p.elem.set(kind, b)
		}
	}
	return nil
}

// set stores one record of the element. Those that carry no geometry are skipped.
func (e *element) set(kind byte, b []byte) {
	short := func(i int) int { return int(binary.BigEndian.Uint16(b[i:])) }
	long := func(i int) float64 { return float64(int32(binary.BigEndian.Uint32(b[i:]))) }
	switch kind {
	case recLayer:
		e.layer.Number = short(0)
	case recDatatype, recTextType, recBoxType:
		e.layer.Type = short(0)
	case recXY: // long outlines continue in further records
		for i := 0; i < len(b); i += 8 {
			e.xy = append(e.xy, Point{long(i), long(i + 4)})
		}
	case recRefName, recString:
		e.text = text(b)
	case recColRow:
		e.cols, e.rows = short(0), short(2)
	case recTransform:
		e.flags = uint16(short(0))
	case recMag:
		e.mag = real8(b)
	case recAngle:
		e.angle = real8(b)
	case recPathType:
		e.pathType = short(0)
	case recWidth:
		e.width = math.Abs(long(0))
	case recBeginExt:
		e.extension[0] = long(0)
	case recEndExt:
		e.extension[1] = long(0)
	}
}

func (e *element) isReference() bool { return e.kind == recRef || e.kind == recArray }

func (e *element) check() error {
	switch {
	case len(e.xy) == 0:
		return errors.New("an element has no coordinates")
	case e.kind == recArray && (len(e.xy) != 3 || e.cols == 0 || e.rows == 0),
		e.kind == recRef && e.cols*e.rows != 1:
		return fmt.Errorf("a reference has %d points, %d columns and %d rows", len(e.xy), e.cols, e.rows)
	case e.isReference() && !(e.mag > 0):
		return fmt.Errorf("a reference has the magnification %g", e.mag)
	}
	return nil
}

func text(b []byte) string { return strings.TrimRight(string(b), "\x00") }

// real8 decodes a sign bit, a power of 16 in excess 64, and a 56-bit fraction.
func real8(b []byte) float64 {
	bits := binary.BigEndian.Uint64(b)
	x := math.Ldexp(float64(bits&(1<<56-1)), 4*(int(b[0]&0x7f)-64)-56)
	if b[0]&0x80 != 0 {
		return -x
	}
	return x
}
