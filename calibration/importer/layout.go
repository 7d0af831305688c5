package importer

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"ionglide/calibration/importer/internal/gds"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

const (
	maxLayoutVertices = 10 * input.MaxVertices // on all layers together
	maxLayoutShapes   = 20_000                 // on the layer of the electrodes
	maxLayoutLabels   = 20_000
	maxLayoutWork     = 200_000_000 // edges visited in looking for overlaps
)

// A layoutShape is a shape with what has been found out about it.
type layoutShape struct {
	ring   []gds.Point
	box    gds.Box
	area   float64
	labels []gds.Label // the different texts that name it
}

// A layoutLayer is a candidate for the layer of the electrodes.
type layoutLayer struct {
	name   string
	shapes []layoutShape
	strays []string // labels on no shape
	torn   []string // labels on the edge between shapes that both could take them
}

func (f *importedFile) readLayout(r io.Reader) error {
	lib, err := gds.Read(r)
	if err != nil {
		return input.Errorf("", 0, "%w", err)
	}
	cell, tops := f.opts.Cell, lib.TopCells()
	switch {
	case cell != "" && !slices.Contains(lib.Cells(), cell):
		return input.KeyErrorf("", "--cell", "there is no cell %q%s", cell, input.Suggest(cell, lib.Cells()))
	case cell == "" && len(tops) > 1:
		return input.Errorf("", 0, "the top cells are %s; choose one with --cell", someOf(tops, 20))
	case cell == "" && len(tops) == 0:
		return input.Errorf("", 0, "the layout has no top cell: it is empty, or a cell contains itself")
	case cell == "":
		cell = tops[0]
	}
	layout, err := lib.Flatten(cell, maxLayoutVertices)
	if err != nil {
		return input.Errorf("", 0, "%w", err)
	}
	if f.opts.LengthUnit != 0 {
		f.warnf("a layout gives its own unit of length, which is used instead of --length-unit")
	}
	layer, err := f.chooseLayer(layout, lib.Unit)
	if err != nil {
		return err
	}
	return f.takeShapes(layer, lib.Unit)
}

// layerFilter parses "1", "1/0" or a list of them. An empty text accepts every layer.
func layerFilter(flag, text string) (func(gds.Layer) bool, error) {
	var wanted []gds.Layer
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ' ' }) {
		number, datatype, typed := strings.Cut(item, "/")
		l := gds.Layer{Type: -1}
		var err error
		if l.Number, err = strconv.Atoi(number); err == nil && typed {
			l.Type, err = strconv.Atoi(datatype)
		}
		if err != nil {
			return nil, input.KeyErrorf("", flag, "%q is not a layer such as 1 or 1/0", item)
		}
		wanted = append(wanted, l)
	}
	return func(l gds.Layer) bool {
		return wanted == nil || slices.Contains(wanted, l) || slices.Contains(wanted, gds.Layer{Number: l.Number, Type: -1})
	}, nil
}

