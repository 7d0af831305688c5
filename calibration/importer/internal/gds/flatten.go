package gds

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	maxDepth      = 64
	maxCoordinate = 1 << 40

	flagReflect  = 0x8000
	flagAbsolute = 0x0006 // magnification or angle that ignores the parent's
)

// A Shape is the outline of a boundary, a box or a path. It has no repeated
// vertex and encloses some area.
type Shape struct {
	Layer Layer
	Ring  []Point
}

// A Label is a text at a point. Depth counts the references above it.
type Label struct {
	Layer Layer
	Text  string
	At    Point
	Depth int
}

// A Layout is a cell with every reference expanded, in the file's order.
type Layout struct {
	Shapes []Shape
	Labels []Label
}

// Cells returns the names of all cells.
func (l *Library) Cells() []string { return l.names }

// TopCells returns the cells that hold something and that no other refers to.
func (l *Library) TopCells() []string {
	used := make(map[string]bool)
	var names []string
	for _, name := range l.names {
		// KLayout keeps its own records in a cell that refers to the others.
		if strings.HasPrefix(name, "$$$CONTEXT_INFO") || len(l.cells[name]) == 0 {
			continue
		}
		names = append(names, name)
		for _, e := range l.cells[name] {
			if e.isReference() {
				used[e.text] = true
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return used[name] })
}

// Flatten expands a cell. If that would take more than limit vertices, labels
// and references, it fails before it starts.
func (l *Library) Flatten(cell string, limit int) (*Layout, error) {
	size, err := l.size(cell, make(map[string]float64), 0)
	if err != nil {
		return nil, err
	}
	if size > float64(limit) {
		return nil, fmt.Errorf("cell %q expands to %.3g vertices; the limit is %d", cell, size, limit)
	}
	var out Layout
	if err := l.expand(&out, cell, transform{a: 1, d: 1}, 0); err != nil {
		return nil, err
	}
	return &out, nil
}

// size counts what a cell expands to. Cells being counted are -1 in known.
func (l *Library) size(cell string, known map[string]float64, depth int) (float64, error) {
	elements, ok := l.cells[cell]
	switch n, seen := known[cell]; {
	case !ok:
		return 0, fmt.Errorf("cell %q is referred to but not defined", cell)
	case n < 0:
		return 0, fmt.Errorf("cell %q contains itself", cell)
	case depth > maxDepth:
		return 0, fmt.Errorf("cells are nested more than %d deep", maxDepth)
	case seen:
		return n, nil
	}
	known[cell] = -1
	total := 1.0
	for _, e := range elements {
		n := float64(len(e.xy))
		if e.isReference() {
			var err error
			if n, err = l.size(e.text, known, depth+1); err != nil {
				return 0, err
			}
		}
		total += n * float64(e.cols) * float64(e.rows)
	}
	known[cell] = total
	return total, nil
}

// A transform maps (x, y) to (a x + b y, c x + d y) + shift.
type transform struct {
	a, b, c, d float64
	shift      Point
}

func (t transform) apply(p Point) Point {
	return Point{t.a*p[0] + t.b*p[1] + t.shift[0], t.c*p[0] + t.d*p[1] + t.shift[1]}
}

// place returns t after a reference's own reflection in the x axis,
// magnification, rotation and move to origin, in that order.
func (t transform) place(e *element, origin Point) transform {
	sin, cos := math.Sincos(e.angle * math.Pi / 180)
	if math.Mod(e.angle, 90) == 0 {
		sin, cos = math.Round(sin), math.Round(cos)
	}
	a, b, c, d := e.mag*cos, -e.mag*sin, e.mag*sin, e.mag*cos
	if e.flags&flagReflect != 0 {
		b, d = -b, -d
	}
	return transform{t.a*a + t.b*c, t.a*b + t.b*d, t.c*a + t.d*c, t.c*b + t.d*d, t.apply(origin)}
}

func (l *Library) expand(out *Layout, cell string, t transform, depth int) error {
	for i := range l.cells[cell] {
		var err error
		switch e := &l.cells[cell][i]; e.kind {
		case recText:
			if text := strings.TrimSpace(e.text); text != "" {
				out.Labels = append(out.Labels, Label{e.layer, text, t.apply(e.xy[0]), depth})
			}
		case recBoundary, recBox:
			err = out.add(e.layer, e.xy, t)
		case recPath:
			err = out.add(e.layer, e.outline(), t)
		case recRef, recArray:
			err = l.repeat(out, e, t, depth)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// repeat expands every instance of a reference or an array.
func (l *Library) repeat(out *Layout, e *element, t transform, depth int) error {
	if e.flags&flagAbsolute != 0 && (t.a != 1 || t.d != 1 || t.b != 0) {
		return fmt.Errorf("a reference to %q has an absolute angle or magnification; flatten the layout first", e.text)
	}
	for n := range e.cols * e.rows {
		origin := e.xy[0]
		if e.kind == recArray {
			for k := range origin {
				origin[k] += float64(n%e.cols)*(e.xy[1][k]-e.xy[0][k])/float64(e.cols) +
					float64(n/e.cols)*(e.xy[2][k]-e.xy[0][k])/float64(e.rows)
			}
		}
		if err := l.expand(out, e.text, t.place(e, origin), depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (out *Layout) add(layer Layer, xy []Point, t transform) error {
	ring := make([]Point, len(xy))
	for i, p := range xy {
		ring[i] = t.apply(p)
		if !(math.Abs(ring[i][0])+math.Abs(ring[i][1]) < maxCoordinate) {
			return fmt.Errorf("a shape on layer %v is magnified beyond any chip", layer)
		}
	}
	ring = slices.Compact(ring)
	if n := len(ring); n > 1 && ring[0] == ring[n-1] {
		ring = ring[:n-1]
	}
	if Area(ring) > 0 {
		out.Shapes = append(out.Shapes, Shape{layer, ring})
	}
	return nil
}

// outline returns the edge of a path, with mitred corners.
func (e *element) outline() []Point {
	const round, square, custom = 1, 2, 4
	xy := slices.Compact(slices.Clone(e.xy))
	if len(xy) < 2 {
		return nil
	}
	half := e.width / 2
	var extension [2]float64
	switch e.pathType {
	case square:
		extension = [2]float64{half, half}
	case custom:
		extension = e.extension
	}
	var ring []Point
	for side := range 2 { // up the right-hand side, then the same on the way back
		var u Point // direction of the last segment
		put := func(p Point, ahead, right float64) {
			ring = append(ring, Point{p[0] + ahead*u[0] + right*u[1], p[1] + ahead*u[1] - right*u[0]})
		}
		for i, p := range xy[:len(xy)-1] {
			length := math.Hypot(xy[i+1][0]-p[0], xy[i+1][1]-p[1])
			v := Point{(xy[i+1][0] - p[0]) / length, (xy[i+1][1] - p[1]) / length}
			switch cos, sin := u[0]*v[0]+u[1]*v[1], u[0]*v[1]-u[1]*v[0]; {
			case i == 0:
				u = v
				put(p, -extension[side], half)
			case cos > -0.99:
				put(p, half*sin/(1+cos), half)
			default: // a hairpin has no mitre
				put(p, 0, half)
				put(p, 0, -half)
			}
			u = v
		}
		end := xy[len(xy)-1]
		put(end, extension[1-side], half)
		for k := 1; k < 16 && e.pathType == round; k++ {
			sin, cos := math.Sincos(float64(k) * math.Pi / 16)
			put(end, half*sin, half*cos)
		}
		slices.Reverse(xy)
	}
	return ring
}
