package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Style is how a series is drawn.
type Style int

// The styles of a series.
const (
	Solid  Style = iota
	Dashed       // a plan, a limit or a reference
	Steps        // each value held until the next, in a light tint
	Dots
)

// Color is an index into the palette, from 1. Zero gives a series the colour of
// its place in the panel.
type Color int

// Black is for a total or a limit.
const Black Color = 7

// CSS returns a colour other than zero as a style sheet writes it.
func (c Color) CSS() string {
	ink := palette[(int(c)-1)%len(palette)]
	return fmt.Sprintf("#%02x%02x%02x", ink.R, ink.G, ink.B)
}

// Series is one curve. X and Y have the same length.
type Series struct {
	Name  string // for the legend; "" leaves it out
	X, Y  []float64
	Style Style
	Color Color
}

// Panel is one pair of axes.
type Panel struct {
	Title  string
	Note   string // beside the title of one of Multiples, if there is room
	X, Y   Axis
	Series []Series
}

func extents(panels ...Panel) (x, y extent) {
	for _, p := range panels {
		for _, s := range p.Series {
			x.add(s.X...)
			y.add(s.Y...)
		}
	}
	return x, y
}

// Lines arranges panels in rows of the given number of columns, each panel with
// its own axes and legend.
func Lines(columns int, panels ...Panel) Figure {
	var rows []Figure
	cell := width / vg.Length(columns)
	for row := range slices.Chunk(panels, columns) {
		legendRows := 1
		for _, p := range row {
			_, n := placeLegend(p, cell-marginLeft-marginRight)
			legendRows = max(legendRows, n)
		}
		top := marginTop + vg.Length(legendRows-1)*legendPitch
		rows = append(rows, Figure{top + 150 + marginBottom, func(c draw.Canvas) {
			for i, p := range row {
				left := vg.Length(i) * cell
				x, y := extents(p)
				f := frame{draw.Crop(c, left+marginLeft, left+cell-width-marginRight, marginBottom, -top), p.X.fit(x, 0), p.Y.fit(y, 0.05)}
				f.drawGrid()
				f.drawSeries(p.Series)
				f.drawAxes()
				drawHeading(f.Canvas, p, c.Max.Y-marginTop/2-2)
			}
		}})
	}
	return Stack(rows...)
}

// Multiples draws many small panels on common scales, each under its title:
// the way to show dozens of electrodes. The axes and the legend are those of
// the first panel.
func Multiples(title string, panels ...Panel) Figure {
	if len(panels) == 0 {
		return Stack()
	}
	const gap, titleRoom = 9, 16
	columns := min(len(panels), 6, max(3, int(math.Ceil(math.Sqrt(1.2*float64(len(panels)))))))
	rows := (len(panels) + columns - 1) / columns
	cell := vg.Point{X: (width - marginLeft - marginRight + gap) / vg.Length(columns), Y: titleRoom + max(60, 170/vg.Length(rows))}
	x, y := extents(panels...)
	xs, ys := panels[0].X.fit(x, 0), panels[0].Y.fit(y, 0.08)
	return Figure{marginTop + vg.Length(rows)*cell.Y + marginBottom, func(c draw.Canvas) {
		all := frame{draw.Crop(c, marginLeft, -marginRight, marginBottom, -marginTop), xs, ys}
		all.drawLabels()
		drawHeading(all.Canvas, Panel{Title: title, Series: panels[0].Series}, c.Max.Y-marginTop/2-2)
		for i, p := range panels {
			f := all
			f.Min = vg.Point{X: all.Min.X + vg.Length(i%columns)*cell.X, Y: all.Max.Y - vg.Length(i/columns+1)*cell.Y}
			f.Max = f.Min.Add(cell).Sub(vg.Point{X: gap, Y: titleRoom})
			f.drawGrid()
			f.drawSeries(p.Series)
			f.drawBorder()
			style := bold(pen(tickSize, ink, text.XLeft))
			write(f.Canvas, style, f.Min.X+1, f.Max.Y+6, shorten(style, p.Title, f.Size().X))
			if note := pen(7.5, faintInk, text.XRight); style.Width(p.Title)+note.Width(p.Note)+5 < f.Size().X {
				write(f.Canvas, note, f.Max.X-1, f.Max.Y+6, p.Note)
			}
			if i%columns == 0 {
				f.drawYTicks()
			}
			if i >= (rows-1)*columns {
				f.drawXTicks(gap/2 - 2)
			}
		}
	}}
}

const legendPitch, legendSwatch vg.Length = 13, 16

