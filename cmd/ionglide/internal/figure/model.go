package figure

import (
	"image"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Body is a named surface, in metres.
type Body struct {
	Name      string
	Triangles [][3][3]float64
}

// Model is a set of bodies, each drawn in a colour with its name on it.
type Model struct {
	Bodies []Body
	Window *[2][3]float64 // opposite corners of the box to show; nil for all
}

// A viewpoint gives the directions of right and up on the page.
type viewpoint struct {
	title, x, y string
	right, up   [3]float64
}

var viewpoints = []viewpoint{
	{"From +z", "x", "y", [3]float64{1, 0, 0}, [3]float64{0, 1, 0}},
	{"From -x", "z", "y", [3]float64{0, 0, 1}, [3]float64{0, 1, 0}},
	{"From +y", "z", "x", [3]float64{0, 0, 1}, [3]float64{1, 0, 0}},
	{"From -x, +y and +z", "across", "up", [3]float64{0.4, -0.3, 0.866}, [3]float64{0.6, 0.8, 0}},
}

// Figure draws the model from up to four sides, to scale. A side from which it is only a line is left out.
func (m Model) Figure() Figure {
	const thinnest = 0.01 // of the picture's other side
	var views []Figure
	for _, v := range viewpoints {
		x, y := m.extents(v)
		if w, h := x.high-x.low, y.high-y.low; min(w, h) > thinnest*max(w, h) || v.x == "across" {
			views = append(views, m.view(v, x, y))
		}
	}
	return Stack(views...)
}

func (m Model) extents(v viewpoint) (x, y extent) {
	add := func(p [3]float64) {
		x.add(mat3.Dot(p, v.right))
		y.add(mat3.Dot(p, v.up))
	}
	if w := m.Window; w != nil {
		for k := range 8 {
			add([3]float64{w[k&1][0], w[k>>1&1][1], w[k>>2][2]})
		}
		return x, y
	}
	for _, b := range m.Bodies {
		for _, t := range b.Triangles {
			add(t[0])
			add(t[1])
			add(t[2])
		}
	}
	return x, y
}

const pixelsPerPoint = pngDPI / 72

func (m Model) view(v viewpoint, x, y extent) Figure {
	xs, ys, h := toScale(&x, &y, v.x, v.y)
	r := newRaster(int(width-marginLeft-marginRight)*pixelsPerPoint, int(h)*pixelsPerPoint)
	scale, towards := float64(r.w)/(x.high-x.low), mat3.Cross(v.right, v.up)
	for k, b := range m.Bodies {
		for _, t := range b.Triangles {
			for i, p := range t {
				t[i] = mat3.Scale(scale, [3]float64{mat3.Dot(p, v.right) - x.low, y.high - mat3.Dot(p, v.up), mat3.Dot(p, towards)})
			}
			r.paint(t, k)
		}
	}
	return Figure{marginTop + h + marginBottom, func(c draw.Canvas) {
		f := frame{draw.Crop(c, marginLeft, -marginRight, marginBottom, -marginTop), xs, ys}
		f.DrawImage(f.Rectangle, r.picture)
		var taken []vg.Rectangle
		for k, pixels := range r.innermost(len(m.Bodies)) {
			style := pen(tickSize-1, ink, text.XCenter)
			half := vg.Point{X: style.Width(m.Bodies[k].Name)/2 + 1, Y: tickSize / 2}
			for _, i := range pixels {
				at := vg.Point{X: f.Min.X + vg.Length(i%r.w)/pixelsPerPoint, Y: f.Max.Y - vg.Length(i/r.w)/pixelsPerPoint}
				box := vg.Rectangle{Min: at.Sub(half), Max: at.Add(half)}
				if !slices.ContainsFunc(taken, overlapping(box)) {
					taken = append(taken, box)
					fill(f.Canvas, color.NRGBA{0xff, 0xff, 0xff, 0xb0}, box)
					write(f.Canvas, style, at.X, at.Y, m.Bodies[k].Name)
					break
				}
			}
		}
		f.drawAxes()
		drawHeading(f.Canvas, Panel{Title: v.title}, c.Max.Y-marginTop/2-2)
	}}
}

// raster is a picture with a depth buffer.
type raster struct {
	w, h    int
	picture *image.NRGBA
	depth   []float64
	body    []int // that shows in each pixel, from 1
}

func newRaster(w, h int) *raster {
	return &raster{w, h, image.NewNRGBA(image.Rect(0, 0, w, h)), make([]float64, w*h), make([]int, w*h)}
}

// paint draws a triangle, given in pixels, wherever nothing is nearer.
func (r *raster) paint(t [3][3]float64, body int) {
	n := mat3.Cross(mat3.Sub(t[1], t[0]), mat3.Sub(t[2], t[0]))
	if n[2] == 0 {
		return
	}
	shade := bodyColor(body, 0.55+0.45*math.Abs(n[2])/mat3.Norm(n))
	within := func(x float64, n int) int { return int(math.Ceil(min(max(x-0.5, 0), float64(n)))) }
	for row := within(min(t[0][1], t[1][1], t[2][1]), r.h); row < within(max(t[0][1], t[1][1], t[2][1]), r.h); row++ {
		y, left, right := float64(row)+0.5, math.Inf(1), math.Inf(-1)
		for k, a := range t {
			if b := t[(k+1)%3]; (a[1] > y) != (b[1] > y) {
				x := a[0] + (y-a[1])*(b[0]-a[0])/(b[1]-a[1])
				left, right = min(left, x), max(right, x)
			}
		}
		for column := within(left, r.w); column < within(right, r.w); column++ {
			z := t[0][2] - (n[0]*(float64(column)+0.5-t[0][0])+n[1]*(y-t[0][1]))/n[2]
			if i := row*r.w + column; r.body[i] == 0 || z > r.depth[i] {
				r.body[i], r.depth[i] = body+1, z
				r.picture.SetNRGBA(column, row, shade)
			}
		}
	}
}

// bodyColor returns a pale colour for a body. Steps of the golden angle keep the hues of any number apart.
func bodyColor(body int, light float64) color.NRGBA {
	channel := func(k float64) uint8 {
		return uint8(light * (190 + 60*math.Cos(2*math.Pi*(float64(body)/math.Phi+k/3))))
	}
	return color.NRGBA{channel(2), channel(1), channel(0), 0xff}
}

// innermost returns the pixels of each body that shows, those farthest from its rim first.
func (r *raster) innermost(bodies int) [][]int {
	inset := make([]int, len(r.body))
	for _, step := range []int{1, -1} { // down the picture and back
		for k := range inset {
			i := k
			if step < 0 {
				i = len(inset) - 1 - k
			}
			least := 0
			if a, b := i-step, i-step*r.w; b >= 0 && b < len(inset) && a/r.w == i/r.w && r.body[a] == r.body[i] && r.body[b] == r.body[i] {
				least = 1 + min(inset[a], inset[b])
			}
			if step > 0 || least < inset[i] {
				inset[i] = least
			}
		}
	}
	pixels := make([][]int, bodies)
	for i, body := range r.body {
		if body > 0 {
			pixels[body-1] = append(pixels[body-1], i)
		}
	}
	for _, list := range pixels {
		slices.SortFunc(list, func(a, b int) int { return inset[b] - inset[a] })
	}
	return pixels
}

// toScale widens two extents of length to fill the page's width at one scale. It returns their scales, and the height.
func toScale(x, y *extent, xLabel, yLabel string) (xs, ys scale, height vg.Length) {
	spanX, spanY := max(x.high-x.low, 1e-9), max(y.high-y.low, 1e-9)
	w := float64(width - marginLeft - marginRight)
	h := min(max(w*spanY/spanX, 150), 440)
	metresPerPoint := 1.04 * max(spanX/w, spanY/h)
	midX, midY := (x.low+x.high)/2, (y.low+y.high)/2
	x.add(midX-metresPerPoint*w/2, midX+metresPerPoint*w/2)
	y.add(midY-metresPerPoint*h/2, midY+metresPerPoint*h/2)
	xs, ys = In(xLabel, units.Metre).fit(*x, 0), In(yLabel, units.Metre).fit(*y, 0)
	ys.factor, ys.label = xs.factor, yLabel+xs.label[len(xLabel):]
	return xs, ys, vg.Length(math.Round(h))
}

// overlapping returns a test for the rectangles that overlap r.
func overlapping(r vg.Rectangle) func(vg.Rectangle) bool {
	return func(s vg.Rectangle) bool {
		return r.Min.X < s.Max.X && r.Max.X > s.Min.X && r.Min.Y < s.Max.Y && r.Max.Y > s.Min.Y
	}
}
