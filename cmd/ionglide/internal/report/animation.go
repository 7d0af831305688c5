package report

import (
	"fmt"
	"math"
	"strings"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/units"
)

// animation is a film in the coordinates of the SVG in animation.html, which a
// browser plays without a script: the ions in their potential, and below it the
// ions to scale, seen across the axis.
type animation struct {
	Height, Strip, Middle, Clock   int // of the whole; and where the lower view starts, its middle, and the clock
	Curve                          keyframes
	Ions                           []animatedIon
	Energy, View, Left, Right, End string // labels
}

type animatedIon struct {
	Name, Color  string
	LegendX      int
	X, Y, Across keyframes
}

// keyframes are the values of an attribute, by frame.
type keyframes []string

// First returns the value for a viewer that does not animate.
func (k keyframes) First() string { return k[0] }

// All returns the values as an SVG animation lists them.
func (k keyframes) All() string { return strings.Join(k, ";") }

// The potential's box, as animation.html draws it.
const boxLeft, boxWidth, boxTop, boxHeight = 20.0, 680.0, 26.0, 170.0

// widestReach is the farthest that an ion is drawn from the axis. A film is made wide enough for that to be to scale.
const widestReach = 50

func newAnimation(t *ionsTrace, f *film) *animation {
	left, right := f.grid[0], f.grid[len(f.grid)-1]
	scale := boxWidth / (right - left)
	x := func(s float64) string { return fmt.Sprintf("%.1f", boxLeft+scale*(s-left)) }
	y := func(energy float64) string {
		share := (energy - f.low) / (f.high - f.low)
		if math.IsNaN(share) {
			share = math.Inf(1)
		}
		return fmt.Sprintf("%.1f", boxHeight*(1-max(-1, min(2, share)))) // the box hides what is beyond it
	}
	across, reach := widestOffset(f)
	const clearance = 18 // three times an ion's radius
	half := int(scale*reach) + clearance
	a := &animation{
		Strip: boxTop + boxHeight + 24, Energy: number(1e3*(f.high-f.low)) + " meV", View: axisNames[across],
		Left: f.axis.label + " = " + rounded(1e6*left, 3) + " µm", Right: rounded(1e6*right, 3) + " µm", End: quantity(f.frames[len(f.frames)-1].time, units.Second),
	}
	a.Middle, a.Clock = a.Strip+half, a.Strip+2*half+34
	a.Height = a.Clock + 14
	for _, frame := range f.frames {
		points := make([]string, len(f.grid))
		for j, s := range f.grid {
			points[j] = x(s) + "," + y(frame.energy[j])
		}
		a.Curve = append(a.Curve, strings.Join(points, " "))
	}
	for i := range t.ions {
		const legendPitch = 64
		ion := animatedIon{Name: t.legend(i), Color: ionColor(i).CSS(), LegendX: boxLeft + boxWidth - legendPitch*(len(t.ions)-i)}
		if runes := []rune(ion.Name); len(runes) > 8 {
			ion.Name = string(runes[:7]) + "…"
		}
		for _, frame := range f.frames {
			at := frame.ions[i]
			offset := scale * at.off[across]
			ion.X, ion.Y, ion.Across = append(ion.X, x(at.along)), append(ion.Y, y(at.energy)), append(ion.Across, fmt.Sprintf("%.1f", float64(a.Middle)-offset))
		}
		a.Ions = append(a.Ions, ion)
	}
	return a
}

// widestOffset returns the coordinate in which the ions go farthest from the axis, and how far.
func widestOffset(f *film) (across int, reach float64) {
	const negligible = 1e-7 // m
	if across = 1; f.axis.label == axisNames[1] {
		across = 0
	}
	for _, frame := range f.frames {
		for _, ion := range frame.ions {
			for k, d := range ion.off {
				if math.Abs(d) > max(reach, negligible) {
					across, reach = k, math.Abs(d)
				}
			}
		}
	}
	return across, reach
}

// distinctColors is the number of colours in the figures' palette, without black.
const distinctColors = int(figure.Black) - 1

func ionColor(i int) figure.Color { return figure.Color(1 + i%distinctColors) }

// legend returns an ion's name for a legend, or "" where colours do not tell the ions apart.
func (t *ionsTrace) legend(i int) string {
	if len(t.names) > distinctColors {
		return ""
	}
	return t.names[i]
}
