package gds

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	g "ionglide/calibration/importer/internal/gdstest"
)

func flatten(file string) (*Layout, error) {
	lib, err := Read(strings.NewReader(file))
	if err != nil {
		return nil, err
	}
	return lib.Flatten("top", 10_000)
}

var nested = g.Library(
	g.Cell("top", g.Ref("pair", 1000, 0, false, 1, 90), g.Array("tip", 0, 500, 2, 2, 100, 200), g.Box(3, 0, 0, 4, 5), g.Path(4, 0, 10, 0, 0, 50, 0, 50, 50)),
	g.Cell("pair", g.Ref("tip", 100, 0, true, 2, 90)),
	g.Cell("tip", g.Boundary(1, 0, 0, 10, 0, 0, 20), g.Text(2, "T", 1, 2), g.Boundary(10, 0, 0, 0, 0, 0, 0)))

func TestFlatten(t *testing.T) {
	lib, err := Read(strings.NewReader(nested + "\x00\x00\x00\x00")) // tapes were padded
	require.NoError(t, err)
	require.InEpsilon(t, 1e-9, lib.Unit, 1e-15)
	require.Equal(t, []string{"top"}, lib.TopCells())
	l, err := lib.Flatten("top", 1000)
	require.NoError(t, err)
	require.Len(t, l.Shapes, 7)
	// (x, y) is mirrored to (x, -y), doubled, turned to (2y, 2x), moved to
	// (100 + 2y, 2x), turned to (-2x, 100 + 2y) and moved by 1000.
	require.Equal(t, []Point{{1000, 100}, {980, 100}, {1000, 140}}, l.Shapes[0].Ring)
	require.Equal(t, Label{Layer{2, 0}, "T", Point{998, 104}, 2}, l.Labels[0])
	for i, corner := range []Point{{0, 500}, {100, 500}, {0, 700}, {100, 700}} {
		require.Equal(t, corner, l.Shapes[1+i].Ring[0])
	}
	require.Equal(t, Shape{Layer{3, 0}, []Point{{0, 0}, {4, 0}, {4, 5}, {0, 5}}}, l.Shapes[5])
	require.Equal(t, []Point{{0, -5}, {55, -5}, {55, 50}, {45, 50}, {45, 5}, {0, 5}}, l.Shapes[6].Ring)
}

func TestPathEnds(t *testing.T) {
	for ends, area := range []float64{1000, 1000 + 25*math.Pi, 1100} {
		l, err := flatten(g.Library(g.Cell("top", g.Path(1, ends, 10, 0, 0, 60, 80))))
		require.NoError(t, err)
		require.InEpsilon(t, area, Area(l.Shapes[0].Ring), 1e-3)
	}
}

func TestRefusals(t *testing.T) {
	for n := range len(nested) {
		_, err := flatten(nested[:n])
		require.ErrorContains(t, err, "truncated", n)
	}
	dot := g.Cell("dot", g.Box(1, 0, 0, 1, 1))
	for want, file := range map[string]string{
		"not a GDSII file":    "hello, world",
		"contains itself":     g.Library(g.Cell("top", g.Ref("a", 0, 0, false, 1, 0)), g.Cell("a", g.Ref("top", 0, 0, false, 1, 0))),
		"not defined":         g.Library(g.Cell("top", g.Ref("a", 0, 0, false, 1, 0))),
		"expands to 4.86e+18": g.Library(g.Cell("top", g.Array("a", 0, 0, 30000, 30000, 1, 1)), g.Cell("a", g.Array("dot", 0, 0, 30000, 30000, 1, 1)), dot),
		"defined twice":       g.Library(dot, dot),
		"has the length 0":    g.Library("\x00\x00\x00\x00"),
		"holds 6 bytes":       g.Library(g.Cell("top", g.Record(0x0800, "")+g.Record(0x1003, "123456"))),
		"magnification 0":     g.Library(g.Cell("top", g.Ref("dot", 0, 0, false, 0, 0)), dot),
		"beyond any chip":     g.Library(g.Cell("top", g.Ref("dot", 0, 0, false, 1e30, 0)), dot),
	} {
		_, err := flatten(file)
		require.ErrorContains(t, err, want)
	}
}

func TestLocate(t *testing.T) {
	ell := []Point{{0, 0}, {100, 0}, {100, 50}, {50, 50}, {50, 100}, {0, 100}}
	for p, want := range map[Point]Placement{{0, 0}: OnFirstVertex, {50, 50}: OnEdge, {70, 0.5}: OnEdge, {20, 50}: Inside, {70, 70}: Outside, {-20, 50}: Outside} {
		require.Equal(t, want, Locate(ell, p), p)
	}
}

func TestOverlap(t *testing.T) {
	a := []Point{{0, 0}, {1000, 0}, {1000, 700}}
	for _, c := range []struct {
		ring []Point
		want bool
	}{
		{a, true},
		{[]Point{{0, 0}, {0, 700}, {1000, 700}}, false},
		{[]Point{{0, 0}, {0, 700}, {1000, 700}, {333, 232}}, false}, // a vertex rounded across the shared edge
		{[]Point{{600, 100}, {700, 100}, {700, 200}}, true},
		{[]Point{{500, -100}, {520, -100}, {510, 900}}, true}, // no vertex of either is inside the other
	} {
		got, err := (&Sweeper{Work: 1000}).Overlap(a, c.ring)
		require.NoError(t, err)
		require.Equal(t, c.want, got, c.ring)
	}
	_, err := (&Sweeper{Work: 1}).Overlap(a, a)
	require.ErrorIs(t, err, ErrIntricate)
}

func TestUnionCoversEveryPointOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	point := func() Point { return Point{float64(random.IntN(20)) * 1e4, float64(random.IntN(20)) * 1e4} }
	for range 50 {
		var rings [][]Point
		for len(rings) < 5 {
			if ring := []Point{point(), point(), point()}; Area(ring) > 0 {
				rings = append(rings, ring)
			}
		}
		pieces, err := (&Sweeper{Work: 1e6}).Union(rings)
		require.NoError(t, err)
		for range 100 {
			p := Point{2e5 * random.Float64(), 2e5 * random.Float64()}
			count := func(rings [][]Point) (n [4]int) {
				for _, ring := range rings {
					n[Locate(ring, p)]++
				}
				return n
			}
			if got := count(pieces); got[OnEdge] == 0 {
				require.Equal(t, min(1, count(rings)[Inside]), got[Inside])
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(nested)
	f.Fuzz(func(t *testing.T, file string) {
		l, err := flatten(file)
		if err != nil || len(l.Shapes) == 0 {
			return
		}
		var rings [][]Point
		for _, s := range l.Shapes {
			require.Positive(t, Area(s.Ring))
			rings = append(rings, s.Ring)
		}
		if _, err := (&Sweeper{Work: 20_000}).Union(rings); err != nil {
			require.ErrorIs(t, err, ErrIntricate)
		}
	})
}
