package main

import (
	"cmp"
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
	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapShowCmd) }

type trapShowFlags struct {
	ion, from, to, picture string
	rows                   int
	json, pseudopotential  bool
}

func newTrapShowCmd() *cobra.Command {
	var flags trapShowFlags
	cmd := &cobra.Command{
		Use:   "show TRAP",
		Short: "List a trap's electrodes, and follow its rf minimum along the axis",
		Long: `Show lists the electrodes, then follows the minimum of the rf field along the
trap: its place and height, the two frequencies that the rf alone gives across
the axis, the Mathieu q, the pseudopotential and its depth. With -o it also draws
them, with the layout. If the rf holds the named ion nowhere, the exit status is 1.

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
	f.BoolVar(&flags.pseudopotential, "pseudopotential", false, "give the pseudopotential's frequencies, not the exact ones")
	cmd.MarkFlagsRequiredTogether("from", "to")
	return cmd
}

func runTrapShow(cmd *cobra.Command, path string, flags trapShowFlags) error {
	const maxRows = 10_000 // far more than anyone reads
	if flags.rows < 2 || flags.rows > maxRows {
		return input.KeyErrorf("", "--rows", "must be from 2 to %d", maxRows)
	}
	if flags.picture != "" {
		if err := figure.CheckPath(flags.picture); err != nil {
			return err
		}
	}
	s, err := surveyTrap(cmd, path, flags)
	if err != nil {
		return err
	}
	unheld := s.judgeStability(cmd)
	rows, err := s.rows(flags.rows)
	if err != nil {
		return err
	}
	if flags.picture != "" {
		if err := s.draw(cmd, filepath.Base(path), flags.picture, rows); err != nil {
			return err
		}
	}
	if flags.json {
		err = s.printJSON(cmd, rows)
	} else {
		err = s.print(cmd.OutOrStdout(), rows)
	}
	return cmp.Or(err, unheld)
}

// trapSurvey is a trap with its rf minimum. A station's frequency is 0 where the rf is unstable.
type trapSurvey struct {
	trap     *electrodes.Trap
	ion      electrodes.Ion
	basis    *electrodes.Basis
	model    outcome.RFModel
	stations []importer.Station
}

func surveyTrap(cmd *cobra.Command, path string, flags trapShowFlags) (s trapSurvey, err error) {
	const steps = 100 // to either side, which makes the curves smooth; the table shows some
	if s.trap, s.ion, err = readTrapAndIon(path, flags.ion); err != nil {
		return s, err
	}
	if s.basis, err = electrodes.NewBasis(s.trap, s.ion); err != nil {
		return s, err
	}
	line, err := parseShowLine(s.basis, flags)
	if err != nil {
		return s, err
	}
	n := (flags.rows - 1) * (1 + (steps-1)/(flags.rows-1))
	s.stations, err = importer.Survey(s.trap, s.ion, line, n)
	switch {
	case errors.Is(err, electrodes.ErrNoWell):
		warnf(cmd, "found no rf minimum to follow: %v", err)
	case err != nil:
		return s, err
	case line != nil && len(s.stations) <= 2*n:
		warnf(cmd, "the rf minimum could be followed along only %.0f%% of the line", 100*float64(len(s.stations)-1)/float64(2*n))
	}
	if s.model = chooseRFModel(cmd, s.trap, flags.pseudopotential); s.model == outcome.FullRF {
		for i := range s.stations {
			for k, freq := range s.stations[i].Freqs {
				s.stations[i].Freqs[k], _ = s.trap.RF.SecularFreq(freq)
			}
		}
	}
	return s, nil
}

// chooseRFModel returns the model in which a trap's wells are found, and warns if it is not the one expected.
func chooseRFModel(cmd *cobra.Command, trap *electrodes.Trap, pseudopotential bool) outcome.RFModel {
	if w := trap.FitWarning(pseudopotential); w != "" {
		warnf(cmd, "%s", w)
	}
	switch {
	case trap.Has(electrodes.RF) && !pseudopotential:
		return outcome.FullRF
	case trap.Has(electrodes.RF) || trap.Has(electrodes.Pseudopotential):
		return outcome.Pseudopotential
	}
	return outcome.NoRF
}

// describeRFModel completes a sentence about frequencies.
func describeRFModel(trap *electrodes.Trap, model outcome.RFModel) string {
	switch {
	case model == outcome.FullRF:
		return ", in the full rf"
	case trap.Has(electrodes.RF):
		return ", in the pseudopotential"
	case trap.Has(electrodes.Pseudopotential):
		return ", in the trap's ready pseudopotential"
	}
	return ""
}

// warnOfHighQ says what a Mathieu q does to results in the pseudopotential.
func warnOfHighQ(cmd *cobra.Command, q float64) {
	if q > electrodes.UnstableQ {
		warnf(cmd, "Mathieu q is %.2f, and stability ends near %.3f: the pseudopotential has a well where the rf holds no ion", q, electrodes.UnstableQ)
	} else if q > electrodes.MaxMathieuQ {
		warnf(cmd, "Mathieu q is %.2f; above %g the pseudopotential is a poor model, and the true frequencies are higher", q, electrodes.MaxMathieuQ)
	}
}

// judgeStability warns where the rf is unstable. It returns an error if that is everywhere, for an ion that the user named.
func (s trapSurvey) judgeStability(cmd *cobra.Command) error {
	highest, unstable := 0.0, 0
	for _, station := range s.stations {
		if highest = max(highest, station.MathieuQ); station.Freqs[1] == 0 {
			unstable++
		}
	}
	if s.model == outcome.Pseudopotential {
		warnOfHighQ(cmd, highest)
	}
	if unstable == 0 {
		return nil
	}
	err := fmt.Errorf("no %s is held along %.0f%% of the rf minimum: Mathieu q reaches %.2f, and stability ends at %.3f; lower the rf amplitude, raise its frequency, or name another --ion",
		s.ion.Name, 100*float64(unstable)/float64(len(s.stations)), highest, electrodes.UnstableQ)
	if unstable == len(s.stations) && cmd.Flags().Changed("ion") {
		return err
	}
	warnf(cmd, "%v", err)
	return nil
}

// surveyRow is a line of the table.
type surveyRow struct {
	index           int        // of its station
	Position        [3]float64 `json:"position_m"`
	Freqs           [2]float64 `json:"frequencies_hz"`
	MathieuQ        float64    `json:"mathieu_q"`
	Pseudopotential float64    `json:"pseudopotential_v"`
	Depth           float64    `json:"depth_v"`
	DepthAtLeast    bool       `json:"depth_is_lower_bound"`
}

// rows returns up to n stations, evenly spread, with their depths.
func (s trapSurvey) rows(n int) ([]surveyRow, error) {
	rows, last := make([]surveyRow, min(n, len(s.stations))), len(s.stations)-1
	return rows, parallel.Each(len(rows), func(k int) error {
		i := k * last / max(1, len(rows)-1)
		at := s.stations[i]
		rows[k] = surveyRow{i, at.Position, at.Freqs, at.MathieuQ, at.Pseudopotential, 0, true}
		if last == 0 { // one station gives no axis
			return nil
		}
		depth, err := s.basis.RFDepth(at.Position, mat3.Sub(s.stations[min(last, i+1)].Position, s.stations[max(0, i-1)].Position))
		rows[k].Depth, rows[k].DepthAtLeast = depth.Volts, depth.AtLeast
		return err
	})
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

func (s trapSurvey) printJSON(cmd *cobra.Command, rows []surveyRow) error {
	type electrode struct {
		Name string          `json:"name"`
		Kind electrodes.Kind `json:"kind"`
	}
	result := struct {
		Electrodes []electrode     `json:"electrodes"`
		Model      outcome.RFModel `json:"rf_model"`
		Stations   []surveyRow     `json:"rf_minimum"`
	}{Model: s.model, Stations: rows}
	for _, e := range s.trap.Electrodes {
		result.Electrodes = append(result.Electrodes, electrode{e.Name, e.Kind})
	}
	return printJSON(cmd, result)
}

func (s trapSurvey) print(out io.Writer, rows []surveyRow) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "electrode\tkind\tfield")
	for _, e := range s.trap.Electrodes {
		fmt.Fprintf(w, "%s\t%s\t%s\n", e.Name, e.Kind, describeField(e.Field))
	}
	if err := w.Flush(); err != nil || len(rows) == 0 {
		return err
	}
	fmt.Fprintf(out, "\nThe rf minimum for %s at %s and %s%s:\n\n", s.ion.Name,
		units.Format(s.trap.RF.Amplitude, units.Volt), units.Format(s.trap.RF.Freq, units.Hertz), describeRFModel(s.trap, s.model))
	w = tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "x (um)\ty (um)\tz (um)\tf1 (MHz)\tf2 (MHz)\tq\tpseudopotential (mV)\tdepth (mV)\t")
	for _, r := range rows {
		for _, x := range r.Position {
			fmt.Fprintf(w, "%.3f\t", math.Round(x*1e9)/1e3+0) // adding 0 clears the sign of -0
		}
		for _, freq := range r.Freqs {
			if freq == 0 {
				fmt.Fprint(w, "unstable\t")
			} else {
				fmt.Fprintf(w, "%.4f\t", freq/1e6)
			}
		}
		fmt.Fprintf(w, "%.3f\t%.4f\t", r.MathieuQ, math.Round(r.Pseudopotential*1e7)/1e4+0)
		if r.DepthAtLeast {
			fmt.Fprint(w, "over ")
		}
		fmt.Fprintf(w, "%.1f\t\n", 1e3*r.Depth)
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
