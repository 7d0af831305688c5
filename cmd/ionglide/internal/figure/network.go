package figure

import (
	"slices"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Node is a named place in a [Network].
type Node struct{ Name, Note string }

// Link joins two nodes, given by their indices. Each line of its label gets a row.
type Link struct {
	A, B  int
	Label []string
}

// Network draws nodes one below the other, each followed by the labels of its links
// to later nodes. Links run in lanes on the left, so that no text ever overlaps.
func Network(title string, nodes []Node, links []Link) Figure {
	const row, margin vg.Length = 15, 16
	nodeRows, linkRows, rows := make([]int, len(nodes)), make([]int, len(links)), 2 // below the title
	for n := range nodes {
		nodeRows[n], rows = rows, rows+1
		for i, l := range links {
			if min(l.A, l.B) == n {
				linkRows[i], rows = rows, rows+len(l.Label)
			}
		}
	}
	lanes, count := assignLanes(links)
	pitch := min(14, width/4/vg.Length(count+1))
	return Figure{vg.Length(rows+1) * row, func(c draw.Canvas) {
		y := func(r float64) vg.Length { return c.Max.Y - vg.Length(r+0.9)*row }
		dots := c.Min.X + margin + vg.Length(count)*pitch
		room := c.Max.X - margin - dots
		write(c, bold(pen(textSize+1, ink, text.XLeft)), c.Min.X+margin, y(0), title)
		for i, l := range links {
			colour, x := palette[i%(len(palette)-1)], dots-vg.Length(lanes[i]+1)*pitch
			top, bottom := float64(nodeRows[min(l.A, l.B)]), float64(nodeRows[max(l.A, l.B)])
			c.StrokeLines(draw.LineStyle{Color: colour, Width: 1.6}, []vg.Point{{X: dots, Y: y(top)}, {X: x, Y: y(top + 0.5)}, {X: x, Y: y(bottom - 0.5)}, {X: dots, Y: y(bottom)}})
			for j, line := range l.Label {
				style, at := pen(tickSize, ink, text.XLeft), y(float64(linkRows[i]+j))
				stroke(c, colour, x, at, dots+22, at)
				write(c, style, dots+26, at, shorten(style, line, room-26))
			}
		}
		for n, node := range nodes {
			at, name, note := vg.Point{X: dots, Y: y(float64(nodeRows[n]))}, bold(pen(textSize, ink, text.XLeft)), pen(tickSize, faintInk, text.XLeft)
			c.DrawGlyphNoClip(draw.GlyphStyle{Color: ink, Radius: 4, Shape: draw.CircleGlyph{}}, at)
			label := shorten(name, node.Name, room/3)
			write(c, name, dots+10, at.Y, label)
			indent := 20 + name.Width(label)
			write(c, note, dots+indent, at.Y, shorten(note, node.Note, room-indent))
		}
	}}
}

// assignLanes gives each link the innermost lane that is free along it, the short links first.
func assignLanes(links []Link) (lanes []int, count int) {
	lanes = make([]int, len(links))
	order := make([]int, len(links))
	for i := range order {
		order[i] = i
	}
	span := func(i int) (int, int) { return min(links[i].A, links[i].B), max(links[i].A, links[i].B) }
	length := func(i int) int { a, b := span(i); return b - a }
	slices.SortStableFunc(order, func(i, j int) int { return length(i) - length(j) })
	for n, i := range order {
		a, b := span(i)
		for slices.ContainsFunc(order[:n], func(j int) bool { c, d := span(j); return lanes[j] == lanes[i] && a < d && c < b }) {
			lanes[i]++
		}
		count = max(count, lanes[i]+1)
	}
	return lanes, count
}
