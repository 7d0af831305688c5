// Command rods writes rods.stl, a tapered trap of our own design, in mm: four rods
// that lean outwards towards +z, and two end caps on the axis. The attribute word
// tells them apart: 1 for the rods on ±x, 2 for those on ±y, 3 and 4 for the caps at -z and +z.
package main

//go:generate go run .

import (
	"bytes"
	"encoding/binary"
	"log"
	"math"
	"os"

	"gonum.org/v1/gonum/spatial/r3"
)

const (
	rodRadius, rodLength = 0.25, 4.0
	rodOffset            = 0.8 // from the axis to a rod's middle
	lean                 = 10 * math.Pi / 180
	capRadius            = 0.15
	narrowCap, wideCap   = -0.85, 1.1 // their tips; the rods shield the narrow end more
	capEnd               = 2.5
	facets               = 24
)

// facet is a triangle of a binary STL file. The normal is left to the order of the corners.
type facet struct {
	Normal  [3]float32
	Corners [3][3]float32
	Word    uint16
}

// cylinder runs from a to b, with a corner of its polygon towards side.
func cylinder(a, b, side r3.Vec, radius float64, word uint16) (all []facet) {
	add := func(corners ...r3.Vec) {
		f := facet{Word: word}
		for i, p := range corners {
			f.Corners[i] = [3]float32{float32(p.X), float32(p.Y), float32(p.Z)}
		}
		all = append(all, f)
	}
	rim := func(end r3.Vec, k int) r3.Vec {
		return r3.Add(end, r3.Rotate(r3.Scale(radius, side), 2*math.Pi*float64(k%facets)/facets, r3.Sub(b, a)))
	}
	for k := range facets {
		add(a, rim(a, k+1), rim(a, k))
		add(rim(a, k), rim(a, k+1), rim(b, k+1))
		add(rim(a, k), rim(b, k+1), rim(b, k))
		add(b, rim(b, k), rim(b, k+1))
	}
	return all
}

func main() {
	x, z := r3.Vec{X: 1}, r3.Vec{Z: 1}
	var model []facet
	for k, out := range []r3.Vec{x, {Y: 1}, {X: -1}, {Y: -1}} {
		middle, half := r3.Scale(rodOffset, out), r3.Scale(rodLength/2, r3.Add(r3.Scale(math.Sin(lean), out), r3.Scale(math.Cos(lean), z)))
		model = append(model, cylinder(r3.Sub(middle, half), r3.Add(middle, half), r3.Cross(z, out), rodRadius, uint16(1+k%2))...)
	}
	model = append(model, cylinder(r3.Scale(-capEnd, z), r3.Scale(narrowCap, z), x, capRadius, 3)...)
	model = append(model, cylinder(r3.Scale(wideCap, z), r3.Scale(capEnd, z), x, capRadius, 4)...)

	const header = 80
	title := []byte("ionglide: tapered rods, in mm")
	file := binary.LittleEndian.AppendUint32(append(title, bytes.Repeat([]byte{' '}, header-len(title))...), uint32(len(model)))
	file, err := binary.Append(file, binary.LittleEndian, model)
	if err == nil {
		err = os.WriteFile("rods.stl", file, 0o666)
	}
	if err != nil {
		log.Fatal(err)
	}
}
