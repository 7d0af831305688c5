package figure

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"ionglide/internal/units"
)

// Axis describes one axis. With only a Label it shows plain numbers.
type Axis struct {
	Label string
	Log   bool
	// Floor is the lowest value that a logarithmic axis shows. By default it
	// shows up to twelve decades.
	Floor float64
	// LeastSpan is the least range of a linear axis, as a share of its largest
	// value, so that what is constant looks constant.
	LeastSpan float64
	// LeastRange is the same in SI, for values that may lie about zero.
	LeastRange float64

	dimension units.Dimension
	hasUnit   bool
}

// In returns an axis for SI values of dimension d.
func In(label string, d units.Dimension) Axis { return Axis{Label: label, dimension: d, hasUnit: true} }

// extent is the range of the finite values added to it, and the least positive one.
type extent struct {
	low, high, leastPositive float64
	filled                   bool
}

func finite(x float64) bool { return math.Abs(x) < 1e300 }

func (e *extent) add(values ...float64) {
	for _, x := range values {
		if !finite(x) {
			continue
		}
		if !e.filled {
			e.low, e.high, e.filled = x, x, true
		}
		e.low, e.high = min(e.low, x), max(e.high, x)
		if x > 0 && (e.leastPositive == 0 || x < e.leastPositive) {
			e.leastPositive = x
		}
	}
}

// A scale is an axis fitted to its data.
type scale struct {
	label     string
	log       bool
	low, high float64 // in SI; their logarithms if log
	factor    float64 // SI value of the unit shown
}

// fit makes a scale that shows e, with margin times its span free at each end.
func (a Axis) fit(e extent, margin float64) scale {
	s := scale{label: a.Label, log: a.Log, low: e.low, high: e.high, factor: 1}
	if pad := (a.LeastRange - (e.high - e.low)) / 2; pad > 0 {
		e.low, e.high = e.low-pad, e.high+pad
	}
	size := max(math.Abs(e.low), math.Abs(e.high))
	if a.hasUnit {
		var symbol string
		if symbol, s.factor = units.Display(size, a.dimension); symbol == "mV" && size >= 0.1 {
			symbol, s.factor = "V", 1
		}
		s.label += " (" + units.Typeset(symbol) + ")"
	}
	switch {
	case a.Log:
		high := max(e.high, a.Floor)
		if high <= 0 {
			high = 1
		}
		s.low = math.Log10(max(e.leastPositive, cmp.Or(a.Floor, high*1e-12)))
		s.high = math.Log10(high)
		s.low, s.high = math.Floor(s.low), max(s.high+margin*(s.high-s.low), math.Floor(s.low)+1)
	case size < 1e-290:
		s.low, s.high = -s.factor, s.factor
	case e.high-e.low < 1e-6*size: // a constant, bar rounding
		s.low, s.high = e.low-0.05*size, e.high+0.05*size
	default:
		pad := max(margin*(e.high-e.low), (a.LeastSpan*size-(e.high-e.low))/2)
		s.low, s.high = e.low-pad, e.high+pad
	}
	return s
}

// at returns how far along the scale x lies, from 0 to 1.
func (s scale) at(x float64) float64 {
	if s.log {
		x = max(math.Log10(max(x, 0)), s.low)
	}
	return (x - s.low) / (s.high - s.low)
}

type tick struct {
	at    float64 // from 0 to 1
	label string
}

// ticks returns round values, about count of them at most.
func (s scale) ticks(count float64) []tick {
	low, high := s.low/s.factor, s.high/s.factor
	if s.log {
		low, high = s.low-math.Log10(s.factor), s.high-math.Log10(s.factor)
	}
	rough := (high - low) / max(count, 2)
	exp := int(math.Floor(math.Log10(rough)))
	step := math.Pow10(exp)
	switch ratio := rough / step; {
	case ratio > 5:
		step, exp = 10*step, exp+1
	case ratio > 2:
		step *= 5
	case ratio > 1:
		step *= 2
	}
	if s.log {
		step = max(1, math.Ceil(rough))
	}
	var ticks []tick
	for k := math.Ceil(low/step - 1e-9); k*step <= high+1e-9*step && len(ticks) < 50; k++ {
		x := k*step + 0
		var label string
		switch {
		case s.log && x >= -2 && x <= 3:
			label = strconv.FormatFloat(math.Pow10(int(x)), 'f', -1, 64)
		case s.log:
			label = "1e" + strconv.Itoa(int(x))
		case x == 0:
			label = "0"
		case exp < -5 || exp > 4:
			label = strings.NewReplacer("e-0", "e-", "e+0", "e", "e+", "e").Replace(strconv.FormatFloat(x, 'g', 7, 64))
		default:
			label = strconv.FormatFloat(x, 'f', max(0, -exp), 64)
		}
		ticks = append(ticks, tick{(x - low) / (high - low), strings.ReplaceAll(label, "-", "−")})
	}
	return ticks
}

// Room around a frame for its ticks and labels.
const (
	marginLeft   vg.Length = 62
	marginRight  vg.Length = 14
	marginBottom vg.Length = 38
	marginTop    vg.Length = 24
)

// A frame is the area of a canvas that two scales span.
type frame struct {
	draw.Canvas
	x, y scale
}

func (f frame) point(x, y float64) vg.Point { return vg.Point{X: f.X(f.x.at(x)), Y: f.Y(f.y.at(y))} }

func (f frame) xTicks() []tick {
	return f.x.ticks(float64(f.Size().X) / min(48, float64(f.Size().X)/4.5))
}
func (f frame) yTicks() []tick { return f.y.ticks(max(4.5, float64(f.Size().Y)/22)) }

func (f frame) drawGrid() {
	for _, t := range f.xTicks() {
		stroke(f.Canvas, gridInk, f.X(t.at), f.Min.Y, f.X(t.at), f.Max.Y)
	}
	for _, t := range f.yTicks() {
		stroke(f.Canvas, gridInk, f.Min.X, f.Y(t.at), f.Max.X, f.Y(t.at))
	}
}

func (f frame) drawBorder() {
	f.SetLineStyle(draw.LineStyle{Color: rule, Width: 0.6})
	f.Stroke(f.Rectangle.Path())
}

// drawXTicks moves inwards a label that would stick out by more than overhang.
func (f frame) drawXTicks(overhang vg.Length) {
	style := pen(tickSize, faintInk, text.XCenter)
	for _, t := range f.xTicks() {
		stroke(f.Canvas, rule, f.X(t.at), f.Min.Y, f.X(t.at), f.Min.Y-3)
		inset := style.Width(t.label)/2 - overhang
		write(f.Canvas, style, max(f.Min.X+inset, min(f.X(t.at), f.Max.X-inset)), f.Min.Y-10, t.label)
	}
}

func (f frame) drawYTicks() {
	for _, t := range f.yTicks() {
		stroke(f.Canvas, rule, f.Min.X, f.Y(t.at), f.Min.X-3, f.Y(t.at))
		write(f.Canvas, pen(tickSize, faintInk, text.XRight), f.Min.X-5, f.Y(t.at), t.label)
	}
}

func (f frame) drawLabels() {
	style := pen(textSize, ink, text.XCenter)
	write(f.Canvas, style, f.Center().X, f.Min.Y-25, f.x.label)
	style.Rotation = math.Pi / 2
	write(f.Canvas, style, f.Min.X-marginLeft+13, f.Center().Y, f.y.label)
}

func (f frame) drawAxes() {
	f.drawBorder()
	f.drawXTicks(marginRight - 1)
	f.drawYTicks()
	f.drawLabels()
}
