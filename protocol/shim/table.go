package shim

import (
	"slices"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// ReadField reads a table with a row for each place at which the ion was trimmed:
// its position in any of the columns x_m, y_m and z_m, and the field to add there
// in any of "ex (V/m)", "ey (V/m)" and "ez (V/m)", or in other units. A field that
// is left out is zero, and a coordinate that is left out plays no part.
//
// Between the places the field is their mean, weighted by the inverse square of
// the distance, so it is smooth and never beyond the values that were given.
func ReadField(path string) (Field, error) {
	table, err := input.ReadTable(path, "x_m", "y_m", "z_m", "ex (V/m)", "ey (V/m)", "ez (V/m)")
	if err != nil {
		return nil, err
	}
	var used []int
	places, hasAxis, err := readVectors(table, "", units.Metre, &used)
	if err != nil {
		return nil, err
	}
	fields, hasField, err := readVectors(table, "e", units.VoltPerMetre, &used)
	if err != nil {
		return nil, err
	}
	for col, header := range table.Header {
		if !slices.Contains(used, col) {
			return nil, input.Errorf(path, table.HeaderLine, `column %q is neither a coordinate, such as x_um, nor a field, such as "ex (V/m)"`, header)
		}
	}
	if hasField == [3]bool{} || table.Len() == 0 {
		return nil, input.Errorf(path, table.HeaderLine, `there is no field; give rows under a column such as "ex (V/m)"`)
	}
	for i, p := range places {
		if j := slices.Index(places[:i], p); j >= 0 {
			return nil, input.Errorf(path, table.Line(i), "this place is that of line %d", table.Line(j))
		}
	}
	return func(p [3]float64) (field [3]float64) {
		for axis, has := range hasAxis {
			if !has {
				p[axis] = 0
			}
		}
		const near = 1e-12 // m: keeps the weight finite on a place itself
		total := 0.0
		for i, place := range places {
			distance := mat3.Dist(p, place) + near
			field, total = mat3.AddScaled(field, 1/(distance*distance), fields[i]), total+1/(distance*distance)
		}
		return mat3.Scale(1/total, field)
	}, nil
}

// readVectors reads the columns of x, y and z after a prefix, and appends their indices to used.
func readVectors(table *input.Table, prefix string, d units.Dimension, used *[]int) (vectors [][3]float64, has [3]bool, err error) {
	vectors = make([][3]float64, table.Len())
	for axis, letter := range "xyz" {
		col, toSI, err := table.Quantity(prefix+string(letter), d)
		if err != nil {
			return nil, has, err
		}
		if has[axis] = col >= 0; !has[axis] {
			continue
		}
		*used = append(*used, col)
		for row := range vectors {
			v, err := table.Float(row, col)
			if err != nil {
				return nil, has, err
			}
			vectors[row][axis] = v * toSI
		}
	}
	return vectors, has, nil
}
