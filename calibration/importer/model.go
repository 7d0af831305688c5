package importer

import (
	"context"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ionglide/calibration/importer/internal/stl"
	"ionglide/electrodes/bem"
	"ionglide/internal/input"
)

// Grouping says which faces of an STL model belong together.
type Grouping string

// The groupings. By default the first of them that tells electrodes apart is taken.
const (
	BySolid  Grouping = "solid"  // the names of an ASCII file's solids
	ByFile   Grouping = "file"   // the whole of each of several files
	ByColour Grouping = "colour" // a binary file's attribute words, named by their value
	ByPart   Grouping = "part"   // connected parts: part1, part2 ... in the file's order
)

// Group is a set of faces of an STL model that would make one electrode.
type Group struct {
	Name      string
	Source    Source
	Triangles []bem.Triangle // in metres
}

// Bounds returns the box around the group.
func (g Group) Bounds() bem.Region {
	inf := math.Inf(1)
	box := bem.Region{Lo: [3]float64{inf, inf, inf}, Hi: [3]float64{-inf, -inf, -inf}}
	for _, t := range g.Triangles {
		for a := range 3 {
			box.Lo[a], box.Hi[a] = min(box.Lo[a], t[0][a], t[1][a], t[2][a]), max(box.Hi[a], t[0][a], t[1][a], t[2][a])
		}
	}
	return box
}

// Groups reads STL models as Import does, and solves nothing.
func Groups(ctx context.Context, paths []string, opts Options) ([]Group, error) {
	parts, _, err := readParts(ctx, paths, &opts)
	if err != nil {
		return nil, err
	}
	groups := make([]Group, len(parts))
	for i, p := range parts {
		if groups[i] = (Group{p.name, p.Source, p.triangles}); p.triangles == nil {
			return nil, input.Errorf(p.File, 0, "this is not an STL model")
		}
	}
	return groups, nil
}

func (f *importedFile) readModel(r io.ReaderAt, size int64) error {
	m, err := stl.Read(r, size, bem.MaxTriangles)
	if err != nil {
		return err
	}
	unit := f.opts.LengthUnit
	if unit == 0 {
		box := Group{Triangles: m.Triangles}.Bounds()
		return input.Errorf("", 0, `an STL file does not give its unit of length; this one runs from %.6g to %.6g. Say what that is in, as in --length-unit mm`, box.Lo, box.Hi)
	}
	by, labels, err := f.group(m)
	if err != nil {
		return err
	}
	place := make(map[int]int)
	for i, t := range m.Triangles {
		k, ok := place[labels[i]]
		if !ok {
			name, what := f.groupName(m, by, labels[i])
			k, place[labels[i]] = len(f.parts), len(f.parts)
			f.parts = append(f.parts, importedPart{name: name, Source: Source{File: f.path, Part: what}, unit: unit})
		}
		for c := range 9 {
			t[c/3][c%3] *= unit
		}
		f.parts[k].triangles = append(f.parts[k].triangles, t)
	}
	if len(f.parts) > input.MaxElectrodes {
		return input.Errorf("", 0, "by %s the faces fall into %d groups, and the limit is %d electrodes; choose another way with --group-by", by, len(f.parts), input.MaxElectrodes)
	}
	return nil
}

// group returns the grouping that was asked for, or the one that suits the model, and each triangle's label under it.
func (f *importedFile) group(m *stl.Model) (Grouping, []int, error) {
	parts, count := m.Parts()
	own, by := BySolid, f.opts.GroupBy
	if m.Solids == nil {
		own = ByColour
	}
	if by == "" {
		by = f.suitable(m, own, count)
	}
	switch by {
	case own:
		return by, m.Labels, nil
	case ByPart:
		return by, parts, nil
	case ByFile:
		return by, make([]int, len(parts)), nil
	}
	return by, nil, input.KeyErrorf("", "--group-by", "this file can be grouped by %s, %s or %s, not by %q", own, ByPart, ByFile, by)
}

// suitable chooses a grouping, where own is the one by the file's labels.
func (f *importedFile) suitable(m *stl.Model, own Grouping, parts int) Grouping {
	labels := slices.Compact(slices.Sorted(slices.Values(m.Labels)))
	mentioned := slices.ContainsFunc(labels, func(label int) bool {
		name, _ := f.groupName(m, own, label)
		return slices.Contains(slices.AppendSeq(slices.Concat(f.opts.Drop, f.opts.RF), maps.Keys(f.opts.Names)), name)
	})
	telling := len(labels) > 1 && !numbersFaces(m, labels, parts)
	switch {
	case own == BySolid && telling:
		return own
	case !f.alone && !mentioned:
		return ByFile
	case telling || mentioned && !(len(labels) > 1 && f.namesParts()):
		return own
	case parts == 1 && own == BySolid && !anonymous.MatchString(m.Solids[labels[0]]):
		return own
	}
	return ByPart
}

// namesParts reports whether the options speak of connected parts.
func (f *importedFile) namesParts() bool {
	return slices.ContainsFunc(slices.AppendSeq(slices.Clone(f.opts.Drop), maps.Keys(f.opts.Names)), func(key string) bool {
		return strings.HasPrefix(key, string(ByPart))
	})
}

// anonymous matches what programs call a solid that the user has not named.
var anonymous = regexp.MustCompile(`(?i)^(|ascii|created by .*|gmsh surface \d+|exported from .*)$`)

// numbersFaces reports whether the labels only count the faces of the bodies, as COMSOL's and Gmsh's do.
func numbersFaces(m *stl.Model, labels []int, parts int) bool {
	const fewestFaces = 3 // of a body: a cylinder's
	if m.Solids != nil {
		return !slices.ContainsFunc(m.Solids, func(name string) bool { return !anonymous.MatchString(name) })
	}
	consecutive := labels[0] <= 1 && labels[len(labels)-1]-labels[0] == len(labels)-1
	return strings.Contains(m.Header, "COMSOL") || consecutive && parts > 1 && len(labels) >= fewestFaces*parts
}

// groupName returns the name of a group, and where in the file it comes from.
func (f *importedFile) groupName(m *stl.Model, by Grouping, label int) (name, what string) {
	switch by {
	case BySolid:
		if name = tidyName(m.Solids[label]); name == "" {
			name = "solid" + strconv.Itoa(label+1)
		}
		return name, "solid " + name
	case ByColour:
		return strconv.Itoa(label), "colour " + strconv.Itoa(label)
	case ByPart:
		if name = string(ByPart) + strconv.Itoa(label+1); !f.alone {
			name = tidyName(f.stem()) + "_" + name
		}
		return name, "part " + strconv.Itoa(label+1)
	}
	return tidyName(f.stem()), "all faces"
}
