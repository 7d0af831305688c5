package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

func init() { register("trap", newTrapWellCmd) }

type trapWellFlags struct {
	ions                  []string
	near, volts           string
	json, pseudopotential bool
}

func newTrapWellCmd() *cobra.Command {
	var flags trapWellFlags
	cmd := &cobra.Command{
		Use:   `well TRAP --ion SPECIES --near "X,Y,Z"`,
		Short: "Find the well, or the crystal, that a set of voltages makes",
		Long: `Well finds where an ion at --near would settle, with its three modes and Mathieu q.
Given several ions, in order along the weak axis, it finds their crystal and all
its modes. Electrodes that --volts leaves out are at 0 V. If nothing holds the
ions there, the exit status is 1.`,
		Example: `  ionglide trap well examples/five-wire.trap.toml --ion 40Ca+ --near "0 um,0 um,66 um" --volts "N6=-1,S6=-1"
  ionglide trap well examples/five-wire.trap.toml --ion 40Ca+,88Sr+ --near "0 um,0 um" --volts "N6=-0.2,S6=-0.2"`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runTrapWell(cmd, args[0], flags) },
	}
	f := cmd.Flags()
	f.StringArrayVar(&flags.ions, "ion", nil, "the `species`, such as 40Ca+; a list makes a crystal")
	f.StringVar(&flags.near, "near", "", "the `point` at which to start; without z, where the rf field is weakest; x alone lies on the rf null")
	f.StringVar(&flags.volts, "volts", "", "a `list` of NAME=VOLTS, separated by commas")
	f.BoolVar(&flags.pseudopotential, "pseudopotential", false, "use the pseudopotential, not the full rf")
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
	const far = 50e-6 // m: about an electrode's width, so this is another well than the one meant
	trap, err := electrodes.ReadTrap(path)
	if err != nil {
		return err
	}
	ions, err := parseIons(flags.ions)
	if err != nil {
		return input.KeyErrorf("", "--ion", "%w", err)
	}
	bases, err := electrodes.NewEnsemble(trap, ions)
	if err != nil {
		return err
	}
	heaviest := bases[electrodes.Heaviest(ions)]
	volts, err := parseVolts(trap, flags.volts)
	if err != nil {
		return input.KeyErrorf("", "--volts", "%w", err)
	}
	near, err := parseNear(heaviest, flags.near)
	if err != nil {
		return input.KeyErrorf("", "--near", "%w", err)
	}
	model := chooseRFModel(cmd, trap, flags.pseudopotential)
	well, err := heaviest.Well(volts, near)
	if err != nil {
		return err
	}
	system := sim.System{Trap: trap, Pseudopotential: flags.pseudopotential}
	for i, start := range electrodes.Chain(ions, well) {
		system.Ions = append(system.Ions, sim.Particle{Ion: ions[i], Start: start})
	}
	crystal, err := system.Crystal(volts)
	if errors.Is(err, sim.ErrUnstable) {
		return fmt.Errorf("no ion is held: %w; lower the rf amplitude or raise its frequency", err)
	} else if err != nil {
		return err
	}
	result, err := describeCrystal(crystal, bases, model)
	if err != nil {
		return err
	}
	if model == outcome.Pseudopotential {
		warnOfHighQ(cmd, result.Q)
	}
	if d := mat3.Dist(well.Position, near); d > far {
		warnf(cmd, "there is no well close to --near; the ion slides %s to this one", units.Format(d, units.Metre))
	}
	if crystal.Zigzag {
		warnf(cmd, "the ions do not lie in a row; a lower axial frequency would straighten them")
	}
	if flags.json {
		return printJSON(cmd, result)
	}
	return result.print(cmd.OutOrStdout(), describeRFModel(trap, model))
}

