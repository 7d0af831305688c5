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
	"time"

	"github.com/spf13/cobra"

	"ionglide/calibration/importer"
	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/output"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapImportCmd) }

func newTrapImportCmd() *cobra.Command {
	var flags importFlags
	cmd := &cobra.Command{
		Use:   "import FILE... -o TRAP",
		Short: "Make a trap file from an STL model, a GDSII layout or a solver's field maps",
		Long: `Make a trap file from an STL model, from a GDSII layout, or from field maps on a
grid: COMSOL text and CSV, Ansys .fld, legacy VTK or npz.

A model is solved for its field within --region; trap groups shows how its faces
make electrodes. With --region a layout is solved too, with its gaps and its
--thickness. Dielectrics are left out.

A map is the potential of one electrode at 1 V with the rest grounded. A file
of one map gives an electrode named after the file; a file of several gives one
for each array. The rf may also be a field or a ready pseudopotential. The maps
are stored beside the trap file: lab.maps.npz for lab.toml.`,
		Example: `  ionglide trap import blades.stl -o lab.toml --length-unit mm --names "part1=RF,part3=RF" --region "-50 um,-50 um,-1 mm,50 um,50 um,1 mm" --rf RF --rf-amplitude "400 V" --rf-frequency "30 MHz"
  ionglide trap import chip.gds -o chip.toml --rf "RF*" --rf-amplitude "50 V" --rf-frequency "20 MHz"
  ionglide trap import maps/*.vtk -o lab.toml --length-unit "40 um" --rf RF --rf-amplitude "50 V" --rf-frequency "100 MHz"`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runTrapImport(cmd, args, &flags) },
	}
	flags.add(cmd)
	return withTranscript(cmd)
}

// importFlags are those of trap import. Quantities are text until options parses them.
type importFlags struct {
	out   string
	opts  importer.Options
	model modelFlags
}

// quantityFlag is a flag with a unit, and the option that it sets.
type quantityFlag struct {
	flag, usage string
	dst         *float64
	dimension   units.Dimension
	parse       func(string, units.Dimension) (float64, error)
}

func importQuantities(opts *importer.Options) []quantityFlag {
	return []quantityFlag{
		{"rf-amplitude", "the rf `voltage`, zero to peak, such as \"50 V\"", &opts.Drive.Amplitude, units.Volt, units.Parse},
		{"rf-frequency", "the rf `frequency`, such as \"20 MHz\"", &opts.Drive.Freq, units.Hertz, units.Parse},
		{"solved-at", "the `voltage` that the solver applied to each electrode (default \"1 V\")", &opts.SolvedAt, units.Volt, units.Parse},
		{"length-unit", "the `unit` of the coordinates in models, and in maps that give none, such as \"40 um\"", &opts.LengthUnit, units.Metre, units.Factor},
		{"thickness", "the `thickness` of a solved layout's metal (default: a sheet)", &opts.Thickness, units.Metre, units.Parse},
		{"field-unit", "the `unit` of an rf field that gives none (default: volts per unit of length)", &opts.FieldUnit, units.VoltPerMetre, units.Factor},
	}
}

func (f *importFlags) add(cmd *cobra.Command) {
	flags, opts := cmd.Flags(), &f.opts
	flags.StringVarP(&f.out, "output", "o", "", "the trap `file` to write")
	flags.StringSliceVar(&opts.RF, "rf", nil, "`patterns` for the names of the rf electrodes, such as \"RF*\"")
	flags.StringSliceVar(&opts.Antiphase, "rf-antiphase", nil, "`patterns` for rf electrodes that are driven in the opposite phase")
	flags.StringVar(&opts.Pseudopotential, "pseudopotential", "", "`name` of the array or file with the pseudopotential in volts at 1 V, 1 MHz and 1 u")
	flags.StringSliceVar(&opts.Skip, "skip", nil, "`patterns` for the names of electrodes to leave out, which grounds them")
	flags.StringVar(&opts.Layer, "layer", "", "the `layer` of a layout's electrodes, such as 1 or 1/0 (default: the one that the labels fit)")
	flags.StringVar(&opts.LabelLayer, "label-layer", "", "the `layer` of a layout's labels, or none (default: all)")
	flags.StringVar(&opts.Cell, "cell", "", "the `name` of a layout's cell (default: its top cell)")
	f.model.add(cmd, "the `box` in which to solve for the field")
	flags.Float64Var(&opts.Solver.Tolerance, "tolerance", 0, fmt.Sprintf("the `error` to solve to, in volts per volt (default %g)", bem.DefaultTolerance))
	flags.IntVar(&opts.Solver.MaxPanels, "max-panels", 0, fmt.Sprintf("the `number` of panels at which refinement stops (default %d)", bem.DefaultMaxPanels))
	flags.BoolVar(&opts.Solver.Unrefined, "no-refine", false, "solve on the model's triangles as they are")
	for _, q := range importQuantities(opts) {
		flags.String(q.flag, "", q.usage)
	}
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
}

