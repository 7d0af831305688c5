package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol/shim"
)

func init() { register("", newShimCmd) }

const fieldHelp = `"10 V/m,0 V/m,-5 V/m", or a table of fields by position`

// A shim that misses its field by more than these shares is warned of, and refused.
const poorShim, uselessShim = 0.02, 0.2

func newShimCmd() *cobra.Command {
	var out, field string
	var samplePeriod float64
	cmd := &cobra.Command{
		Use:   "shim JOB W.csv -o S.csv",
		Short: "Find the voltages that add a field at the ions, all along a waveform",
		Long: `Shim writes S_x.csv, S_y.csv and S_z.csv: row by row, the volts that add 1 V/m
along each axis at every well and leave the curvature alone.

With --field it writes the waveform with that field added, and says what it
costs. upload and export do the same with --shim. A table has a row for each
place that was trimmed, under columns such as x_um and "ey (V/m)".`,
		Example: `  ionglide shim job.toml w.csv -o shims.csv
  ionglide shim job.toml w.csv --field "10 V/m,0 V/m,-5 V/m" -o today.csv`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := output.Check(out); err != nil {
				return err
			}
			moves, err := readMoves(cmd, args[0], args[1:], samplePeriod)
			if err != nil {
				return err
			}
			var batch output.Batch
			return runShim(cmd, &batch, moves, field, func(move) string { return out })
		},
	}
	addPseudopotentialFlag(cmd)
	addSamplePeriodFlag(cmd, &samplePeriod)
	cmd.Flags().StringVarP(&out, "output", "o", "", "the `file` to write")
	cmd.Flags().StringVar(&field, "field", "", "write the waveform with this `field` added: "+fieldHelp)
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return withTranscript(cmd)
}

// runShim writes each move with the field added, or without one its unit shims, and commits the batch.
func runShim(cmd *cobra.Command, batch *output.Batch, moves []move, text string, pathOf func(move) string) error {
	defer batch.Discard()
	field, err := parseField("--field", text)
	if err != nil {
		return err
	}
	var paths []string
	for _, m := range moves {
		files, err := shimFiles(cmd, m, field)
		if err != nil {
			return fmt.Errorf("%s: %w", m.path, err)
		}
		for i, w := range files {
			path := pathOf(m)
			if ext := filepath.Ext(path); field == nil {
				path = fmt.Sprintf("%s_%c%s", strings.TrimSuffix(path, ext), "xyz"[i], ext)
			}
			if err := batch.Add(path, w.WriteCSV); err != nil {
				return err
			}
			paths = append(paths, path)
		}
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	transcriptOf(cmd).Files = paths
	fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s\n", strings.Join(paths, ", "))
	return nil
}

func shimFiles(cmd *cobra.Command, m move, field shim.Field) (files []*dac.Waveform, err error) {
	if field != nil {
		err := m.addShim(cmd, field, false)
		return []*dac.Waveform{m.waveform}, err
	}
	shims, err := unitShims(cmd, m)
	if err != nil {
		return nil, err
	}
	for axis, s := range shims {
		fmt.Fprintf(cmd.OutOrStdout(), "%s, 1 V/m along %c: up to %s; misses the field by %.2g%%, and adds %.2g V/m² of curvature\n",
			m.name, "xyz"[axis], units.Format(floats.Norm(s.Volts.Volts, math.Inf(1)), units.Volt), 100*s.Miss, s.Curvature)
		files = append(files, s.Volts)
	}
	return files, nil
}

func unitShims(cmd *cobra.Command, m move) ([3]*shim.Shim, error) {
	shims, err := shim.Unit(cmd.Context(), m.job, m.waveform)
	for axis := 0; err == nil && axis < len(shims); axis++ {
		if miss := shims[axis].Miss; miss > poorShim {
			warnf(cmd, "%s: the free electrodes miss a field along %c by up to %.2g%%", m.name, "xyz"[axis], 100*miss)
		}
	}
	return shims, err
}

// parseField reads three fields, or the table that text names. It returns nil for no text.
func parseField(flag, text string) (shim.Field, error) {
	if text == "" {
		return nil, nil
	}
	if _, err := os.Stat(text); err == nil || !strings.ContainsAny(text, ",;") && !strings.Contains(text, "V/") {
		return shim.ReadField(text)
	}
	parts := strings.Split(text, ",")
	if strings.Contains(text, ";") { // for decimal commas
		parts = strings.Split(text, ";")
	}
	var field [3]float64
	if len(parts) != len(field) {
		return nil, input.KeyErrorf("", flag, "has %d values; give the field along x, y and z, as in %s", len(parts), fieldHelp)
	}
	for i, part := range parts {
		var err error
		if part = strings.TrimSpace(part); part != "0" {
			if field[i], err = units.Parse(part, units.VoltPerMetre); err != nil {
				return nil, input.KeyErrorf("", flag, "%w", err)
			}
		}
	}
	return shim.Uniform(field), nil
}

// addShim adds the field to the move's waveform, checks the limits, and says what it costs.
func (m *move) addShim(cmd *cobra.Command, field shim.Field, force bool) error {
	shims, err := shim.Solve(cmd.Context(), m.job, m.waveform, field)
	if err != nil {
		return err
	}
	s := shims[0]
	if s.Miss > uselessShim {
		return fmt.Errorf("the free electrodes miss this field by up to %.2g%%; free tied or held electrodes, or leave out the axis that they cannot reach", 100*s.Miss)
	} else if s.Miss > poorShim {
		warnf(cmd, "%s: the free electrodes miss this field by up to %.2g%%", m.path, 100*s.Miss)
	}
	w, err := s.Apply(cmd.Context())
	if err != nil {
		return err
	}
	if err := m.job.CheckWiring(w); err != nil && !force {
		return fmt.Errorf("with the shims added, %w", err)
	}
	out, largest := cmd.OutOrStdout(), floats.Norm(s.Volts.Volts, math.Inf(1))
	fmt.Fprintf(out, "Shims add up to %s to %s.\n", units.Format(largest, units.Volt), m.path)
	before, _ := printQuanta(cmd, "as made, with no stray field", m.job, m.waveform)
	printQuanta(cmd, "with the shims, if there is no stray field", m.job, w)
	job, felt := s.Cancelling(w)
	after, lost := printQuanta(cmd, "with the shims, if they cancel a stray field", job, felt)
	transcriptOf(cmd).addChange(largest, before, after)
	if lost && !force {
		return errors.New("with the shims added, it loses the simulated ion")
	} else if before != nil && after != nil {
		fmt.Fprintf(out, "  Cost: %+.3g quanta\n", after.Nbar-before.Nbar)
		if most := job.Move.Ceiling(); before.Nbar <= most && after.Nbar > most {
			warnf(cmd, "%s: the shims take the ions to %.3g quanta, above move.max_quanta = %g", m.path, after.Nbar, most)
		}
	}
	if m.waveform = w; felt == w {
		m.job = job // any later change is priced in the trap that the shims are for
	}
	return cmd.Context().Err()
}
