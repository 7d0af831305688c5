package figure

import (
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"ionglide/electrodes"
)

// Shape is an electrode seen from above.
type Shape struct {
	Name  string
	Rings [][][2]float64 // in metres; a ring inside another is a hole
	RF    bool
}

// TrapShapes returns those electrodes of a trap that have outlines.
func TrapShapes(trap *electrodes.Trap) []Shape {
	var shapes []Shape
	for _, e := range trap.Electrodes {
		if p, ok := e.Field.(*electrodes.Polygons); ok {
			shapes = append(shapes, Shape{Name: e.Name, Rings: p.Rings(), RF: e.Kind == electrodes.RF})
		}
	}
	return shapes
}

// Mark is a named point, in metres.
type Mark struct {
	Name  string
	X, Y  float64
	Open  bool  // a ring in place of a dot
	Color Color // of the dot; zero for that of Path
}

// Layout is a trap seen from above, to scale.
type Layout struct {
	Title  string
	Shapes []Shape
	Path   Series   // the ion's, if any
	Paths  []Series // of several ions, each with a Color
	Marks  []Mark
	// Margin, if positive, narrows the view to this distance around the path and
	// the marks, or twice as much sideways. Otherwise the view holds every dc electrode.
	Margin float64
	// Overhang lets a name that does not fit its electrode cross the edge.
	Overhang bool
	// Named, if not nil, receives the names for which drawing found room.
	Named map[string]bool
}

var (
	dcFill = color.NRGBA{0xe3, 0xec, 0xf5, 0xff}
	rfFill = color.NRGBA{0xfb, 0xe5, 0xc0, 0xff}
)

func (l Layout) paths() []Series {
	l.Path.Color = pathColor
	return append([]Series{l.Path}, l.Paths...)
}

const pathColor Color = 2

// view returns the part of the plane to show.
func (l Layout) view() (x, y extent) {
	for _, path := range l.paths() {
		x.add(path.X...)
		y.add(path.Y...)
	}
	for _, m := range l.Marks {
		x.add(m.X)
		y.add(m.Y)
	}
	if l.Margin > 0 && x.filled {
		x.add(x.low-2*l.Margin, x.high+2*l.Margin)
		y.add(y.low-l.Margin, y.high+l.Margin)
		return x, y
	}
	anyDC := slices.ContainsFunc(l.Shapes, func(s Shape) bool { return !s.RF && len(s.Rings) > 0 })
	for _, s := range l.Shapes {
		for _, p := range slices.Concat(s.Rings...) {
			if !s.RF || !anyDC {
				x.add(p[0])
				y.add(p[1])
			}
		}
	}
	return x, y
}

// Figure draws the layout.
func (l Layout) Figure() Figure {
	x, y := l.view()
	xs, ys, h := toScale(&x, &y, "x", "y")
	return Figure{marginTop + h + marginBottom, func(c draw.Canvas) {
		f := frame{draw.Crop(c, marginLeft, -marginRight, marginBottom, -marginTop), xs, ys}
		outlines := make([][][]vg.Point, len(l.Shapes))
		for i, s := range l.Shapes {
			outlines[i] = f.drawShape(s)
		}
		f.drawSeries(l.paths())
		var taken []vg.Rectangle
		for _, m := range l.Marks {
			taken = append(taken, f.drawMark(m))
		}
		marks := len(taken)
		for _, path := range l.paths() {
			for i := range path.X {
				at, reach := f.point(path.X[i], path.Y[i]), vg.Point{X: 1.5, Y: 1.5}
				if n := len(taken); n == marks || math.Hypot(float64(at.X-reach.X-taken[n-1].Min.X), float64(at.Y-reach.Y-taken[n-1].Min.Y)) > 2 {
					taken = append(taken, vg.Rectangle{Min: at.Sub(reach), Max: at.Add(reach)})
				}
			}
		}
		l.drawNames(f, outlines, taken, marks)
		f.drawAxes()
		drawHeading(f.Canvas, Panel{Title: l.Title, Series: l.paths()}, c.Max.Y-marginTop/2-2)
	}}
}

// drawShape draws the part of s that is in view, and returns its rings.
func (f frame) drawShape(s Shape) [][]vg.Point {
	var rings [][]vg.Point
	for _, ring := range s.Rings {
		points := make([]vg.Point, len(ring))
		for i, p := range ring {
			points[i] = f.point(p[0], p[1])
		}
		if points = f.ClipPolygonXY(points); len(points) >= 3 {
			rings = append(rings, points)
		}
	}
	var path vg.Path
	for i, ring := range rings {
		// A hole must run against the ring around it.
		hole := len(rings) < 200 && contains(slices.Concat(rings[:i], rings[i+1:]), ring...)
		if (area(ring) < 0) != hole {
			slices.Reverse(ring)
		}
		path.Move(ring[0])
		for _, p := range ring[1:] {
			path.Line(p)
		}
		path.Close()
	}
	if len(path) > 0 {
		f.SetColor(dcFill)
		if s.RF {
			f.SetColor(rfFill)
		}
		f.Fill(path)
		f.SetLineStyle(draw.LineStyle{Color: rule, Width: 0.5})
		f.Stroke(path)
	}
	return rings
}

