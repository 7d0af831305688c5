package fieldmap

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"ionglide/internal/npz"
	"ionglide/internal/units"
)

// npzReader sorts the arrays of an archive into coordinates and samples.
type npzReader struct {
	file   File
	rest   []*npz.Array // those not yet used
	names  []string     // of the electrodes in a stacked array
	coords [3][]float64
	shapes [3][]int // of the coordinates' arrays
}

// readNPZ reads arrays beside coordinates, which are given for every point, or
// as three axes.
func readNPZ(r io.ReaderAt, size int64) (*File, error) {
	arrays, err := npz.Open(r, size)
	if err != nil {
		return nil, failf(0, "%w", err)
	}
	if len(arrays) == 0 {
		return nil, failf(0, "this archive holds no NumPy arrays. %s", gridAdvice)
	}
	total := 0.0
	for _, a := range arrays {
		total += float64(a.Len())
	}
	if total > MaxValues {
		return nil, failf(0, "the file has more than the limit of %d numbers", MaxValues)
	}
	z := &npzReader{rest: arrays}
	for _, step := range []func() error{z.readText, z.readCoordinates, z.readSamples} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return &z.file, nil
}

// take removes and returns the first array that matches, or nil.
func (z *npzReader) take(match func(*npz.Array) bool) *npz.Array {
	i := slices.IndexFunc(z.rest, match)
	if i < 0 {
		return nil
	}
	a := z.rest[i]
	z.rest = slices.Delete(z.rest, i, i+1)
	return a
}

func named(a *npz.Array, names ...string) bool {
	return slices.Contains(names, strings.ToLower(a.Name))
}

func (z *npzReader) readText() error {
	for a := z.take((*npz.Array).IsText); a != nil; a = z.take((*npz.Array).IsText) {
		var err error
		if named(a, "names", "electrodes", "electrode_names", "labels") {
			z.names, err = a.Strings()
		} else if named(a, "length_unit", "length_units", "unit", "units") && a.Len() == 1 {
			var list []string
			if list, err = a.Strings(); err == nil {
				z.file.Unit, _ = units.Factor(list[0], units.Metre) // if it is no length, the file gives none
			}
		}
		if err != nil {
			return failf(0, "%w", err)
		}
	}
	return nil
}

// loadArray returns an array's elements with the last index fastest.
func loadArray(a *npz.Array) ([]float64, error) {
	values, err := a.Floats()
	if err != nil {
		return nil, failf(0, "%w", err)
	}
	if !a.Fortran || len(a.Shape) < 2 {
		return values, nil
	}
	out, index := make([]float64, len(values)), make([]int, len(a.Shape))
	for _, x := range values {
		place := 0
		for d, i := range index {
			place = place*a.Shape[d] + i
		}
		out[place] = x
		for d := range index {
			if index[d]++; index[d] < a.Shape[d] {
				break
			}
			index[d] = 0
		}
	}
	return out, nil
}

func (z *npzReader) readCoordinates() error {
	var unit [3]float64
	for axis := range z.coords {
		// Both x and X may be there. The fuller says more about the order of the points.
		var best *npz.Array
		matches := func(a *npz.Array) bool { i, _ := coordinate(a.Name); return i == axis }
		for a := z.take(matches); a != nil; a = z.take(matches) {
			if best == nil || a.Len() > best.Len() {
				best = a
			}
		}
		if best == nil {
			return z.readPoints(axis)
		}
		var err error
		if z.coords[axis], err = loadArray(best); err != nil {
			return err
		}
		_, unit[axis] = coordinate(best.Name)
		z.shapes[axis] = best.Shape
	}
	return z.file.unify(z.coords, unit)
}

// readPoints reads coordinates from one array of triples, for want of an axis.
func (z *npzReader) readPoints(missing int) error {
	a := z.take(func(a *npz.Array) bool {
		return named(a, "points", "xyz", "coords", "coordinates", "positions", "grid") && len(a.Shape) > 1 &&
			(a.Shape[0] == 3 || a.Shape[len(a.Shape)-1] == 3)
	})
	if a == nil {
		return failf(0, "there is no array of coordinates named %c or %c; save X, Y and Z beside the potentials", "XYZ"[missing], "xyz"[missing])
	}
	shape := a.Shape[1:]
	if last := len(a.Shape) - 1; a.Shape[last] == 3 {
		shape = a.Shape[:last]
	}
	parts, err := loadLayers(a, shape)
	if err != nil {
		return err
	}
	z.coords, z.shapes = [3][]float64(parts), [3][]int{shape, shape, shape}
	return nil
}

// layers returns how many arrays of the given shape a holds: 1, or the length
// of one more index at its end (interleaved) or its start; 0 if it does not fit.
func layers(a *npz.Array, shape []int) (n int, interleaved bool) {
	switch last := len(a.Shape) - 1; {
	case slices.Equal(a.Shape, shape):
		return 1, false
	case last > 0 && slices.Equal(a.Shape[:last], shape):
		return a.Shape[last], true
	case last > 0 && slices.Equal(a.Shape[1:], shape):
		return a.Shape[0], false
	}
	return 0, false
}