type legendEntry struct {
	series, row int
	x           vg.Length
}

// placeLegend flows a panel's legend after its title, in rows of the given width.
func placeLegend(p Panel, room vg.Length) (entries []legendEntry, rows int) {
	x, row := vg.Length(0), 0
	if p.Title != "" {
		x = bold(pen(textSize, ink, text.XLeft)).Width(p.Title) + 16
	}
	for i, s := range p.Series {
		if s.Name == "" {
			continue
		}
		w := legendSwatch + 4 + pen(tickSize, ink, text.XLeft).Width(s.Name)
		if x > 0 && x+w > room {
			x, row = 0, row+1
		}
		entries = append(entries, legendEntry{i, row, x})
		x += w + 12
	}
	return entries, row + 1
}

// drawHeading draws a panel's title and legend above c, starting at height y.
func drawHeading(c draw.Canvas, p Panel, y vg.Length) {
	style := bold(pen(textSize, ink, text.XLeft))
	write(c, style, c.Min.X, y, shorten(style, p.Title, c.Size().X))
	entries, _ := placeLegend(p, c.Size().X)
	for _, e := range entries {
		s := p.Series[e.series]
		at := vg.Point{X: c.Min.X + e.x, Y: y - vg.Length(e.row)*legendPitch}
		if line := s.line(e.series); s.Style == Dots {
			drawDot(c, line, at.Add(vg.Point{X: legendSwatch / 2}))
		} else {
			c.StrokeLine2(line, at.X, at.Y, at.X+legendSwatch, at.Y)
		}
		write(c, pen(tickSize, ink, text.XLeft), at.X+legendSwatch+4, at.Y, s.Name)
	}
}

func (s Series) line(place int) draw.LineStyle {
	if s.Color > 0 {
		place = int(s.Color) - 1
	}
	ink := palette[place%len(palette)]
	switch s.Style {
	case Dashed:
		return draw.LineStyle{Color: ink, Width: 1, Dashes: []vg.Length{4, 3}}
	case Steps:
		return draw.LineStyle{Color: tint(ink, 0.65), Width: 1}
	}
	return draw.LineStyle{Color: ink, Width: 1.3}
}

func drawDot(c draw.Canvas, line draw.LineStyle, at vg.Point) {
	c.DrawGlyphNoClip(draw.GlyphStyle{Color: line.Color, Radius: 2.6, Shape: draw.CircleGlyph{}}, at)
}

func (f frame) drawSeries(series []Series) {
	for place, s := range series {
		line := s.line(place)
		var run []vg.Point
		flush := func() {
			if len(run) > 1 {
				f.StrokeLines(line, pieces(thin(run))...)
			}
			run = run[:0]
		}
		for i := range s.X {
			if !finite(s.X[i]) || !finite(s.Y[i]) {
				flush()
				continue
			}
			p := f.point(s.X[i], s.Y[i])
			switch {
			case s.Style == Dots:
				drawDot(f.Canvas, line, p)
			case s.Style == Steps && len(run) > 0:
				run = append(run, vg.Point{X: p.X, Y: run[len(run)-1].Y}, p)
			default:
				run = append(run, p)
			}
		}
		flush()
	}
}

// pieces cuts a long line into short ones that share their ends. The time to
// rasterise one line grows as the square of its length where it zigzags.
func pieces(points []vg.Point) (lines [][]vg.Point) {
	const long, piece = 500, 40
	if len(points) < long {
		return [][]vg.Point{points}
	}
	for start := 0; start < len(points)-1; start += piece {
		lines = append(lines, points[start:min(len(points), start+piece+1)])
	}
	return lines
}

// thin drops the points of a line that cannot be seen: of each run within half
// a point of width it keeps the first, the lowest, the highest and the last, so
// that no spike is lost however long the waveform.
func thin(points []vg.Point) []vg.Point {
	var kept []vg.Point
	for start := 0; start < len(points); {
		end, low, high := start, start, start
		for ; end < len(points) && math.Abs(float64(points[end].X-points[start].X)) < 0.5; end++ {
			if points[end].Y < points[low].Y {
				low = end
			}
			if points[end].Y > points[high].Y {
				high = end
			}
		}
		end = max(end, start+1)
		for _, i := range [...]int{start, min(low, high), max(low, high), end - 1} {
			if n := len(kept); n == 0 || math.Abs(float64(points[i].X-kept[n-1].X))+math.Abs(float64(points[i].Y-kept[n-1].Y)) > 0.4 {
				kept = append(kept, points[i])
			}
		}
		start = end
	}
	return append(kept, points[len(points)-1])
}
