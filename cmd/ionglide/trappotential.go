package main

import (
	"cmp"
	"errors"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapPotentialCmd) }

// potentialsJSON is in volts per volt, by name.
type potentialsJSON struct {
	DC map[string]float64 `json:"potentials_v"`
	RF map[string]float64 `json:"rf_potentials_v"`
}

func newTrapPotentialCmd() *cobra.Command {
	var (
		at     string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   `potential TRAP --at "X,Y,Z"`,
		Short: "Give each electrode's potential at a point",
		Long: `Potential gives the volts at a point for 1 V on each dc and rf electrode, with
the rest at 0 V. A calibrated gain is included.`,
		Example: `  ionglide trap potential examples/five-wire.trap.toml --at "0 um,0 um,66 um"`,
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&at, "at", "", "the `point`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the potentials as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("at"))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		point, err := parseLengths(at, 3, `a point such as "0 um,0 um,66 um"`)
		if err != nil {
			return input.KeyErrorf("", "--at", "%w", err)
		}
		trap, err := electrodes.ReadTrap(args[0])
		if err != nil {
			return err
		}
		found, err := potentialsAt(trap, [3]float64(point))
		if err != nil {
			return err
		} else if asJSON {
			return printJSON(cmd, found)
		}
		w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(w, "electrode\tkind\tV/V")
		for _, e := range trap.Electrodes {
			if v, ok := found.of(e.Kind)[e.Name]; ok {
				fmt.Fprintf(w, "%s\t%s\t%.6g\n", e.Name, e.Kind, v)
			}
		}
		return w.Flush()
	}
	return cmd
}

// of returns the potentials of one kind of electrode, or nil if it has none per volt.
func (p potentialsJSON) of(kind electrodes.Kind) map[string]float64 {
	return map[electrodes.Kind]map[string]float64{electrodes.DC: p.DC, electrodes.RF: p.RF}[kind]
}

func potentialsAt(trap *electrodes.Trap, at [3]float64) (potentialsJSON, error) {
	found := potentialsJSON{map[string]float64{}, map[string]float64{}}
	for _, e := range trap.Electrodes {
		if m, ok := e.Field.(*electrodes.Map); found.of(e.Kind) == nil || ok && m.Type() == electrodes.FieldMap {
			continue
		}
		var d electrodes.Derivatives
		if err := e.Field.DerivativesTo(&d, at, electrodes.Potential); errors.Is(err, electrodes.ErrOutside) {
			return found, input.KeyErrorf("", "--at", "for electrode %s, %s is %w", e.Name, units.FormatPoint(at), err)
		} else if err != nil {
			return found, err
		}
		found.of(e.Kind)[e.Name] = cmp.Or(e.Gain, 1) * d.Potential
	}
	return found, nil
}