func loadLayers(a *npz.Array, shape []int) ([][]float64, error) {
	n, interleaved := layers(a, shape)
	values, err := loadArray(a)
	switch {
	case err != nil:
		return nil, err
	case len(values) == 0:
		return nil, failf(0, "array %q is empty", a.Name)
	case interleaved:
		return unzip(values, n), nil
	}
	return slices.Collect(slices.Chunk(values, len(values)/n)), nil
}

func (z *npzReader) readSamples() error {
	const small = 26 // elements; no grid has so few, so the array is a setting or a note
	z.rest = slices.DeleteFunc(z.rest, func(a *npz.Array) bool {
		if a.IsMask() {
			z.file.warnf("array %q is left out: it holds booleans. Mark unusable points with NaN", a.Name)
		}
		return a.IsMask() || a.Len() <= max(small, len(z.names))
	})
	if len(z.rest) == 0 {
		return failf(0, "the file has coordinates and no values")
	}
	shape, order, err := z.layout()
	if err != nil {
		return err
	}
	for _, a := range z.rest {
		n, _ := layers(a, shape)
		switch {
		case n == 0:
			return failf(0, "array %q has the shape %s, and the grid has %s", a.Name, tuple(a.Shape), tuple(shape))
		case n != 1 && n != 3 && !z.stacked(a, shape):
			return failf(0, "array %q holds %d maps; save an array of as many strings as \"names\", or each map under its own name", a.Name, n)
		}
	}
	for _, a := range z.rest {
		parts, err := loadLayers(a, shape)
		if err != nil {
			return err
		}
		if !z.stacked(a, shape) {
			z.file.Arrays = append(z.file.Arrays, Array{Name: a.Name, Components: parts})
			continue
		}
		for i, name := range z.names {
			z.file.Arrays = append(z.file.Arrays, Array{Name: name, Components: parts[i : i+1]})
		}
	}
	if order == nil {
		return z.file.settle(z.coords)
	}
	return z.file.settleOn(z.coords, [3]int{order[2], order[1], order[0]})
}

// stacked reports whether an array holds a map for each of the names.
func (z *npzReader) stacked(a *npz.Array, shape []int) bool {
	n, _ := layers(a, shape)
	vector := n == 3 && (named(a, "e", "e_rf", "rf") || strings.Contains(strings.ToLower(a.Name), "field"))
	return n == len(z.names) && len(a.Shape) > len(shape) && !vector
}

// layout returns the shape of an array of samples. If the coordinates are axes,
// it also returns the axis that each index runs along.
func (z *npzReader) layout() (shape, order []int, err error) {
	first, n := z.rest[0], [3]int{len(z.coords[0]), len(z.coords[1]), len(z.coords[2])}
	if slices.Equal(z.shapes[0], z.shapes[1]) && slices.Equal(z.shapes[0], z.shapes[2]) {
		if k, _ := layers(first, z.shapes[0]); k > 0 || len(z.shapes[0]) > 1 || len(first.Shape) < 3 && first.Len() != n[0]*n[1]*n[2] {
			return z.shapes[0], nil, nil
		}
	}
	// NumPy's "ij" order, its transpose, and meshgrid's default.
	orders := [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}}
	if len(z.shapes[0]) == 3 { // a sparse meshgrid shows its order
		orders = slices.DeleteFunc(orders, func(o []int) bool { return z.shapes[0][slices.Index(o, 0)] != n[0] })
	}
	for _, o := range orders {
		s := []int{n[o[0]], n[o[1]], n[o[2]]}
		if k, _ := layers(first, s); k == 0 {
			continue
		} else if order == nil {
			shape, order = s, o
		} else {
			z.file.warnf("two axes have the same length, so the shape does not show the order of the indices; it is taken as [%c, %c, %c]. Save X, Y and Z for every point to be sure",
				"xyz"[order[0]], "xyz"[order[1]], "xyz"[order[2]])
			break
		}
	}
	if order == nil {
		return nil, nil, failf(0, "array %q has the shape %s, and x, y and z have %d, %d and %d values; give arrays the shape (x, y, z), or give coordinates for every point",
			first.Name, tuple(first.Shape), n[0], n[1], n[2])
	}
	return shape, order, nil
}

func tuple(shape []int) string {
	return "(" + strings.ReplaceAll(strings.Trim(fmt.Sprint(shape), "[]"), " ", ", ") + ")"
}

func init() {
	register(format{
		starts: func(head []byte) bool { return bytes.HasPrefix(head, []byte("PK")) },
		binary: func(r *io.SectionReader) (*File, error) { return readNPZ(r, r.Size()) },
	})
}