func area(ring []vg.Point) (twice vg.Length) {
	for i, p := range ring {
		q := ring[(i+1)%len(ring)]
		twice += p.X*q.Y - q.X*p.Y
	}
	return twice / 2
}

// contains reports whether each of the points is inside an odd number of rings.
func contains(rings [][]vg.Point, points ...vg.Point) bool {
	for _, p := range points {
		inside := false
		for _, ring := range rings {
			for i, a := range ring {
				b := ring[(i+1)%len(ring)]
				if (a.Y > p.Y) != (b.Y > p.Y) && p.X < a.X+(p.Y-a.Y)/(b.Y-a.Y)*(b.X-a.X) {
					inside = !inside
				}
			}
		}
		if !inside {
			return false
		}
	}
	return true
}

// drawMark returns the area that it covers.
func (f frame) drawMark(m Mark) vg.Rectangle {
	at := f.point(m.X, m.Y)
	style := bold(pen(tickSize, palette[1], text.XCenter))
	half := style.Width(m.Name)/2 + 2
	box := vg.Rectangle{Min: at.Add(vg.Point{X: -half, Y: 5}), Max: at.Add(vg.Point{X: half, Y: 16})}
	if m.Name != "" {
		fill(f.Canvas, color.White, box)
		write(f.Canvas, style, at.X, at.Y+10.5, m.Name)
	}
	if m.Open {
		f.DrawGlyphNoClip(draw.GlyphStyle{Color: ink, Radius: 3, Shape: draw.RingGlyph{}}, at)
	} else {
		drawDot(f.Canvas, Series{Color: cmp.Or(m.Color, pathColor)}.line(0), at)
	}
	return box
}

// drawNames names each electrode in view. Of the areas taken, the first are the marks' and the rest the path's.
func (l Layout) drawNames(f frame, outlines [][][]vg.Point, taken []vg.Rectangle, marks int) {
	written := slices.Clone(taken[:marks])
	// Inside the electrode and off the path; else across the path; else over the electrode's edge.
	named := make([]bool, len(l.Shapes))
	for attempt := range 3 {
		for i, s := range l.Shapes {
			if named[i] || attempt == 2 && !l.Overhang {
				continue
			}
			avoid := written
			if attempt == 0 {
				avoid = taken
			}
			var box vg.Rectangle
			if box, named[i] = f.drawName(s.Name, outlines[i], avoid, attempt == 2); named[i] {
				if written = append(written, box); l.Named != nil {
					l.Named[s.Name] = true
				}
			}
		}
	}
}

// namePlaces returns points inside the rings, the most central first: the middles
// of their cuts with a few lines along and across, so that a bent rail has some too.
func namePlaces(rings [][]vg.Point) (places []vg.Point) {
	shares := []float64{0.5, 0.65, 0.35, 0.75, 0.25, 0.85, 0.15, 0.93, 0.07}
	largestFirst := func(a, b []vg.Point) int { return cmp.Compare(math.Abs(float64(area(b))), math.Abs(float64(area(a)))) }
	for _, ring := range slices.SortedStableFunc(slices.Values(rings), largestFirst) {
		for k := range 2 * len(shares) {
			turn := func(p vg.Point) vg.Point { return [2]vg.Point{p, {X: p.Y, Y: p.X}}[k%2] }
			var span extent
			for _, p := range ring {
				span.add(float64(turn(p).X))
			}
			x, cuts := vg.Length(span.low+shares[k/2]*(span.high-span.low)), []vg.Length(nil)
			for i, a := range ring {
				if a, b := turn(a), turn(ring[(i+1)%len(ring)]); (a.X > x) != (b.X > x) {
					cuts = append(cuts, a.Y+(x-a.X)/(b.X-a.X)*(b.Y-a.Y))
				}
			}
			slices.Sort(cuts)
			for pair := range slices.Chunk(cuts, 2) {
				for _, share := range shares {
					places = append(places, turn(vg.Point{X: x, Y: pair[0] + vg.Length(share)*(pair[1]-pair[0])}))
				}
			}
		}
	}
	return places
}

// drawName writes a name on its electrode, as large and as near the middle as it
// fits, upright if need be. It returns the area covered, if it found room.
func (f frame) drawName(name string, rings [][]vg.Point, taken []vg.Rectangle, overhang bool) (vg.Rectangle, bool) {
	sizes, places := []vg.Length{tickSize, 7, 5.5}, namePlaces(rings)
	if overhang {
		sizes = sizes[2:]
	}
	for _, size := range sizes {
		style := pen(size, faintInk, text.XCenter)
		half := vg.Point{X: style.Width(name)/2 + 0.5, Y: 0.45 * size}
		for _, style.Rotation = range []float64{0, math.Pi / 2} {
			for _, at := range places {
				lo, hi := at.Sub(half), at.Add(half)
				fits := contains(rings, at) && (overhang || contains(rings, lo, hi, vg.Point{X: lo.X, Y: hi.Y}, vg.Point{X: hi.X, Y: lo.Y}))
				if fits && !slices.ContainsFunc(taken, overlapping(vg.Rectangle{Min: lo, Max: hi})) {
					write(f.Canvas, style, at.X, at.Y, name)
					return vg.Rectangle{Min: lo, Max: hi}, true
				}
			}
			half.X, half.Y = half.Y, half.X
		}
	}
	return vg.Rectangle{}, false
}