// chooseLayer returns the shapes that were asked for, or else those of the layer
// on which the labels name the most shapes, one each.
func (f *importedFile) chooseLayer(layout *gds.Layout, unit float64) (*layoutLayer, error) {
	wantShape, err := layerFilter("--layer", f.opts.Layer)
	if err != nil {
		return nil, err
	}
	labels, err := f.chooseLabels(layout.Labels)
	if err != nil {
		return nil, err
	}
	var layers []*layoutLayer
	var present []gds.Layer
	count, byName := make(map[gds.Layer]int), make(map[string]*layoutLayer)
	for _, s := range layout.Shapes {
		if count[s.Layer]++; count[s.Layer] == 1 {
			present = append(present, s.Layer)
		}
		if !wantShape(s.Layer) {
			continue
		}
		name := cmp.Or(f.opts.Layer, strconv.Itoa(s.Layer.Number))
		if byName[name] == nil {
			byName[name] = &layoutLayer{name: name}
			layers = append(layers, byName[name])
		}
		byName[name].shapes = append(byName[name].shapes, layoutShape{ring: s.Ring, box: gds.Bounds(s.Ring), area: gds.Area(s.Ring)})
	}
	var inventory []string
	for _, l := range present {
		inventory = append(inventory, fmt.Sprintf("%v (%d)", l, count[l]))
	}
	if len(present) == 0 {
		return nil, input.Errorf("", 0, "the layout has no shapes")
	} else if len(layers) == 0 {
		return nil, input.KeyErrorf("", "--layer", "there is no shape on layer %s; the layers with shapes are %s", f.opts.Layer, someOf(inventory, 20))
	}
	several := len(layers) > 1
	layers = slices.DeleteFunc(layers, func(l *layoutLayer) bool { return len(l.shapes) > maxLayoutShapes })
	if len(layers) == 0 {
		return nil, input.Errorf("", 0, "the layer has more than the limit of %d shapes; merge them in the layout editor", maxLayoutShapes)
	}
	var best *layoutLayer
	var most, widest float64
	for _, l := range layers {
		l.attach(labels, unit)
		// The gaps around electrodes can touch their labels too, but cover far less.
		if n, area := l.named(); best == nil || n > most || n == most && area > widest {
			best, most, widest = l, n, area
		}
	}
	if several && most == 0 {
		return nil, input.Errorf("", 0, "no labels show which layer holds the electrodes; choose one with --layer. The layers with shapes are %s", someOf(inventory, 20))
	} else if several {
		f.warnf("layer %s is taken, since the labels fit it best; --layer chooses among %s", best.name, someOf(inventory, 20))
	}
	return best, nil
}

func (f *importedFile) chooseLabels(labels []gds.Label) ([]gds.Label, error) {
	if strings.EqualFold(f.opts.LabelLayer, "none") {
		return nil, nil
	}
	wanted, err := layerFilter("--label-layer", f.opts.LabelLayer)
	if err != nil {
		return nil, err
	}
	labels = slices.DeleteFunc(labels, func(l gds.Label) bool { return !wanted(l.Layer) })
	switch {
	case len(labels) == 0 && f.opts.LabelLayer != "":
		return nil, input.KeyErrorf("", "--label-layer", "there is no label on layer %s; --label-layer none ignores all labels", f.opts.LabelLayer)
	case len(labels) > maxLayoutLabels:
		return nil, input.Errorf("", 0, "there are more than the limit of %d labels; choose some with --label-layer", maxLayoutLabels)
	}
	return labels, nil
}

// named returns how many different labels name a shape by themselves, and the area so named.
func (l *layoutLayer) named() (names, area float64) {
	seen := make(map[string]bool)
	for _, s := range l.shapes {
		if len(s.labels) == 1 {
			seen[s.labels[0].Text], area = true, area+s.area
		}
	}
	return float64(len(seen)), area
}

func layoutPlace(p gds.Point, unit float64) string {
	return "(" + units.Format(p[0]*unit, units.Metre) + ", " + units.Format(p[1]*unit, units.Metre) + ")"
}

// A claim is a label with the shapes that it may name.
type claim struct {
	label  gds.Label
	shapes []*layoutShape
	beside []*layoutShape // others that it touches, less clearly
}

// attach gives each label to the smallest shape around it.
func (l *layoutLayer) attach(labels []gds.Label, unit float64) {
	var open, corners []claim
	for _, label := range labels {
		c, clearest := claim{label: label}, gds.OnEdge
		for i := range l.shapes {
			s := &l.shapes[i]
			if !s.box.Near(gds.Box{Lo: label.At, Hi: label.At}, 2) {
				continue
			}
			if place := gds.Locate(s.ring, label.At); place > clearest {
				c.shapes, c.beside, clearest = []*layoutShape{s}, append(c.beside, c.shapes...), place
			} else if place == clearest {
				c.shapes = append(c.shapes, s)
			} else if place != gds.Outside {
				c.beside = append(c.beside, s)
			}
		}
		switch {
		case len(c.shapes) == 0:
			l.strays = append(l.strays, label.Text)
		case len(c.shapes) == 1 && clearest == gds.OnFirstVertex && c.beside != nil:
			corners = append(corners, c)
		case len(c.shapes) == 1 || clearest == gds.Inside:
			slices.MinFunc(c.shapes, func(a, b *layoutShape) int { return cmp.Compare(a.area, b.area) }).name(label)
		default:
			open = append(open, c)
		}
	}
	for _, c := range settle(append(open, settleCorners(corners)...)) {
		l.torn = append(l.torn, c.label.Text+" at "+layoutPlace(c.label.At, unit))
	}
}

