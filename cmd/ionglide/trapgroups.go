package main

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/calibration/importer"
	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/electrodes/bem"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

func init() { register("trap", newTrapGroupsCmd) }

// modelFlags are those that trap groups and trap import share.
type modelFlags struct {
	region, groupBy string
	names, drop     []string
}

func (m *modelFlags) add(cmd *cobra.Command, region string) {
	f := cmd.Flags()
	f.StringVar(&m.region, "region", "", region+`, as "X0,Y0,Z0,X1,Y1,Z1" with units`)
	f.StringVar(&m.groupBy, "group-by", "", "`what` makes a group of a model's faces: solid, file, colour or part (default: the first that tells them apart)")
	f.StringSliceVar(&m.names, "names", nil, "a `list` of GROUP=NAME; groups of one name make one electrode, and GND is grounded")
	f.StringSliceVar(&m.drop, "drop", nil, "`groups` to remove from the model, such as insulators")
}

func (m *modelFlags) apply(opts *importer.Options) error {
	opts.GroupBy = importer.Grouping(strings.Replace(strings.ToLower(m.groupBy), "color", string(importer.ByColour), 1))
	for _, group := range m.drop {
		opts.Drop = append(opts.Drop, strings.TrimSpace(group))
	}
	opts.Names = make(map[string]string)
	for _, pair := range m.names {
		group, name, ok := strings.Cut(pair, "=")
		if group = strings.TrimSpace(group); !ok {
			return input.KeyErrorf("", "--names", "%q is not GROUP=NAME", pair)
		} else if _, twice := opts.Names[group]; twice {
			return input.KeyErrorf("", "--names", "%s is given twice", group)
		}
		opts.Names[group] = name
	}
	if m.region != "" {
		x, err := parseLengths(m.region, 6, `a box such as "-20 um,-20 um,50 um,20 um,20 um,90 um"`)
		if err != nil {
			return input.KeyErrorf("", "--region", "%w", err)
		}
		opts.Region = new(bem.Region)
		for a := range 3 { // any two opposite corners will do
			opts.Region.Lo[a], opts.Region.Hi[a] = min(x[a], x[3+a]), max(x[a], x[3+a])
		}
	}
	return nil
}

// parseLengths reads a list of n lengths, each with its unit.
func parseLengths(list string, n int, what string) ([]float64, error) {
	parts := splitList(list)
	if len(parts) != n {
		return nil, fmt.Errorf("%q is not %s", list, what)
	}
	lengths := make([]float64, n)
	for i, part := range parts {
		var err error
		if lengths[i], err = units.Parse(part, units.Metre); err != nil {
			return nil, err
		}
	}
	return lengths, nil
}

func newTrapGroupsCmd() *cobra.Command {
	var (
		model     modelFlags
		unit, out string
		asJSON    bool
	)
	cmd := &cobra.Command{
		Use:   "groups MODEL... --length-unit UNIT",
		Short: "List and draw the groups of faces in an STL model",
		Long: `Groups shows how trap import would make electrodes of an STL model, and solves
nothing. Use it to choose --names and --drop, which it takes too.`,
		Example: `  ionglide trap groups examples/rods/rods.stl --length-unit mm -o rods.png`,
		Args:    cobra.MinimumNArgs(1),
	}
	model.add(cmd, "the `box` to draw")
	cmd.Flags().StringVar(&unit, "length-unit", "", "the `unit` of the model's coordinates, such as mm")
	cmd.Flags().StringVarP(&out, "output", "o", "", "draw the groups in this SVG or PNG `file`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the groups as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var opts importer.Options
		err := model.apply(&opts)
		if err == nil && out != "" {
			err = figure.CheckPath(out)
		}
		if err != nil {
			return err
		}
		if unit != "" {
			if opts.LengthUnit, err = units.Factor(unit, units.Metre); err != nil {
				return input.KeyErrorf("", "--length-unit", "%w", err)
			}
		}
		groups, err := importer.Groups(cmd.Context(), expandPatterns(args), opts)
		if err == nil && out != "" {
			err = drawGroups(groups, opts.Region).WriteFile(out)
		}
		if err != nil {
			return err
		} else if asJSON {
			return printGroupsJSON(cmd, groups)
		}
		return printGroups(cmd.OutOrStdout(), groups)
	}
	return cmd
}

func drawGroups(groups []importer.Group, region *bem.Region) figure.Figure {
	var m figure.Model
	for _, g := range groups {
		m.Bodies = append(m.Bodies, figure.Body{Name: g.Name, Triangles: g.Triangles})
	}
	if region != nil {
		m.Window = &[2][3]float64{region.Lo, region.Hi}
	}
	return m.Figure()
}

func printGroups(out io.Writer, groups []importer.Group) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "group\ttriangles\tlower corner\tupper corner\tfrom")
	for _, g := range groups {
		box := g.Bounds()
		fmt.Fprintf(w, "%s\t%d\t%s\t%s\t%s: %s\n", g.Name, len(g.Triangles), units.FormatPoint(box.Lo), units.FormatPoint(box.Hi), filepath.Base(g.Source.File), g.Source.Part)
	}
	return w.Flush()
}

func printGroupsJSON(cmd *cobra.Command, groups []importer.Group) error {
	type groupJSON struct {
		Name      string     `json:"name"`
		Triangles int        `json:"triangles"`
		Lower     [3]float64 `json:"lower_m"`
		Upper     [3]float64 `json:"upper_m"`
	}
	list := make([]groupJSON, len(groups))
	for i, g := range groups {
		box := g.Bounds()
		list[i] = groupJSON{g.Name, len(g.Triangles), box.Lo, box.Hi}
	}
	return printJSON(cmd, map[string][]groupJSON{"groups": list})
}
