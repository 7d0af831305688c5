package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/importer"
	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapShowCmd) }

type trapShowFlags struct {
	ion, from, to, picture string
	rows                   int
	json                   bool
}

func newTrapShowCmd() *cobra.Command {
	var flags trapShowFlags
	cmd := &cobra.Command{
		Use:   "show TRAP",
		Short: "List a trap's electrodes, and follow its rf minimum along the axis",
		Long: `Show lists the electrodes, then follows the minimum of the rf field along the
trap: its place and height, the two frequencies that the rf alone gives across
the axis, the Mathieu q and the pseudopotential. With -o it also draws them,
with the layout.

The axis is x, y or z, whichever the rf confines around, and is followed round
bends. --from and --to give a straight line instead.`,
		Example: `  ionglide trap show examples/five-wire.trap.toml --ion 171Yb+ -o trap.png
  ionglide trap show junction.toml --from "0 um,-300 um" --to "0 um,300 um"`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runTrapShow(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.ion, "ion", "40Ca+", "the `species` for which to give frequencies")
	f.StringVar(&flags.from, "from", "", "the `point` where the line starts, such as \"-100 um,0 um\"")
	f.StringVar(&flags.to, "to", "", "the `point` where the line ends")
	f.IntVar(&flags.rows, "rows", 11, "the `number` of rows in the table")
	f.StringVarP(&flags.picture, "output", "o", "", "the picture to write, a .svg or .png `file`")
	f.BoolVar(&flags.json, "json", false, "print the electrodes and the table as JSON")
	cmd.MarkFlagsRequiredTogether("from", "to")
	return cmd
}

func runTrapShow(cmd *cobra.Command, path string, flags trapShowFlags) error {
	const maxRows, steps = 10_000, 100
	if flags.rows < 2 || flags.rows > maxRows {
		return input.KeyErrorf("", "--rows", "must be from 2 to %d", maxRows)
	}
	if flags.picture != "" {
		if err := figure.CheckPath(flags.picture); err != nil {
			return err
		}
	}
	trap, ion, err := readTrapAndIon(path, flags.ion)
	if err != nil {
		return err
	}
	basis, err := electrodes.NewBasis(trap, ion)
	if err != nil {
		return err
	}
	line, err := parseShowLine(basis, flags)
	if err != nil {
		return err
	}
	// The minimum is followed in small steps, of which the table shows some.
	n := (flags.rows - 1) * (1 + (steps-1)/(flags.rows-1))
	stations, err := importer.Survey(trap, ion, line, n)
	switch {
	case errors.Is(err, electrodes.ErrNoWell):
		warnf(cmd, "found no rf minimum to follow: %v", err)
	case err != nil:
		return err
	case line != nil && len(stations) <= 2*n:
		warnf(cmd, "the rf minimum could be followed along only %.0f%% of the line", 100*float64(len(stations)-1)/float64(2*n))
	}
	if slices.ContainsFunc(stations, func(s importer.Station) bool { return s.MathieuQ > electrodes.MaxMathieuQ }) {
		warnf(cmd, "Mathieu q exceeds %g, where the pseudopotential is a poor model and the true frequencies are higher", electrodes.MaxMathieuQ)
	}
	if flags.picture != "" {
		picture, err := trapPicture(filepath.Base(path), trap, basis, ion, stations)
		if err == nil {
			err = picture.WriteFile(flags.picture)
		}
		if err != nil {
			return err
		}
	}
	rows := make([]importer.Station, min(flags.rows, len(stations)))
	for i := range rows {
		rows[i] = stations[i*(len(stations)-1)/max(1, len(rows)-1)]
	}
	if flags.json {
		return printTrapJSON(cmd, trap, rows)
	}
	return printTrap(cmd.OutOrStdout(), trap, ion, rows)
}

func parseShowLine(basis *electrodes.Basis, flags trapShowFlags) (*[2][3]float64, error) {
	if flags.from == "" && flags.to == "" {
		return nil, nil
	}
	var line [2][3]float64
	var err error
	if line[0], err = parseNear(basis, flags.from); err != nil {
		return nil, input.KeyErrorf("", "--from", "%w", err)
	}
	if line[1], err = parseNear(basis, flags.to); err != nil {
		return nil, input.KeyErrorf("", "--to", "%w", err)
	}
	if len(splitList(flags.from)) == 2 || len(splitList(flags.to)) == 2 {
		line[1][2] = line[0][2] // the planes stand upright
	}
	return &line, nil
}

func printTrapJSON(cmd *cobra.Command, trap *electrodes.Trap, rows []importer.Station) error {
	type electrode struct {
		Name string          `json:"name"`
		Kind electrodes.Kind `json:"kind"`
	}
	type station struct {
		Position        [3]float64 `json:"position_m"`
		Freqs           [2]float64 `json:"frequencies_hz"`
		MathieuQ        float64    `json:"mathieu_q"`
		Pseudopotential float64    `json:"pseudopotential_v"`
	}
	result := struct {
		Electrodes []electrode `json:"electrodes"`
		Stations   []station   `json:"rf_minimum"`
	}{Stations: []station{}}
	for _, e := range trap.Electrodes {
		result.Electrodes = append(result.Electrodes, electrode{e.Name, e.Kind})
	}
	for _, s := range rows {
		result.Stations = append(result.Stations, station(s))
	}
	return printJSON(cmd, result)
}

func printTrap(out io.Writer, trap *electrodes.Trap, ion electrodes.Ion, rows []importer.Station) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "electrode\tkind\tfield")
	for _, e := range trap.Electrodes {
		fmt.Fprintf(w, "%s\t%s\t%s\n", e.Name, e.Kind, describeField(e.Field))
	}
	if err := w.Flush(); err != nil || len(rows) == 0 {
		return err
	}
	fmt.Fprintf(out, "\nThe rf minimum for %s at %s and %s:\n\n", ion.Name, units.Format(trap.RF.Amplitude, units.Volt), units.Format(trap.RF.Freq, units.Hertz))
	w = tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "x (um)\ty (um)\tz (um)\tf1 (MHz)\tf2 (MHz)\tq\tpseudopotential (mV)\t")
	for _, s := range rows {
		for _, x := range s.Position {
			fmt.Fprintf(w, "%.3f\t", math.Round(x*1e9)/1e3+0) // adding 0 clears the sign of -0
		}
		fmt.Fprintf(w, "%.4f\t%.4f\t%.3f\t%.4f\t\n", s.Freqs[0]/1e6, s.Freqs[1]/1e6, s.MathieuQ, math.Round(s.Pseudopotential*1e7)/1e4+0)
	}
	return w.Flush()
}

