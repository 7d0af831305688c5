package design

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"

	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
)

// Protocol is a time-dependent harmonic well and the path on which it carries
// the ion, sampled evenly from 0 to the duration inclusive. The Hamiltonian is
// p²/2m + m xᵀ M x/2 - F·x, so F = m (z̈ + M z). Units are SI, or m = ħ = 1.
type Protocol struct {
	Dim   int // 1, 2 or 3; the other axes' components are zero
	T     []float64
	Z, F  [][3]float64
	M     [][3][3]float64
	Extra []Column // further columns of the CSV
}

// Column is a named series with one value for each sample of a [Protocol].
type Column struct {
	Name   string
	Values []float64
}

const axisLetters = "xyz"

// protocolColumns names the required columns of a protocol's CSV.
func protocolColumns(dim int) []string {
	names := []string{"t"}
	for _, a := range axisLetters[:dim] {
		names = append(names, "z_"+string(a))
	}
	for i, a := range axisLetters[:dim] {
		for _, b := range axisLetters[i:dim] {
			names = append(names, "M_"+string(a)+string(b))
		}
	}
	for _, a := range axisLetters[:dim] {
		names = append(names, "F_"+string(a))
	}
	return names
}

// cells appends sample k's place in each of the protocolColumns.
func (p *Protocol) cells(dst []*float64, k int) []*float64 {
	dst = append(dst, &p.T[k])
	for i := range p.Dim {
		dst = append(dst, &p.Z[k][i])
	}
	for i := range p.Dim {
		for j := i; j < p.Dim; j++ {
			dst = append(dst, &p.M[k][i][j])
		}
	}
	for i := range p.Dim {
		dst = append(dst, &p.F[k][i])
	}
	return dst
}

func blankProtocol(dim, samples int) *Protocol {
	return &Protocol{Dim: dim, T: make([]float64, samples), Z: make([][3]float64, samples),
		F: make([][3]float64, samples), M: make([][3][3]float64, samples)}
}

// Validate reports a Protocol whose fields do not fit together, or whose times are uneven.
func (p *Protocol) Validate() error {
	err := p.checkShape()
	if err == nil && p.unevenSample() >= 0 {
		err = errors.New("its times must rise evenly from 0")
	}
	return err
}

// checkShape reports a Protocol whose fields do not fit together.
func (p *Protocol) checkShape() error {
	n := len(p.T)
	switch {
	case p.Dim < 1 || p.Dim > 3:
		return fmt.Errorf("a protocol has 1, 2 or 3 dimensions, not %d", p.Dim)
	case n < 2:
		return errors.New("a protocol needs at least 2 samples")
	case len(p.Z) != n || len(p.M) != n || len(p.F) != n:
		return fmt.Errorf("the protocol has %d times, but %d of z, %d of M and %d of F", n, len(p.Z), len(p.M), len(p.F))
	}
	for _, c := range p.Extra {
		if len(c.Values) != n {
			return fmt.Errorf("the protocol has %d times, but %d of %s", n, len(c.Values), c.Name)
		}
	}
	return nil
}

// WriteCSV writes the columns t; z_x, z_y, z_z; M_xx, M_xy, M_xz, M_yy, M_yz,
// M_zz; F_x, F_y, F_z; and then Extra. Fewer dimensions leave out the other
// axes' columns. Every number reads back to the same bits.
func (p *Protocol) WriteCSV(w io.Writer) error {
	if err := p.checkShape(); err != nil {
		return err
	}
	names := protocolColumns(p.Dim)
	for _, c := range p.Extra {
		names = append(names, output.CSVName(c.Name))
	}
	out := bufio.NewWriter(w) // keeps the first error for Flush
	var line []byte
	endLine := func() {
		line[len(line)-1] = '\n'
		_, _ = out.Write(line)
		line = line[:0]
	}
	for _, name := range names {
		line = append(append(line, name...), ',')
	}
	endLine()
	var cells []*float64
	for k := range p.T {
		cells = p.cells(cells[:0], k)
		for _, c := range p.Extra {
			cells = append(cells, &c.Values[k])
		}
		for i, v := range cells {
			if !(math.Abs(*v) < math.Inf(1)) {
				return fmt.Errorf("sample %d of the protocol has %s = %g", k, names[i], *v)
			}
			line = append(strconv.AppendFloat(line, *v+0, 'g', -1, 64), ',') // +0 turns -0 into 0
		}
		endLine()
	}
	return out.Flush()
}

// WriteFile writes the CSV to path, whole or not at all.
func (p *Protocol) WriteFile(path string) error { return output.WriteFile(path, p.WriteCSV) }

// ReadProtocol reads a protocol's CSV, and ignores columns beyond the required
// ones. The names of the time and position columns may carry a unit, as in
// t_us and z_x_um; the values are then converted to SI.
func ReadProtocol(path string) (*Protocol, error) {
	table, err := input.ReadTable(path, protocolColumns(3)...)
	if err != nil {
		return nil, err
	}
	find := func(name string) (col int, toSI float64, err error) {
		if col := table.Column(name); col >= 0 {
			return col, 1, nil
		}
		switch name[0] {
		case 't':
			return table.Quantity(name, units.Second)
		case 'z':
			return table.Quantity(name, units.Metre)
		case 'F':
			return table.Quantity(name, units.Newton)
		}
		return -1, 0, nil
	}
	// Any column of an axis calls for all of that axis's columns.
	dim := 1
	for _, name := range protocolColumns(3)[1:] {
		if col, _, _ := find(name); col >= 0 {
			dim = max(dim, int(name[len(name)-1]-'x')+1)
		}
	}
	if table.Len() < 2 {
		return nil, input.Errorf(path, 0, "a protocol needs at least 2 rows, and this has %d", table.Len())
	}
	names := protocolColumns(dim)
	cols, factors := make([]int, len(names)), make([]float64, len(names))
	for i, name := range names {
		if cols[i], factors[i], err = find(name); err != nil {
			return nil, err
		}
		if cols[i] < 0 {
			return nil, input.Errorf(path, table.HeaderLine, "no column %s, which a protocol in %d dimension(s) needs", name, dim)
		}
	}
	p := blankProtocol(dim, table.Len())
	var cells []*float64
	for k := range p.T {
		cells = p.cells(cells[:0], k)
		for i, cell := range cells {
			v, err := table.Float(k, cols[i])
			if err != nil {
				return nil, err
			}
			*cell = v * factors[i]
		}
		m := &p.M[k]
		m[1][0], m[2][0], m[2][1] = m[0][1], m[0][2], m[1][2]
	}
	if k := p.unevenSample(); k >= 0 {
		return nil, input.Errorf(path, table.Line(k), "t = %g: the times must rise evenly from 0", p.T[k])
	}
	return p, nil
}

// unevenSample returns the first sample that is off the even grid by more than
// rounding to a few digits can explain, or -1.
func (p *Protocol) unevenSample() int {
	last := len(p.T) - 1
	step := p.T[last] / float64(last)
	if !(step > 0) {
		return last
	}
	for k, t := range p.T {
		if !(math.Abs(t-float64(k)*step) <= 0.01*step) {
			return k
		}
	}
	return -1
}
