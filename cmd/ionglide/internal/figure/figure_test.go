package figure

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"image/png"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/plot/vg"

	"ionglide/internal/units"
)

// texts parses a figure's SVG and returns its text, checking that it holds
// only drawing elements and finite coordinates.
func texts(t *testing.T, f Figure) []string {
	t.Helper()
	var b bytes.Buffer
	require.NoError(t, f.WriteSVG(&b))
	require.NotRegexp(t, "NaN|Inf", b.String())
	var found []string
	for decoder := xml.NewDecoder(&b); ; {
		token, err := decoder.Token()
		if err == io.EOF {
			return found
		}
		require.NoError(t, err)
		switch token := token.(type) {
		case xml.StartElement:
			require.Contains(t, []string{"svg", "g", "path", "text"}, token.Name.Local)
		case xml.CharData:
			found = append(found, string(token))
		}
	}
}

func TestAxesShowTheUnitThatSuitsTheData(t *testing.T) {
	got := texts(t, Lines(1, Panel{
		X: In("Time", units.Second), Y: In("Width", units.Metre),
		Series: []Series{{Name: "axial", X: []float64{0, 4e-6}, Y: []float64{10e-9, 14e-9}}},
	}))
	require.Subset(t, got, []string{"Time (µs)", "Width (nm)", "axial", "4.0", "12"})
}

func TestAnyDataCanBeDrawn(t *testing.T) {
	for _, y := range [][]float64{
		{}, {0}, {0, 0, 0}, {5, 5, 5}, {-1, 0, 1}, {math.NaN(), 1, math.Inf(1)}, {math.NaN()},
		{1e-320, 0, 0}, {-1e308, 1e308, 1}, {1, 1 + 1e-15, 1},
	} {
		for _, log := range []bool{false, true} {
			p := Panel{Y: Axis{Label: "y", Log: log}, Series: []Series{{X: []float64{0, 1, 2}[:len(y)], Y: y}}}
			require.Contains(t, texts(t, Stack(Lines(2, p), Multiples("", p), Layout{}.Figure())), "y")
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `</text><script>&"`
	square := [][][2]float64{{{0, 0}, {1e-4, 0}, {1e-4, 1e-4}, {0, 1e-4}}}
	require.Contains(t, texts(t, Layout{Shapes: []Shape{{Name: name, Rings: square}}}.Figure()), name)
	require.Contains(t, texts(t, Multiples("", Panel{Title: name + "\x01"})), name+" ")
}

func TestThinningKeepsASpike(t *testing.T) {
	points := make([]vg.Point, 100_000)
	for i := range points {
		points[i].X = vg.Length(i) / 1000
	}
	points[54_321].Y = 7
	kept := thin(points)
	require.Less(t, len(kept), 500)
	require.Contains(t, kept, points[54_321])
}

func TestHolesStayOpen(t *testing.T) {
	square := func(r float64) [][2]float64 { return [][2]float64{{-r, -r}, {r, -r}, {r, r}, {-r, r}} }
	var b bytes.Buffer
	require.NoError(t, Layout{Shapes: []Shape{{Rings: [][][2]float64{square(2e-4), square(1e-4)}}}}.Figure().WritePNG(&b))
	img, err := png.Decode(&b)
	require.NoError(t, err)
	require.Equal(t, 1440, img.Bounds().Dx())
	red := func(y int) uint32 { r, _, _, _ := img.At(768, y).RGBA(); return r >> 8 }
	require.EqualValues(t, 0xff, red(488), "the middle")
	require.EqualValues(t, dcFill.R, red(160), "the ring")
}

func TestWriteFileRefusesOtherFormats(t *testing.T) {
	require.ErrorIs(t, Lines(1, Panel{}).WriteFile(filepath.Join(t.TempDir(), "a.pdf")), fs.ErrInvalid)
}

func ExampleLines() {
	var svg strings.Builder
	Lines(1, Panel{
		X: In("Time", units.Second), Y: Axis{Label: "Quanta", Log: true},
		Series: []Series{{X: []float64{0, 4e-6}, Y: []float64{100, 0}}},
	}).WriteSVG(&svg)
	fmt.Println(strings.Contains(svg.String(), "Time (µs)"))
	// Output: true
}
