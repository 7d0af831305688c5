package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol/graph"
)

func init() { register("graph", newGraphRouteCmd) }

type graphRouteFlags struct {
	graphFlags
	out         string
	force, json bool
}

func newGraphRouteCmd() *cobra.Command {
	var flags graphRouteFlags
	cmd := &cobra.Command{
		Use:   "route GRAPH STOP STOP... -o W.csv",
		Short: "Write one waveform through the given stops, by the quickest moves",
		Long: `Route joins the quickest moves through the stops. At each stop on the way it waits
for the filter, as long as the whole needs to be as cold as its moves. It
simulates the whole, and writes nothing if that leaves more than the moves'
max_quanta together.`,
		Example: "  ionglide graph route examples/graphs/register.toml parked turned --built moves -o w.csv",
		Args:    cobra.MinimumNArgs(3),
		RunE:    func(cmd *cobra.Command, args []string) error { return runGraphRoute(cmd, args[0], args[1:], flags) },
	}
	flags.add(cmd)
	cmd.Flags().StringVarP(&flags.out, "output", "o", "", "the waveform `file` to write")
	cmd.Flags().BoolVar(&flags.force, "force", false, "write the route even if it is too hot")
	cmd.Flags().BoolVar(&flags.json, "json", false, "print the result as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return cmd
}

// route returns the route through the stops.
func (flags graphFlags) route(cmd *cobra.Command, g *graph.Graph, stops []string, force bool) (*graph.Route, error) {
	moves, err := g.Quickest(stops...)
	if err != nil {
		return nil, err
	}
	built, err := flags.build(cmd, g, moves)
	if err != nil {
		return nil, err
	}
	r, err := graph.Join(cmd.Context(), built)
	if err != nil {
		return nil, err
	}
	if nbar, most := r.Playback.WorstNbar, r.Job.Move.Ceiling(); !(nbar <= most) {
		const hot = "the route leaves %.3g quanta, above the %g that its moves may leave together"
		if !force {
			return nil, fmt.Errorf(hot+"; lengthen its hottest move, or raise max_quanta", nbar, most)
		}
		warnf(cmd, hot, nbar, most)
	}
	return r, nil
}

func runGraphRoute(cmd *cobra.Command, path string, stops []string, flags graphRouteFlags) error {
	if err := output.Check(flags.out); err != nil {
		return err
	}
	g, err := flags.read(cmd, path)
	if err != nil {
		return err
	}
	r, err := flags.route(cmd, g, stops, flags.force)
	if err != nil {
		return err
	}
	if err := r.Waveform.WriteFile(flags.out); err != nil {
		return err
	}
	if flags.json {
		return printJSON(cmd, struct {
			Nbar     float64         `json:"nbar"`
			Duration float64         `json:"duration_s"`
			Moves    []graphMoveJSON `json:"moves"`
			Waits    []float64       `json:"waits_s"`
		}{r.Playback.Nbar, r.Job.Move.Duration, newGraphJSON(g, r.Moves).Moves, append([]float64{}, r.Waits...)})
	}
	out := cmd.OutOrStdout()
	for i, m := range r.Moves {
		fmt.Fprintf(out, "%s to %s in %s", m.From, m.To, units.Format(moveDuration(m.Move), units.Second))
		if i < len(r.Waits) && r.Waits[i] > 0 {
			fmt.Fprintf(out, ", then a wait of %s", units.Format(r.Waits[i], units.Second))
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintf(out, "The whole takes %s. Simulated, it leaves %.3g quanta.\nWrote %s\n", units.Format(r.Job.Move.Duration, units.Second), r.Playback.Nbar, flags.out)
	return nil
}
