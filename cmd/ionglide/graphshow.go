package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/units"
	"ionglide/protocol/graph"
)

func init() { register("graph", newGraphShowCmd) }

func newGraphShowCmd() *cobra.Command {
	var flags graphFlags
	var out string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show GRAPH [-o FIGURE.svg]",
		Short: "List and draw the stops and moves, with their durations and quanta",
		Long: `Show lists the stops, and each move with its duration, the quanta that it leaves in
the model, and those to expect in the lab. With -o it also draws them. It makes
every move that it does not find in --built.`,
		Example: "  ionglide graph show examples/graphs/register.toml --built moves -o graph.svg",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runGraphShow(cmd, args[0], flags, out, asJSON) },
	}
	flags.add(cmd)
	cmd.Flags().StringVarP(&out, "output", "o", "", "draw the graph in this .svg or .png `file`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}

func runGraphShow(cmd *cobra.Command, path string, flags graphFlags, out string, asJSON bool) error {
	if out != "" {
		if err := figure.CheckPath(out); err != nil {
			return err
		}
	}
	g, err := flags.read(cmd, path)
	if err != nil {
		return err
	}
	// A move that fails is shown as such, and reported afterwards.
	built, failure := flags.build(cmd, g, g.Moves)
	if cmd.Context().Err() != nil || failure != nil && asJSON {
		return failure
	}
	if out != "" {
		if err := drawGraph(g, built).WriteFile(out); err != nil {
			return err
		}
	}
	if asJSON {
		return printJSON(cmd, newGraphJSON(g, built))
	}
	for _, s := range g.Stops {
		fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", s.Name, describeStop(s))
	}
	fmt.Fprintln(cmd.OutOrStdout())
	if printBuilt(cmd, built, ""); out != "" {
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s\n", out)
	}
	return failure
}

func describeStop(s graph.Stop) string {
	var wells []string
	for _, w := range s.Wells {
		wells = append(wells, fmt.Sprintf("%s at %s, %s", strings.Join(w.Ions, " "), units.FormatPoint(w.At), units.Format(w.AxialFreq, units.Hertz)))
	}
	return strings.Join(wells, "; ")
}

func drawGraph(g *graph.Graph, built []graph.Built) figure.Figure {
	// Depth first, so that the stops of a chain stand next to each other.
	var order []string
	var visit func(stop string)
	visit = func(stop string) {
		if slices.Contains(order, stop) {
			return
		}
		order = append(order, stop)
		for _, m := range g.Moves {
			if m.From == stop {
				visit(m.To)
			}
		}
	}
	exits := map[string]int{}
	for _, m := range g.Moves {
		exits[m.From]++
	}
	for _, s := range slices.SortedStableFunc(slices.Values(g.Stops), func(a, b graph.Stop) int { return exits[a.Name] - exits[b.Name] }) {
		visit(s.Name)
	}
	nodes := make([]figure.Node, len(order))
	for _, s := range g.Stops {
		nodes[slices.Index(order, s.Name)] = figure.Node{Name: s.Name, Note: strings.ReplaceAll(describeStop(s), ") um", ") µm")}
	}
	var links []figure.Link
	for both := range slices.Chunk(built, 2) {
		link := figure.Link{A: slices.Index(order, both[0].From), B: slices.Index(order, both[0].To)}
		for _, b := range both {
			quanta := "cannot be met"
			if b.Waveform != nil {
				quanta = fmt.Sprintf("%.2g quanta, and %.3g in %s", b.Nbar, b.LabNbar, labName(b.Job))
			}
			link.Label = append(link.Label, fmt.Sprintf("%s → %s in %s: %s", b.From, b.To, units.Typeset(units.Format(moveDuration(b.Move), units.Second)), quanta))
		}
		links = append(links, link)
	}
	return figure.Network(filepath.Base(g.Path), nodes, links)
}