func (f *importFlags) options(cmd *cobra.Command) (importer.Options, error) {
	opts := f.opts
	for _, q := range importQuantities(&opts) {
		if flag := cmd.Flags().Lookup(q.flag); flag.Changed {
			var err error
			if *q.dst, err = q.parse(flag.Value.String(), q.dimension); err != nil {
				return opts, input.KeyErrorf("", "--"+q.flag, "%w", err)
			} else if !(*q.dst > 0) && (*q.dst != 0 || q.dst != &opts.Thickness) {
				return opts, input.KeyErrorf("", "--"+q.flag, "must be positive")
			}
		}
	}
	for _, name := range []string{"tolerance", "max-panels"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "0" {
			return opts, input.KeyErrorf("", "--"+name, "must be positive")
		}
	}
	opts.Solver.Progress = solveProgress(cmd)
	err := f.model.apply(&opts)
	return opts, err
}

func runTrapImport(cmd *cobra.Command, args []string, flags *importFlags) error {
	opts, err := flags.options(cmd)
	if err != nil {
		return err
	}
	paths, err := importPaths(args, flags.out)
	if err != nil {
		return err
	}
	// The heap is a few large arrays with no pointers, so collecting often is cheap.
	defer debug.SetGCPercent(debug.SetGCPercent(15))
	imported, err := importer.Import(cmd.Context(), paths, opts)
	if err != nil {
		return err
	}
	if err := imported.Trap.WriteFile(flags.out); err != nil {
		return err
	}
	warnAll(cmd, imported.Warnings)
	return printImported(cmd.OutOrStdout(), imported, flags.out)
}

// expandPatterns expands the patterns that a Windows shell leaves alone.
func expandPatterns(args []string) []string {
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
	return paths
}

// solveProgress gives a line to each pass of the solver, and to each step once they are slow.
func solveProgress(cmd *cobra.Command) func(bem.Progress) {
	const slow = 2 * time.Second
	start, pass := time.Now(), 0
	return func(p bem.Progress) {
		if p.Panels == 0 || p.Pass == pass && time.Since(start) < slow {
			return
		}
		pass = p.Pass
		line := fmt.Sprintf("pass %d, %d panels: %s", p.Pass, p.Panels, p.Step)
		if !math.IsInf(p.Error, 0) {
			line += fmt.Sprintf(" (error so far %.1e)", p.Error)
		}
		cmd.PrintErrln(line)
	}
}

// importPaths returns the files to read, and
// refuses an output that cannot be written or would replace an input.
func importPaths(args []string, out string) ([]string, error) {
	paths := expandPatterns(args)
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
			if im.Solution != nil {
				columns, cells = "V/V in the middle", middlePotential(f)
			} else {
				columns, cells = "Laplace\tworst\tnoise\tNaN", qualityCells(e.Kind, f.Type(), source.Quality)
			}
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
	if s := im.Solution; s != nil {
		fmt.Fprintf(w, "Solved on %d panels, with an estimated error of %.1e V/V in the region.\n", s.Panels, s.Error)
	} else if len(grids) > 0 {
		fmt.Fprintln(w, "Laplace is |∇²φ| over the whole curvature, the median and the worst over the grid; 0 is a true potential.")
	}
	fmt.Fprintf(w, "Wrote %s: %d electrodes, %d of them dc.\n", path, len(im.Trap.Electrodes), len(im.Trap.Names()))
	return w.Flush()
}

func middlePotential(m *electrodes.Map) string {
	lo, hi := m.Bounds()
	var d electrodes.Derivatives
	if m.DerivativesTo(&d, mat3.Scale(0.5, mat3.Add(lo, hi)), electrodes.Potential) != nil {
		return "-"
	}
	return fmt.Sprintf("%.5f", d.Potential)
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