// parseIons reads the --ion flags, of which each is one species or a list.
func parseIons(flags []string) (ions []electrodes.Ion, err error) {
	for _, flag := range flags {
		list := splitList(flag)
		if _, err := electrodes.ParseIon(flag); err == nil { // a mass may have a decimal comma
			list = []string{flag}
		}
		for _, species := range list {
			ion, err := electrodes.ParseIon(species)
			if err != nil {
				return nil, err
			}
			ions = append(ions, ion)
		}
	}
	if len(ions) > sim.MaxIons {
		return nil, fmt.Errorf("names %d ions; the limit is %d", len(ions), sim.MaxIons)
	}
	return ions, nil
}

// heldCrystal is the result of trap well.
type heldCrystal struct {
	Position [3]float64      `json:"position_m"` // the mean of the ions'
	Freqs    []float64       `json:"frequencies_hz"`
	Axes     [][3]float64    `json:"axes,omitempty"` // for one ion
	Q        float64         `json:"mathieu_q"`      // the highest of any ion
	Model    outcome.RFModel `json:"rf_model"`
	Ions     []heldIon       `json:"ions"`
	Modes    []heldMode      `json:"modes"`
	Zigzag   bool            `json:"zigzag"`
}

type heldIon struct {
	Species  string     `json:"species"`
	Position [3]float64 `json:"position_m"`
}

type heldMode struct {
	Name   string       `json:"name"`
	Freq   float64      `json:"frequency_hz"`
	Vector [][3]float64 `json:"vector"`
}

func describeCrystal(c *electrodes.Crystal, bases electrodes.Ensemble, model outcome.RFModel) (heldCrystal, error) {
	h := heldCrystal{Model: model, Zigzag: c.Zigzag}
	for i, p := range c.Positions {
		q, err := bases[i].MathieuQ(p)
		if err != nil {
			return h, err
		}
		h.Q, h.Position, h.Ions = max(h.Q, q), mat3.AddScaled(h.Position, 1/float64(len(bases)), p), append(h.Ions, heldIon{c.Ions[i].Name, p})
	}
	for _, m := range c.Modes {
		if h.Freqs, h.Modes = append(h.Freqs, m.Freq), append(h.Modes, heldMode{m.Name, m.Freq, m.Vector}); len(bases) == 1 {
			h.Axes = append(h.Axes, m.Vector[0])
		}
	}
	return h, nil
}

func (h heldCrystal) print(out io.Writer, model string) error {
	direction := func(v [3]float64) string { // adding 0 clears the sign of -0
		return fmt.Sprintf("(%.3f, %.3f, %.3f)", math.Round(v[0]*1e3)/1e3+0, math.Round(v[1]*1e3)/1e3+0, math.Round(v[2]*1e3)/1e3+0)
	}
	if len(h.Ions) == 1 {
		fmt.Fprintf(out, "A well for %s at %s, with Mathieu q = %.3f%s\n\n%-6s%-12s%s\n", h.Ions[0].Species, units.FormatPoint(h.Position), h.Q, model, "Mode", "Frequency", "Direction")
		for i, a := range h.Axes {
			fmt.Fprintf(out, "%-6d%-12s%s\n", i+1, units.Format(h.Freqs[i], units.Hertz), direction(a))
		}
		return nil
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "A crystal of %d ions, with Mathieu q up to %.3f%s\n\nIon\tSpecies\tPosition\n", len(h.Ions), h.Q, model)
	for i, ion := range h.Ions {
		fmt.Fprintf(w, "%d\t%s\t%s\n", i+1, ion.Species, units.FormatPoint(ion.Position))
	}
	fmt.Fprintln(w, "\nMode\tFrequency\tName\tMass-weighted vector, by ion")
	for i, m := range h.Modes {
		fmt.Fprintf(w, "%d\t%s\t%s", i+1, units.Format(m.Freq, units.Hertz), m.Name)
		for _, v := range m.Vector {
			fmt.Fprint(w, "\t", direction(v))
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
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
	if len(parts) > 3 {
		return p, fmt.Errorf(`%q is not a point such as "0 um,0 um,66 um"`, s)
	}
	for i, part := range parts {
		if p[i], err = units.Parse(part, units.Metre); err != nil {
			return p, err
		}
	}
	switch len(parts) {
	case 1:
		null, err := basis.FindNull(p, [3]float64{1})
		return null.Position, err
	case 2:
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