// settleCorners gives each label to the shape whose first vertex it is on, unless another
// label on its outline names that shape. It returns the claims that stay open.
func settleCorners(corners []claim) (open []claim) {
	taken := func(c claim) bool {
		s := c.shapes[0]
		return s.labels != nil && s.labels[0].Depth == c.label.Depth && s.labels[0].At != c.label.At && gds.Locate(s.ring, s.labels[0].At) != gds.Inside
	}
	for i := slices.IndexFunc(corners, taken); i >= 0; i = slices.IndexFunc(corners, taken) {
		c := corners[i]
		open = append(open, settle([]claim{{label: c.label, shapes: append(c.beside, c.shapes[0])}})...)
		corners = slices.Delete(corners, i, i+1)
	}
	for _, c := range corners {
		c.shapes[0].name(c.label)
	}
	return open
}

// settle gives a label on an edge to the one shape there that has no other name. Failing
// that, it goes to the one with no label yet, as in a row of tiles that are each labelled at
// a corner. It returns the claims that stay open.
func settle(open []claim) []claim {
	try := func(c claim, tiled bool) bool {
		free := slices.DeleteFunc(slices.Clone(c.shapes), func(s *layoutShape) bool { return s.labels != nil && s.labels[0].Text != c.label.Text })
		bare := slices.DeleteFunc(slices.Clone(free), func(s *layoutShape) bool { return s.labels != nil })
		if len(free) == 1 || tiled && len(bare) == 1 {
			slices.Concat(bare, free)[0].name(c.label)
			return true
		}
		return len(free) > 1 && len(bare) == 0 // all have this name already
	}
	for tiled := false; len(open) > 0; {
		before := len(open)
		open = slices.DeleteFunc(open, func(c claim) bool { return try(c, tiled) })
		if len(open) == before && tiled {
			break
		}
		tiled = len(open) == before
	}
	return open
}

// name adds a label. One in an outer cell overrides those in the cells within.
func (s *layoutShape) name(label gds.Label) {
	switch {
	case s.labels == nil || label.Depth < s.labels[0].Depth:
		s.labels = []gds.Label{label}
	case label.Depth == s.labels[0].Depth && len(s.labels) < 2 && s.labels[0].Text != label.Text:
		s.labels = append(s.labels, label)
	}
}

