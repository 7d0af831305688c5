package electrodes

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/output"
	"ionglide/internal/units"
)

// WriteFile saves the trap, whole or not at all, so that ReadTrap gives it back.
// Maps go into a second file beside it: lab.maps.npz for lab.toml.
// It fails for a Field of a type that this package does not define.
func (t *Trap) WriteFile(path string) error {
	if err := t.Validate(); err != nil {
		return err
	}
	var b bytes.Buffer
	unit := cmp.Or(t.LengthUnit, 1e-6)
	fmt.Fprintf(&b, "format = %d\nlength_unit = %q\n", trapFormat, strings.TrimPrefix(units.Exact(unit, units.Metre), "1 "))
	gridded := slices.ContainsFunc(t.Electrodes, Electrode.hasMap)
	if gridded {
		fmt.Fprintf(&b, "maps = %s\n", quoted(filepath.Base(mapsPath(path))))
	}
	if t.RF != (Drive{}) {
		fmt.Fprintf(&b, "\n[rf]\namplitude = %q\nfrequency = %q\n", units.Exact(t.RF.Amplitude, units.Volt), units.Exact(t.RF.Freq, units.Hertz))
		if t.FittedIn != "" {
			fmt.Fprintf(&b, "fitted_in = %q\n", t.FittedIn)
		}
	}
	if e := t.StrayField; e != [3]float64{} {
		fmt.Fprintf(&b, "\n[stray]\nfield = [%q, %q, %q]\n",
			units.Exact(e[0], units.VoltPerMetre), units.Exact(e[1], units.VoltPerMetre), units.Exact(e[2], units.VoltPerMetre))
	}
	for _, e := range t.Electrodes {
		fmt.Fprintf(&b, "\n[[electrode]]\nname = %s\n", quoted(e.Name))
		if e.Kind != DC {
			fmt.Fprintf(&b, "kind = %q\n", e.Kind)
		}
		if e.gain() != 1 {
			fmt.Fprintf(&b, "gain = %s\n", number(e.Gain))
		}
		if e.GainSigma != 0 {
			fmt.Fprintf(&b, "gain_sigma = %s\n", number(e.GainSigma))
		}
		if e.Offset != 0 {
			fmt.Fprintf(&b, "offset = %q\n", units.Exact(e.Offset, units.Volt))
		}
		switch f := e.Field.(type) {
		case *Polygons:
			fmt.Fprintf(&b, "polygons = %s\n", list(f.Rings(), func(ring [][2]float64) string {
				return list(ring, func(v [2]float64) string { return "[" + number(v[0]/unit) + ", " + number(v[1]/unit) + "]" })
			}))
		case Polynomial:
			fmt.Fprintf(&b, "polynomial = %s\n", list(f, func(t Term) string {
				i, j, k := t.Powers[0], t.Powers[1], t.Powers[2]
				return fmt.Sprintf("[%d, %d, %d, %s]", i, j, k, number(t.Coefficient*math.Pow(unit, float64(i+j+k))))
			}))
		case *Map:
			fmt.Fprintf(&b, "map = %s\nmap_type = %q\n", quoted(e.Name), f.typ)
		default:
			return fmt.Errorf("electrode %s: a trap file cannot hold a field of type %T", e.Name, f)
		}
	}
	var files output.Batch
	defer files.Discard()
	if gridded {
		if err := files.Add(mapsPath(path), t.writeMaps); err != nil {
			return err
		}
	}
	err := files.Add(path, func(w io.Writer) error {
		_, err := b.WriteTo(w)
		return err
	})
	if err != nil {
		return err
	}
	return files.Commit()
}

func quoted(s string) string { return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(s) + `"` }

// number keeps 15 digits, which drops the rounding that a change of unit adds.
func number(x float64) string { return strconv.FormatFloat(x, 'g', 15, 64) }

func list[T Term | [2]float64 | [][2]float64](items []T, format func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return "[" + strings.Join(parts, ", ") + "]"
}