func describeField(field electrodes.Field) string {
	switch f := field.(type) {
	case *electrodes.Map:
		return fmt.Sprintf("%s map of %s", f.Type(), describeGrid(f.Grid()))
	case *electrodes.Polygons:
		rings := f.Rings()
		text, vertices := "polygon", slices.Concat(rings...)
		if len(rings) > 1 {
			text = fmt.Sprintf("%d polygons", len(rings))
		}
		for a := range 2 {
			lo, hi := math.Inf(1), math.Inf(-1)
			for _, v := range vertices {
				lo, hi = min(lo, v[a]), max(hi, v[a])
			}
			text += fmt.Sprintf(", %c from %s to %s", "xy"[a], units.Format(lo, units.Metre), units.Format(hi, units.Metre))
		}
		return text
	}
	return "polynomial"
}

// trapPicture draws the layout above the stations. A trap with no layout shows
// where its electrodes are by their potentials along the axis.
func trapPicture(title string, trap *electrodes.Trap, basis *electrodes.Basis, ion electrodes.Ion, stations []importer.Station) (figure.Figure, error) {
	column := func(value func(importer.Station) float64) []float64 {
		values := make([]float64, len(stations))
		for i, s := range stations {
			values[i] = value(s)
		}
		return values
	}
	// Rounding keeps noise in the last digits from filling a panel.
	coordinate := func(a int) []float64 {
		return column(func(s importer.Station) float64 { return math.Round(s.Position[a]*1e13) / 1e13 })
	}
	var figures []figure.Figure
	layout := figure.Layout{Title: title, Shapes: figure.TrapShapes(trap), Path: figure.Series{Name: "rf minimum", X: coordinate(0), Y: coordinate(1)}}
	if layout.Shapes != nil {
		figures = append(figures, layout.Figure())
	}
	if len(stations) == 0 {
		if figures == nil {
			return figure.Figure{}, errors.New("there is nothing to draw: the trap has neither polygons nor an rf minimum")
		}
		return figures[0], nil
	}

	run, axis := mat3.Sub(stations[len(stations)-1].Position, stations[0].Position), 0
	for a := range run {
		if math.Abs(run[a]) > 1.01*math.Abs(run[axis]) {
			axis = a
		}
	}
	label, along, travelled := "xyz"[axis:axis+1], coordinate(axis), make([]float64, len(stations))
	for i := 1; i < len(stations); i++ {
		travelled[i] = travelled[i-1] + mat3.Dist(stations[i].Position, stations[i-1].Position)
	}
	if math.Abs(run[axis]) < 0.9*travelled[len(stations)-1] {
		label, along = "Distance along the minimum", travelled
	}
	reach := 3 * travelled[len(stations)-1]
	if slices.ContainsFunc(layout.Shapes, func(s figure.Shape) bool {
		return !s.RF && slices.ContainsFunc(slices.Concat(s.Rings...), func(v [2]float64) bool {
			return math.Hypot(v[0]-stations[0].Position[0], v[1]-stations[0].Position[1]) > reach
		})
	}) { // the whole chip is too large for the names along the axis
		layout.Title, layout.Margin = "Along the rf minimum", 2*stations[0].Position[2]
		figures = append(figures, layout.Figure())
	}
	panel := func(title string, y figure.Axis, series ...figure.Series) figure.Panel {
		for i := range series {
			series[i].X = along
		}
		return figure.Panel{Title: title, X: figure.In(label, units.Metre), Y: y, Series: series}
	}
	var panels []figure.Panel
	for _, a := range []int{2, 1, 0} {
		if a != axis {
			panels = append(panels, panel([]string{"Position in x", "Position in y", "Height"}[a], figure.In("xyz"[a:a+1], units.Metre), figure.Series{Y: coordinate(a)}))
		}
	}
	panels = append(panels,
		panel("Rf frequencies, "+ion.Name, figure.In("Frequency", units.Hertz),
			figure.Series{Name: "lower", Y: column(func(s importer.Station) float64 { return s.Freqs[0] })},
			figure.Series{Name: "upper", Style: figure.Dashed, Y: column(func(s importer.Station) float64 { return s.Freqs[1] })}),
		panel("Mathieu q", figure.Axis{Label: "q"}, figure.Series{Y: column(func(s importer.Station) float64 { return s.MathieuQ })}))
	figures = append(figures, figure.Lines(2, panels...), figure.Lines(1, panel("Pseudopotential", figure.In("Potential", units.Volt),
		figure.Series{Y: column(func(s importer.Station) float64 { return s.Pseudopotential })})))
	if layout.Shapes != nil || basis.Len() == 0 {
		return figure.Stack(figures...), nil
	}

	panels = nil
	for _, name := range trap.Names() {
		panels = append(panels, panel(name, figure.In("Potential", units.Volt), figure.Series{Y: make([]float64, len(stations))}))
	}
	var local electrodes.Local
	for i, s := range stations {
		if err := basis.LocalTo(&local, s.Position, electrodes.Potential); err != nil {
			return figure.Figure{}, err
		}
		for e, d := range local.DC {
			panels[e].Series[0].Y[i] = d.Potential
		}
	}
	return figure.Stack(append(figures, figure.Multiples("Each dc electrode at 1 V", panels...))...), nil
}
