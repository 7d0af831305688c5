package figure

import (
	"bytes"
	"image/color"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"unicode"

	xfont "golang.org/x/image/font"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/font/liberation"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"ionglide/internal/input"
	"ionglide/internal/output"
)

// Sizes are in points.
const (
	width    vg.Length = 720
	textSize vg.Length = 10
	tickSize vg.Length = 9
	pngDPI             = 144
)

var (
	ink      = color.NRGBA{0x1f, 0x29, 0x37, 0xff}
	faintInk = color.NRGBA{0x5b, 0x65, 0x73, 0xff}
	rule     = color.NRGBA{0x9c, 0xa3, 0xaf, 0xff}
	gridInk  = color.NRGBA{0xe9, 0xeb, 0xef, 0xff}

	// palette is that of Okabe and Ito, which survives colour blindness.
	palette = []color.NRGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, ink,
	}
)

// Figure is a drawing of a fixed width, ready to be written.
type Figure struct {
	height vg.Length
	draw   func(draw.Canvas)
}

// Stack puts figures one above the other.
func Stack(figures ...Figure) Figure {
	var height vg.Length
	for _, f := range figures {
		height += f.height
	}
	return Figure{height, func(c draw.Canvas) {
		for _, f := range figures {
			c.Min.Y = c.Max.Y - f.height
			f.draw(c)
			c.Max.Y = c.Min.Y
		}
	}}
}

func (f Figure) render(canvas vg.CanvasSizer) {
	c := draw.New(canvas)
	fill(c, color.White, c.Rectangle)
	f.draw(c)
}

// WriteSVG writes one <svg> element, which is both a file and part of a page.
func (f Figure) WriteSVG(w io.Writer) error {
	canvas := vgsvg.New(width, f.height)
	f.render(canvas)
	var b bytes.Buffer
	if _, err := canvas.WriteTo(&b); err != nil {
		return err
	}
	// Arial and Helvetica have the metrics that the text was laid out with.
	_, err := strings.NewReplacer(
		"<svg ", `<svg font-family="Liberation Sans,Arial,Helvetica,sans-serif" stroke-linejoin="round" `,
		`style="font-family:Liberation Sans;font-variant:normal;`, `style="`,
	).WriteString(w, string(b.Bytes()[bytes.Index(b.Bytes(), []byte("<svg ")):]))
	return err
}

// WritePNG writes the figure 1440 pixels wide.
func (f Figure) WritePNG(w io.Writer) error {
	canvas := vgimg.NewWith(vgimg.UseWH(width, f.height), vgimg.UseDPI(pngDPI))
	f.render(canvas)
	_, err := vgimg.PngCanvas{Canvas: canvas}.WriteTo(w)
	return err
}

// CheckPath reports whether WriteFile would accept path, so that a command can
// refuse before it starts its work.
func CheckPath(path string) error {
	if ext := strings.ToLower(filepath.Ext(path)); ext != ".svg" && ext != ".png" {
		return input.Errorf(path, 0, "a figure's name must end in .svg or .png")
	}
	return output.Check(path)
}

// Writer returns WriteSVG or WritePNG, by the ending of path.
func (f Figure) Writer(path string) func(io.Writer) error {
	if strings.EqualFold(filepath.Ext(path), ".png") {
		return f.WritePNG
	}
	return f.WriteSVG
}

// WriteFile writes the figure as SVG or PNG, by the ending of path.
func (f Figure) WriteFile(path string) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	return output.WriteFile(path, f.Writer(path))
}

var fonts = sync.OnceValue(func() *font.Cache { return font.NewCache(liberation.Collection()) })

// pen returns a style whose anchor is at the fraction across of the text's
// width, halfway up.
func pen(size vg.Length, ink color.Color, across text.XAlignment) text.Style {
	return text.Style{
		Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		XAlign: across, YAlign: text.YCenter, Handler: text.Plain{Fonts: fonts()},
	}
}

func bold(s text.Style) text.Style {
	s.Font.Weight = xfont.WeightBold
	return s
}

// write draws one line of text, without the characters that XML forbids.
func write(c draw.Canvas, style text.Style, x, y vg.Length, s string) {
	c.FillText(style, vg.Point{X: x, Y: y + style.Font.Size/12}, strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, s))
}

// shorten cuts s to fit room.
func shorten(style text.Style, s string, room vg.Length) string {
	runes := []rune(s)
	for n := min(len(runes), 200); n > 0 && style.Width(s) > room; n-- {
		s = string(runes[:n-1]) + "…"
	}
	return s
}

func fill(c draw.Canvas, ink color.Color, r vg.Rectangle) {
	c.SetColor(ink)
	c.Fill(r.Path())
}

func stroke(c draw.Canvas, ink color.Color, x0, y0, x1, y1 vg.Length) {
	c.StrokeLine2(draw.LineStyle{Color: ink, Width: 0.6}, x0, y0, x1, y1)
}

// tint mixes a colour with white; share is that of the colour.
func tint(c color.NRGBA, share float64) color.NRGBA {
	mix := func(v uint8) uint8 { return uint8(255 - share*(255-float64(v))) }
	return color.NRGBA{mix(c.R), mix(c.G), mix(c.B), 0xff}
}
