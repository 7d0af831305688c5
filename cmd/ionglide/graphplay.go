package main

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/protocol/graph"
)

func init() {
	register("graph", newGraphExportCmd)
	register("graph", newGraphUploadCmd)
	register("graph", newGraphShimCmd)
}

// selectionFlags choose which of a graph's waveforms a command works on.
type selectionFlags struct {
	graphFlags
	moves, routes []string
}

func (flags *selectionFlags) add(cmd *cobra.Command) {
	flags.graphFlags.add(cmd)
	cmd.Flags().StringArrayVar(&flags.moves, "move", nil, "take this move, as `FROM-TO`, and not all; may be repeated")
	cmd.Flags().StringArrayVar(&flags.routes, "route", nil, "take the route through these `STOP,STOP,...` as one waveform; may be repeated")
}

// read returns the chosen moves, then the chosen routes; or else every move.
func (flags selectionFlags) read(cmd *cobra.Command, path string) (moves []move, err error) {
	g, err := flags.graphFlags.read(cmd, path)
	if err != nil {
		return nil, err
	}
	chosen, err := flags.choose(g)
	if err != nil {
		return nil, err
	}
	built, err := flags.build(cmd, g, chosen)
	if err != nil {
		return nil, err
	}
	for _, b := range built {
		moves = append(moves, move{path: b.Name(), name: b.From + "_to_" + b.To, from: b.From, to: b.To, job: b.Job, waveform: b.Waveform})
	}
	for _, text := range flags.routes {
		stops := strings.Split(text, ",")
		for i := range stops {
			stops[i] = strings.TrimSpace(stops[i])
		}
		r, err := flags.route(cmd, g, stops, false)
		if err != nil {
			return nil, err
		}
		moves = append(moves, move{path: strings.Join(stops, "-"), name: strings.Join(stops, "_to_"), from: stops[0], to: stops[len(stops)-1], job: r.Job, waveform: r.Waveform})
	}
	return moves, nil
}

func (flags selectionFlags) choose(g *graph.Graph) (chosen []graph.Move, err error) {
	if len(flags.moves)+len(flags.routes) == 0 {
		return g.Moves, nil
	}
	var names []string
	for _, m := range g.Moves {
		names = append(names, m.Name())
	}
	for _, name := range flags.moves {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, input.KeyErrorf("", "--move", "the graph has no move %q%s", name, input.Suggest(name, names))
		}
		chosen = append(chosen, g.Moves[i])
	}
	return chosen, nil
}

func newGraphExportCmd() *cobra.Command {
	var selection selectionFlags
	var flags exportFlags
	cmd := &cobra.Command{
		Use:   "export GRAPH --format F -o FILE",
		Short: "Write a graph as an ARTIQ experiment, or as IonControl's files",
		Long: `Export writes all of a graph's moves, or the chosen moves and routes, in the formats
of 'ionglide export'. An experiment has a function for each move and each stop.`,
		Example: `  ionglide graph export graph.toml --built moves --format ioncontrol -o register.txt
  ionglide graph export graph.toml --built moves --format shuttler --shim today.csv -o transport.py`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return runExport(cmd, flags, func() ([]move, error) { return selection.read(cmd, args[0]) })
		},
	}
	selection.add(cmd)
	flags.add(cmd)
	return withTranscript(cmd)
}

func newGraphUploadCmd() *cobra.Command {
	var selection selectionFlags
	var flags uploadFlags
	cmd := &cobra.Command{
		Use:   "upload GRAPH --port PORT",
		Short: "Load a graph's moves as the frames of a PDQ, or one move or route into any instrument",
		Long: `Upload loads all of a graph's moves, or the chosen moves and routes, as 'ionglide upload'
does. It lists each frame's number and the memory that it takes. 'ionglide trigger'
plays them, and takes the graph in place of a job.`,
		Example: `  ionglide graph upload graph.toml --built moves --port /dev/ttyUSB0 --preset --once
  ionglide graph upload graph.toml --built moves --route load,gate,load --port tcp://qdac --ramp "10 ms"`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			moves, err := selection.read(cmd, args[0])
			if err != nil {
				return err
			}
			return runUpload(cmd, moves, flags)
		},
	}
	selection.add(cmd)
	flags.add(cmd)
	return withTranscript(cmd)
}

func newGraphShimCmd() *cobra.Command {
	var selection selectionFlags
	var out, field string
	cmd := &cobra.Command{
		Use:   "shim GRAPH -o DIR",
		Short: "Write the shims of a graph's moves",
		Long: `Shim does for each move what 'ionglide shim' does for a waveform: it writes
DIR/FROM-TO_x.csv and so on, or with --field the shimmed DIR/FROM-TO.csv.`,
		Example: "  ionglide graph shim graph.toml --built moves -o shims",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if field != "" && filepath.Clean(out) == filepath.Clean(selection.built) {
				return input.KeyErrorf("", "--output", "would replace the built moves; name another folder")
			}
			moves, err := selection.read(cmd, args[0])
			if err != nil {
				return err
			}
			var batch output.Batch
			if err := batch.Folder(out); err != nil {
				return err
			}
			return runShim(cmd, &batch, moves, field, func(m move) string { return filepath.Join(out, m.path+".csv") })
		},
	}
	selection.add(cmd)
	cmd.Flags().StringVarP(&out, "output", "o", "", "the `folder` to write")
	cmd.Flags().StringVar(&field, "field", "", "write the moves with this `field` added: "+fieldHelp)
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return withTranscript(cmd)
}
