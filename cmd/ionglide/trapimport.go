package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/importer"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapImportCmd) }

func newTrapImportCmd() *cobra.Command {
	var (
		opts importer.Options
		out  string
	)
	cmd := &cobra.Command{
		Use:   "import FILE... -o TRAP",
		Short: "Make a trap file from a GDSII layout or from a solver's field maps",
		Long: `Make a trap file from a GDSII layout, or from field maps on a grid: COMSOL text
and CSV, Ansys .fld, legacy VTK or npz.

A map is the potential of one electrode at 1 V with the rest grounded. A file
of one map gives an electrode named after the file; a file of several gives one
for each array. The rf may also be a field or a ready pseudopotential. The maps
are stored beside the trap file: lab.maps.npz for lab.toml.`,
		Example: `  ionglide trap import chip.gds -o chip.toml --rf "RF*" --rf-amplitude "50 V" --rf-frequency "20 MHz"
  ionglide trap import maps/*.vtk -o lab.toml --length-unit "40 um" --rf RF --rf-amplitude "50 V" --rf-frequency "100 MHz"`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVarP(&out, "output", "o", "", "the trap `file` to write")
	flags.StringSliceVar(&opts.RF, "rf", nil, "`patterns` for the names of the rf electrodes, such as \"RF*\"")
	flags.StringVar(&opts.Pseudopotential, "pseudopotential", "", "`name` of the array or file with the pseudopotential in volts at 1 V, 1 MHz and 1 u")
	flags.StringSliceVar(&opts.Skip, "skip", nil, "`patterns` for the names of electrodes to leave out, which grounds them")
	flags.StringVar(&opts.Layer, "layer", "", "the `layer` of a layout's electrodes, such as 1 or 1/0 (default: the one that the labels fit)")
	flags.StringVar(&opts.LabelLayer, "label-layer", "", "the `layer` of a layout's labels (default: all)")
	flags.StringVar(&opts.Cell, "cell", "", "the `name` of a layout's cell (default: its top cell)")
	quantities := []struct {
		flag, usage string
		dst         *float64
		dimension   units.Dimension
		parse       func(string, units.Dimension) (float64, error)
	}{
		{"rf-amplitude", "the rf `voltage`, zero to peak, such as \"50 V\"", &opts.Drive.Amplitude, units.Volt, units.Parse},
		{"rf-frequency", "the rf `frequency`, such as \"20 MHz\"", &opts.Drive.Freq, units.Hertz, units.Parse},
		{"solved-at", "the `voltage` that the solver applied to each electrode (default \"1 V\")", &opts.SolvedAt, units.Volt, units.Parse},
		{"length-unit", "the `unit` of the coordinates in maps that give none, such as \"40 um\"", &opts.LengthUnit, units.Metre, units.Factor},
		{"field-unit", "the `unit` of an rf field that gives none (default: volts per unit of length)", &opts.FieldUnit, units.VoltPerMetre, units.Factor},
	}
	for _, q := range quantities {
		flags.String(q.flag, "", q.usage)
	}
	cobra.CheckErr(cmd.MarkFlagRequired("output"))

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, q := range quantities {
			if flag := flags.Lookup(q.flag); flag.Changed {
				var err error
				if *q.dst, err = q.parse(flag.Value.String(), q.dimension); err != nil {
					return input.KeyErrorf("", "--"+q.flag, "%w", err)
				} else if !(*q.dst > 0) {
					return input.KeyErrorf("", "--"+q.flag, "must be positive")
				}
			}
		}
		paths, err := importPaths(args, out)
		if err != nil {
			return err
		}
		// The heap is a few large arrays with no pointers, so collecting often is cheap.
		defer debug.SetGCPercent(debug.SetGCPercent(15))
		imported, err := importer.Import(cmd.Context(), paths, opts)
		if err != nil {
			return err
		}
		if err := imported.Trap.WriteFile(out); err != nil {
			return err
		}
		warnAll(cmd, imported.Warnings)
		return printImported(cmd.OutOrStdout(), imported, out)
	}
	return cmd
}

// importPaths expands the patterns that a Windows shell leaves alone, and
// refuses an output that cannot be written or would replace an input.
func importPaths(args []string, out string) ([]string, error) {
	var paths []string
	for _, arg := range args {
		matches := []string{arg}
		if _, err := os.Stat(arg); err != nil {
			if found, _ := filepath.Glob(arg); len(found) > 0 { // otherwise reading reports the name
				matches = found
			}
		}
		paths = append(paths, matches...)
	}
	for _, written := range []string{out, strings.TrimSuffix(out, ".toml") + ".maps.npz"} {
		old, err := os.Stat(written)
		for _, path := range paths {
			if info, _ := os.Stat(path); err == nil && os.SameFile(old, info) {
				return nil, input.KeyErrorf("", "-o", "this would replace %s, which is being imported", path)
			}
		}
	}
	return paths, output.Check(out)
}

func printImported(out io.Writer, im *importer.Imported, path string) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	var grids []*electrodes.Grid
	header := ""
	for i, e := range im.Trap.Electrodes {
		source := im.Sources[i]
		columns, cells := "polygons", ""
		switch f := e.Field.(type) {
		case *electrodes.Polygons:
			cells = fmt.Sprint(len(f.Rings()))
		case *electrodes.Map:
			columns, cells = "Laplace\tworst\tnoise\tNaN", qualityCells(e.Kind, f.Type(), source.Quality)
			if len(grids) == 0 || grids[len(grids)-1] != f.Grid() {
				grids = append(grids, f.Grid())
			}
		}
		if columns != header {
			header = columns
			fmt.Fprintf(w, "electrode\tkind\t%s\tfrom\n", columns)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s: %s\n", e.Name, e.Kind, cells, filepath.Base(source.File), source.Part)
	}
	fmt.Fprintln(w)
	for _, g := range grids {
		fmt.Fprintf(w, "Grid: %s\n", describeGrid(g))
	}
	if len(grids) > 0 {
		fmt.Fprintln(w, "Laplace is |∇²φ| over the whole curvature, the median and the worst over the grid; 0 is a true potential.")
	}
	fmt.Fprintf(w, "Wrote %s: %d electrodes, %d of them dc.\n", path, len(im.Trap.Electrodes), len(im.Trap.Names()))
	return w.Flush()
}

func qualityCells(kind electrodes.Kind, typ electrodes.MapType, q *electrodes.MapQuality) string {
	laplace, noise, unusable := "-\t-", "-", "-"
	if !math.IsNaN(q.Laplace) {
		if noise = fmt.Sprintf("%.1e V", q.Noise); typ == electrodes.FieldMap {
			noise += "/m"
		}
		if kind != electrodes.Pseudopotential {
			laplace = fmt.Sprintf("%.1e\t%.1e", q.Laplace, q.LaplaceWorst)
		}
	}
	if q.Unusable > 0 {
		unusable = fmt.Sprintf("%.3g%%", 100*q.Unusable)
	}
	return laplace + "\t" + noise + "\t" + unusable
}

func describeGrid(g *electrodes.Grid) string {
	axes := g.Axes()
	text := fmt.Sprintf("%d x %d x %d points", len(axes[0]), len(axes[1]), len(axes[2]))
	for a, x := range axes {
		text += fmt.Sprintf(", %c from %s to %s", "xyz"[a], units.Format(x[0], units.Metre), units.Format(x[len(x)-1], units.Metre))
	}
	return text
}
