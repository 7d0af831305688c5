package export

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/npz"
	"ionglide/internal/units"
)

// NPZ returns w unchanged as a NumPy archive, with the arrays names, t_s,
// volts (a row a sample), sample_period_s and version. It fails as
// [dac.Spec.Codes] does.
func NPZ(spec dac.Spec, w *dac.Waveform) (*File, error) {
	if _, err := spec.Codes(w); err != nil {
		return nil, err
	}
	return &File{Played: w, Spec: spec, write: func(dst io.Writer) error {
		times := make([]float64, w.Len())
		for k := range times {
			times[k] = float64(k) * w.Period
		}
		archive := npz.NewWriter(dst)
		return cmp.Or(
			archive.Floats("version", nil, false, []float64{version}),
			archive.Strings("names", w.Names),
			archive.Floats("sample_period_s", nil, false, []float64{w.Period}),
			archive.Floats("t_s", []int{w.Len()}, false, times),
			archive.Floats("volts", []int{w.Len(), len(w.Names)}, false, w.Volts),
			archive.Close(),
		)
	}}, nil
}

// Sandia returns w unchanged as voltage text: comments, a row of names, and a
// row of volts for each sample, separated by tabs. The format has no times, so
// the sample period is only a comment. It fails as [dac.Spec.Codes] does.
func Sandia(spec dac.Spec, w *dac.Waveform) (*File, error) {
	if _, err := spec.Codes(w); err != nil {
		return nil, err
	}
	if err := checkSandiaNames(w.Names); err != nil {
		return nil, err
	}
	return &File{Played: w, Spec: spec, write: sandiaText(w, "# sample period "+units.Exact(w.Period, units.Second))}, nil
}

func checkSandiaNames(names []string) error {
	for _, name := range names {
		if strings.ContainsAny(name, "\t\r\n=#\"") {
			return input.Errorf("", 0, `electrode %q cannot be written as Sandia text, which has no way to quote a tab, =, # or "`, name)
		}
	}
	return nil
}

// sandiaText writes the format's version, the given lines, the names and the rows.
func sandiaText(w *dac.Waveform, preamble ...string) func(io.Writer) error {
	return func(dst io.Writer) error {
		out := bufio.NewWriter(dst) // keeps its first error for Flush
		fmt.Fprintf(out, "# ionglide waveform format %d\n", version)
		for _, line := range preamble {
			fmt.Fprintln(out, line)
		}
		fmt.Fprintln(out, strings.Join(w.Names, "\t"))
		var line []byte
		for k := range w.Len() {
			line = line[:0]
			for _, v := range w.Row(k) {
				line = append(strconv.AppendFloat(line, v, 'f', -1, 64), '\t')
			}
			line[len(line)-1] = '\n'
			out.Write(line)
		}
		return out.Flush()
	}
}
