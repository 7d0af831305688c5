package electrodes

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/npz"
)

// A trap's maps are kept beside its file in an npz archive, which holds the
// scalar "format" and, for each map NAME, the axes "x.NAME", "y.NAME" and
// "z.NAME" in metres and the samples "map.NAME". These are indexed [x, y, z],
// or [x, y, z, component], and stored in Fortran order.
const (
	mapsFormat = 1
	mapsSuffix = ".maps.npz"
)

// mapsPath returns where the maps of the trap file at path are written.
func mapsPath(path string) string { return strings.TrimSuffix(path, ".toml") + mapsSuffix }

func (e Electrode) hasMap() bool {
	_, ok := e.Field.(*Map)
	return ok
}

func (t *Trap) writeMaps(w io.Writer) error {
	z := npz.NewWriter(w)
	if err := z.Floats("format", nil, false, []float64{mapsFormat}); err != nil {
		return err
	}
	for _, e := range t.Electrodes {
		m, ok := e.Field.(*Map)
		if !ok {
			continue
		}
		for a, nodes := range m.grid.Axes() {
			if err := z.Floats("xyz"[a:a+1]+"."+e.Name, []int{len(nodes)}, false, nodes); err != nil {
				return err
			}
		}
		var samples [][]float64
		for _, s := range m.splines {
			samples = append(samples, s.Samples())
		}
		if err := z.Floats("map."+e.Name, m.grid.storedShape(m.typ), true, samples...); err != nil {
			return err
		}
	}
	return z.Close()
}

func (g *Grid) storedShape(typ MapType) []int {
	n := g.lattice.Counts()
	if typ == FieldMap {
		return append(n[:], 3)
	}
	return n[:]
}

// mapsFile is an open archive of maps.
type mapsFile struct {
	*os.File
	arrays map[string]*npz.Array
	names  []string
	grids  []*Grid
}

func openMaps(path string) (*mapsFile, error) {
	file, err := input.Open(path)
	if err != nil {
		return nil, err
	}
	f := &mapsFile{File: file, arrays: make(map[string]*npz.Array)}
	if err := f.readIndex(); err != nil {
		file.Close()
		return nil, input.Errorf(path, 0, "%w", err)
	}
	return f, nil
}

func (f *mapsFile) readIndex() error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	arrays, err := npz.Open(f, info.Size())
	if err != nil {
		return err
	}
	for _, a := range arrays {
		f.arrays[a.Name] = a
		if name, ok := strings.CutPrefix(a.Name, "map."); ok {
			f.names = append(f.names, name)
		}
	}
	if a := f.arrays["format"]; a == nil || a.Len() != 1 {
		return errors.New("this is not a trap's file of maps; bring a solver's arrays in with trap import")
	}
	format, err := f.arrays["format"].Floats()
	if err == nil && format[0] != mapsFormat {
		err = fmt.Errorf("this version of ionglide reads maps of format %d, not %g", mapsFormat, format[0])
	}
	return err
}

// read loads one map. Maps with the same axes share a Grid.
func (f *mapsFile) read(name string, typ MapType) (*Map, error) {
	samples := f.arrays["map."+name]
	if samples == nil {
		return nil, fmt.Errorf("there is no map %q%s", name, input.Suggest(name, f.names))
	}
	var axes [3][]float64
	for a := range axes {
		key := "xyz"[a:a+1] + "." + name
		if f.arrays[key] == nil {
			return nil, fmt.Errorf("there is no array %q", key)
		}
		var err error
		if axes[a], err = f.arrays[key].Floats(); err != nil {
			return nil, err
		}
	}
	i := slices.IndexFunc(f.grids, func(g *Grid) bool { return g.Has(axes[0], axes[1], axes[2]) })
	if i < 0 {
		g, err := NewGrid(axes[0], axes[1], axes[2])
		if err != nil {
			return nil, err
		}
		i, f.grids = len(f.grids), append(f.grids, g)
	}
	shape := f.grids[i].storedShape(typ)
	if !slices.Equal(samples.Shape, shape) || !samples.Fortran {
		return nil, fmt.Errorf("map %q has the shape %v; one of type %q on its axes has %v, in Fortran order", name, samples.Shape, typ, shape)
	}
	values, err := samples.Floats()
	if err != nil {
		return nil, err
	}
	return NewMap(f.grids[i], typ, slices.Collect(slices.Chunk(values, shape[0]*shape[1]*shape[2]))...)
}
