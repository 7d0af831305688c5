package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapWellCmd) }

type trapWellFlags struct {
	ion, near, volts string
	json             bool
}

func newTrapWellCmd() *cobra.Command {
	var flags trapWellFlags
	cmd := &cobra.Command{
		Use:   `well TRAP --ion SPECIES --near "X,Y,Z"`,
		Short: "Find the well that a set of voltages makes",
		Long: `Well finds the minimum into which an ion at --near would settle, with its three
modes and Mathieu q. Electrodes that --volts leaves out are at 0 V. If nothing
holds the ion there, the exit status is 1.`,
		Example: `  ionglide trap well examples/five-wire.trap.toml --ion 40Ca+ --near "0 um,0 um,66 um" --volts "N6=-1,S6=-1"`,
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runTrapWell(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.ion, "ion", "", "the `species`, such as 40Ca+")
	f.StringVar(&flags.near, "near", "", "the `point` at which to start; without z, where the rf field is weakest")
	f.StringVar(&flags.volts, "volts", "", "a `list` of NAME=VOLTS, separated by commas")
	f.BoolVar(&flags.json, "json", false, "print the well as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("ion"))
	cobra.CheckErr(cmd.MarkFlagRequired("near"))
	return cmd
}

type wellJSON struct {
	Position [3]float64    `json:"position_m"`
	Freqs    [3]float64    `json:"frequencies_hz"`
	Axes     [3][3]float64 `json:"axes"`
}

// readTrapAndIon reads the TRAP argument and the --ion flag that several commands share.
func readTrapAndIon(path, species string) (*electrodes.Trap, electrodes.Ion, error) {
	trap, err := electrodes.ReadTrap(path)
	if err != nil {
		return nil, electrodes.Ion{}, err
	}
	ion, err := electrodes.ParseIon(species)
	if err != nil {
		return nil, ion, input.KeyErrorf("", "--ion", "%w", err)
	}
	return trap, ion, nil
}

func runTrapWell(cmd *cobra.Command, path string, flags trapWellFlags) error {
	trap, ion, err := readTrapAndIon(path, flags.ion)
	if err != nil {
		return err
	}
	basis, err := electrodes.NewBasis(trap, ion)
	if err != nil {
		return err
	}
	volts, err := parseVolts(trap, flags.volts)
	if err != nil {
		return input.KeyErrorf("", "--volts", "%w", err)
	}
	near, err := parseNear(basis, flags.near)
	if err != nil {
		return input.KeyErrorf("", "--near", "%w", err)
	}
	well, err := basis.Well(volts, near)
	if err != nil {
		return err
	}
	q, err := basis.MathieuQ(well.Position)
	if err != nil {
		return err
	}
	warnOfHighQ(cmd, q)
	if d := mat3.Dist(well.Position, near); d > 50e-6 {
		warnf(cmd, "there is no well close to --near; the ion slides %s to this one", units.Format(d, units.Metre))
	}
	if flags.json {
		return printJSON(cmd, struct {
			wellJSON
			Q float64 `json:"mathieu_q"`
		}{wellJSON(well), q})
	}
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "A well for %s at %s, with Mathieu q = %.3f\n\n%-6s%-12s%s\n", ion.Name, units.FormatPoint(well.Position), q, "Mode", "Frequency", "Direction")
	for i, a := range well.Axes {
		fmt.Fprintf(out, "%-6d%-12s(%.3f, %.3f, %.3f)\n", i+1, units.Format(well.Freqs[i], units.Hertz), a[0], a[1], a[2])
	}
	return nil
}

// splitList splits at semicolons if there are any, which frees the comma for decimals.
func splitList(s string) []string {
	if strings.Contains(s, ";") {
		return strings.Split(s, ";")
	}
	return strings.Split(s, ",")
}

func parseNear(basis *electrodes.Basis, s string) (p [3]float64, err error) {
	parts := splitList(s)
	if len(parts) != 2 && len(parts) != 3 {
		return p, fmt.Errorf(`%q is not a point such as "0 um,0 um,66 um"`, s)
	}
	for i, part := range parts {
		if p[i], err = units.Parse(part, units.Metre); err != nil {
			return p, err
		}
	}
	if len(parts) == 2 {
		p[2], err = basis.Height(p[0], p[1])
		return p, err
	}
	return p, basis.LocalTo(new(electrodes.Local), p, electrodes.Hessian)
}

var endsInDigit = regexp.MustCompile(`[\d.]$`)

// splitPairs splits a list of NAME=VALUE as splitList does, but never within one of the names.
func splitPairs(names []string, s string) (pairs []string) {
	// Each name is hidden behind letters of the same length while the separators are found.
	masked := s
	for _, name := range slices.SortedFunc(slices.Values(names), func(a, b string) int { return len(b) - len(a) }) {
		pattern := regexp.MustCompile(`(^|[,;])(\s*)` + regexp.QuoteMeta(name) + `(\s*=)`)
		masked = pattern.ReplaceAllString(masked, "${1}${2}"+strings.Repeat("x", len(name))+"${3}")
	}
	for _, part := range splitList(masked) {
		pairs, s = append(pairs, s[:len(part)]), s[min(len(s), len(part)+1):]
	}
	return pairs
}

// parseVolts reads NAME=VOLTS pairs. The flag's name gives the unit, so a bare number will do.
func parseVolts(trap *electrodes.Trap, s string) ([]float64, error) {
	volts, seen := make([]float64, len(trap.Names())), map[string]bool{}
	for _, pair := range splitPairs(trap.Names(), s) {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		cut := strings.LastIndex(pair, "=")
		if cut < 0 {
			return nil, fmt.Errorf("%s is not NAME=VOLTS", strconv.Quote(pair))
		}
		name, value := strings.TrimSpace(pair[:cut]), strings.TrimSpace(pair[cut+1:])
		i, err := trap.Index(name)
		if err != nil {
			return nil, err
		}
		if seen[name] {
			return nil, fmt.Errorf("%s is given twice", name)
		}
		if seen[name] = true; endsInDigit.MatchString(value) {
			value += " V"
		}
		if volts[i], err = units.Parse(value, units.Volt); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return volts, nil
}