// takeShapes makes an electrode of each label, and of each piece of metal that has none.
func (f *importedFile) takeShapes(l *layoutLayer, unit float64) error {
	if len(l.torn) > 0 {
		return input.Errorf("", 0, "the label %s lies on the edge between two shapes; move it inside one, or ignore the labels with --label-layer none and name the shapes with --names", l.torn[0])
	}
	if len(l.strays) > 0 {
		f.warnf("these labels lie on no shape of layer %s: %s", l.name, someOf(l.strays, 8))
	}
	sweeper := &gds.Sweeper{Work: maxLayoutWork}
	pieces, err := l.pieces(sweeper)
	if err != nil {
		return input.Errorf("", 0, "%w", err)
	}
	labelled := slices.ContainsFunc(l.shapes, func(s layoutShape) bool { return s.labels != nil })
	var names, numbered, merged []string
	rings, count := make(map[string][][]gds.Point), make(map[string]int)
	for _, s := range l.shapes {
		for _, label := range s.labels {
			count[tidyName(label.Text)] = 0
		}
	}
	for n, piece := range pieces {
		name, outline, err := pieceOf(piece, sweeper, unit)
		switch {
		case err != nil:
			return err
		case name == "" && !labelled && !f.alone:
			name = tidyName(f.stem())
		case name == "":
			name = "E" + strconv.Itoa(n+1)
			for _, taken := count[name]; taken; _, taken = count[name] {
				name += "_"
			}
			numbered = append(numbered, name)
		}
		if count[name]++; count[name] == 1 {
			names = append(names, name)
		}
		if len(piece) > 1 && !slices.Contains(merged, name) {
			merged = append(merged, name)
		}
		rings[name] = append(rings[name], outline...)
	}
	if len(merged) > 0 {
		f.warnf("shapes that overlap are joined as one piece of metal in %s", someOf(merged, 8))
	}
	if len(numbered) > 0 {
		f.warnf("shapes with no label are numbered in the file's order: %s. trap show draws them", someOf(numbered, 4))
	}
	if shared := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return count[name] == 1 || !labelled }); len(shared) > 0 {
		f.warnf("separate shapes with the same label are joined as one electrode: %s", someOf(shared, 8))
	}
	vertices := 0
	for _, name := range names {
		for _, ring := range rings[name] {
			vertices += len(ring)
			for i, p := range ring {
				ring[i] = gds.Point{p[0] * unit, p[1] * unit}
			}
		}
		if vertices > input.MaxVertices {
			return input.Errorf("", 0, "layer %s has more than the limit of %d vertices", l.name, input.MaxVertices)
		}
		polygons, err := electrodes.NewPolygons(rings[name])
		if err != nil {
			return input.Errorf("", 0, "electrode %s: %w", name, err)
		}
		f.parts = append(f.parts, importedPart{name: name, Source: Source{File: f.path, Part: "layer " + l.name}, polygons: polygons})
	}
	return nil
}

// pieces groups the shapes that overlap, which are one piece of metal. Shapes
// that only touch stay apart, since gapless layouts draw neighbours so.
func (l *layoutLayer) pieces(sweeper *gds.Sweeper) ([][]*layoutShape, error) {
	var pieces [][]*layoutShape
	taken := make([]bool, len(l.shapes))
	for first := range l.shapes {
		if taken[first] {
			continue
		}
		piece := []*layoutShape{&l.shapes[first]}
		for k := 0; k < len(piece); k++ {
			for j := first + 1; j < len(l.shapes); j++ {
				if taken[j] || !piece[k].box.Near(l.shapes[j].box, 0) {
					continue
				}
				var err error
				if taken[j], err = sweeper.Overlap(piece[k].ring, l.shapes[j].ring); err != nil {
					return nil, err
				} else if taken[j] {
					piece = append(piece, &l.shapes[j])
				}
			}
		}
		pieces = append(pieces, piece)
	}
	return pieces, nil
}

// pieceOf returns the label of a piece of metal, or "", and rings that cover it once.
func pieceOf(piece []*layoutShape, sweeper *gds.Sweeper, unit float64) (name string, rings [][]gds.Point, err error) {
	var whole layoutShape
	for _, s := range piece {
		rings = append(rings, s.ring)
		for _, label := range s.labels {
			whole.name(label)
		}
	}
	if len(whole.labels) > 1 {
		a, b := whole.labels[0], whole.labels[1]
		return "", nil, input.Errorf("", 0, "the labels %s at %s and %s at %s are on one shape, or on shapes that overlap; part them, or choose with --layer and --label-layer, which may be none",
			a.Text, layoutPlace(a.At, unit), b.Text, layoutPlace(b.At, unit))
	}
	if len(whole.labels) == 1 {
		name = tidyName(whole.labels[0].Text)
	}
	if len(rings) > 1 {
		if rings, err = sweeper.Union(rings); err != nil {
			return "", nil, input.Errorf("", 0, "%w", err)
		}
	}
	return name, rings, nil
}
