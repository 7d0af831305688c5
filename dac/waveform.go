package dac

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/output"
)

// The first line of a waveform file gives the version of its format.
const (
	waveformFormatNote = "ionglide waveform format "
	waveformFormat     = 1
)

// Waveform is a table of voltages, a row for each sample and a column for
// each electrode.
type Waveform struct {
	Names  []string  // the electrodes
	Period float64   // seconds from one row to the next
	Volts  []float64 // sample k of electrode e is at k*len(Names)+e
	Notes  []string  // the file's # lines, without the # and the space after it
}

// Len returns the number of rows.
func (w *Waveform) Len() int {
	if len(w.Names) == 0 {
		return 0
	}
	return len(w.Volts) / len(w.Names)
}

// Row returns the voltages of sample k. The slice aliases w.Volts.
func (w *Waveform) Row(k int) []float64 {
	n := len(w.Names)
	return w.Volts[k*n : (k+1)*n : (k+1)*n]
}

// Clone returns a copy that shares no memory with w.
func (w *Waveform) Clone() *Waveform {
	return &Waveform{
		Names:  slices.Clone(w.Names),
		Period: w.Period,
		Volts:  slices.Clone(w.Volts),
		Notes:  slices.Clone(w.Notes),
	}
}

// Validate reports whether w is well formed: distinct names, a positive
// period, at least one row, whole rows and finite voltages.
func (w *Waveform) Validate() error {
	n := len(w.Names)
	switch {
	case n == 0 || len(w.Volts) == 0:
		return errors.New("dac: the waveform is empty")
	case len(w.Volts)%n != 0:
		return fmt.Errorf("dac: %d voltages do not fill rows of %d electrodes", len(w.Volts), n)
	case !(w.Period > 0) || math.IsInf(w.Period, 0):
		return fmt.Errorf("dac: the sample period is %g s; it must be positive", w.Period)
	}
	seen := make(map[string]bool, n)
	for _, name := range w.Names {
		if seen[name] {
			return fmt.Errorf("dac: the waveform has electrode %q twice", name)
		}
		seen[name] = true
	}
	for i, v := range w.Volts {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return fmt.Errorf("dac: %s sample %d: %g is not a voltage", w.Names[i%n], i/n, v)
		}
	}
	return nil
}

// WriteCSV writes the notes, a header and the rows. Reading the text back
// gives every voltage bit for bit.
func (w *Waveform) WriteCSV(dst io.Writer) error {
	if err := w.Validate(); err != nil {
		return err
	}
	// A bufio.Writer keeps its first error for Flush to return.
	out := bufio.NewWriterSize(dst, 1<<16)
	fmt.Fprintf(out, "# %s%d\n", waveformFormatNote, waveformFormat)
	for _, note := range w.Notes {
		for _, line := range strings.FieldsFunc(note, func(r rune) bool { return r == '\n' || r == '\r' }) {
			fmt.Fprintf(out, "# %s\n", line)
		}
	}
	header := []string{"t_s"}
	for _, name := range w.Names {
		header = append(header, output.CSVName(name))
	}
	fmt.Fprintln(out, strings.Join(header, ","))
	var line []byte
	for k := range w.Len() {
		// Fourteen digits hide the rounding of the product: 6e-08, not 6.000000000000001e-08.
		line = strconv.AppendFloat(line[:0], float64(k)*w.Period, 'g', 14, 64)
		for _, v := range w.Row(k) {
			line = strconv.AppendFloat(append(line, ','), v, 'g', -1, 64)
		}
		line = append(line, '\n')
		out.Write(line)
	}
	return out.Flush()
}

// WriteFile writes w to path as CSV, whole or not at all.
func (w *Waveform) WriteFile(path string) error {
	return output.WriteFile(path, w.WriteCSV)
}
