package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/protocol/graph"
)

func init() {
	register("", func() *cobra.Command {
		return newParentCmd("graph", "graph", "Build the moves between a lab's stops, and join them into routes")
	})
	register("graph", newGraphBuildCmd)
}

// graphFlags are those of every graph command.
type graphFlags struct {
	built string
}

func (flags *graphFlags) add(cmd *cobra.Command) {
	addPseudopotentialFlag(cmd)
	cmd.Flags().StringVar(&flags.built, "built", "", "take the moves from this `folder` of 'graph build', and make only those that have changed")
}

func (flags graphFlags) read(cmd *cobra.Command, path string) (*graph.Graph, error) {
	if info, err := os.Stat(flags.built); flags.built != "" && (err != nil || !info.IsDir()) {
		return nil, input.KeyErrorf("", "--built", "%s is not a folder; 'ionglide graph build' makes one", flags.built)
	}
	jobs, err := protocol.ReadGraphJobs(path)
	if err != nil {
		return nil, err
	}
	averaged, _ := cmd.Flags().GetBool(pseudopotentialFlag) // every graph command has it
	for _, j := range jobs {
		j.Job.Pseudopotential = averaged
	}
	return graph.New(jobs)
}

// build returns the moves without saving any, and warns of those that the folder lacks.
func (flags graphFlags) build(cmd *cobra.Command, g *graph.Graph, moves []graph.Move) ([]graph.Built, error) {
	report := graphProgress(cmd)
	return g.Build(cmd.Context(), moves, graph.Options{Folder: flags.built, Progress: func(b graph.Built) {
		if report(b); flags.built != "" && !b.Kept {
			warnf(cmd, "%s.csv in %s is missing, edited or out of date, so the move was made afresh and that file is not used", b.Name(), flags.built)
		}
	}})
}

// graphProgress counts the moves that are done, and warns of what each warns of.
func graphProgress(cmd *cobra.Command) func(graph.Built) {
	announce(cmd.Context(), "making the moves")
	done := 0
	return func(b graph.Built) {
		for _, warning := range b.Warnings {
			warnf(cmd, "%s to %s: %s", b.From, b.To, warning)
		}
		done++
		announce(cmd.Context(), "making the moves, %d done", done)
	}
}

func newGraphBuildCmd() *cobra.Command {
	var flags graphFlags
	var out string
	var force, overwrite, asJSON bool
	cmd := &cobra.Command{
		Use:   "build GRAPH -o DIR",
		Short: "Write both directions of every move",
		Long: `Build writes DIR/FROM-TO.csv for each direction of each move, working on all
cores. A file that is already there is kept if it was made from the same trap,
wells and settings. One that has been edited, such as a tuned waveform, is
replaced only with --overwrite. Every waveform that starts or ends at a stop has
the same codes there.

If a move cannot be met, the others are still written, and the exit status is 1.`,
		Example: "  ionglide graph build examples/graphs/register.toml -o moves",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := flags.read(cmd, args[0])
			if err != nil {
				return err
			}
			var batch output.Batch
			if err := batch.Folder(out); err != nil {
				return err
			}
			defer batch.Discard() // which leaves a folder that has files in it
			built, err := g.Build(cmd.Context(), g.Moves, graph.Options{Folder: out, Save: true, Overwrite: overwrite, Force: force, Progress: graphProgress(cmd)})
			warnOfOldMoves(cmd, out, built)
			if asJSON && err == nil {
				return printJSON(cmd, newGraphJSON(g, built))
			} else if !asJSON {
				printBuilt(cmd, built, out)
			}
			return err
		},
	}
	addPseudopotentialFlag(cmd)
	cmd.Flags().StringVarP(&out, "output", "o", "", "the `folder` to write")
	cmd.Flags().BoolVar(&force, "force", false, "write a move even if it misses its conditions, unless it loses an ion")
	cmd.Flags().BoolVar(&overwrite, "overwrite", false, "replace files that have been edited since they were built")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	return cmd
}

// warnOfOldMoves names the files of an earlier build that the graph no longer stands behind.
func warnOfOldMoves(cmd *cobra.Command, dir string, built []graph.Built) {
	entries, _ := os.ReadDir(dir) // a folder that cannot be read has failed the build already
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		current := func(b graph.Built) bool { return b.Waveform != nil && strings.EqualFold(b.Name()+".csv", entry.Name()) }
		if !slices.ContainsFunc(built, current) && graph.IsSavedMove(path) {
			warnf(cmd, "%s is left from an earlier build, and may not join the other moves", path)
		}
	}
}

func moveDuration(m graph.Move) float64 {
	spec := m.Job.DAC
	return float64(spec.Rows(m.Job.Move.Duration)-2) * spec.Period
}

// printBuilt lists the moves, with their files in dir if that is not empty.
func printBuilt(cmd *cobra.Command, built []graph.Built, dir string) {
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "From\tTo\tDuration\tQuanta\tIn %s\n", labName(built[0].Job))
	for _, b := range built {
		fmt.Fprintf(table, "%s\t%s\t%s\t", b.From, b.To, units.Format(moveDuration(b.Move), units.Second))
		if b.Waveform == nil {
			fmt.Fprintln(table, "failed\t")
			continue
		}
		fmt.Fprintf(table, "%.2g\t%.3g", b.Nbar, b.LabNbar)
		if path := filepath.Join(dir, b.Name()+".csv"); dir != "" && b.Kept {
			fmt.Fprintf(table, "\tkept %s", path)
		} else if dir != "" {
			fmt.Fprintf(table, "\twrote %s", path)
		}
		fmt.Fprintln(table)
	}
	table.Flush()
}

func labName(job *protocol.Job) string {
	if job.Lab == nil {
		return "a typical lab"
	}
	return "your lab"
}

type graphJSON struct {
	Stops []string        `json:"stops"`
	Moves []graphMoveJSON `json:"moves"`
}

type graphMoveJSON struct {
	From     string  `json:"from"`
	To       string  `json:"to"`
	Duration float64 `json:"duration_s"`
	Nbar     float64 `json:"nbar"`
	LabNbar  float64 `json:"lab_nbar"`
	Kept     bool    `json:"kept"`
}

func newGraphJSON(g *graph.Graph, built []graph.Built) (j graphJSON) {
	for _, s := range g.Stops {
		j.Stops = append(j.Stops, s.Name)
	}
	for _, b := range built {
		j.Moves = append(j.Moves, graphMoveJSON{b.From, b.To, moveDuration(b.Move), b.Nbar, b.LabNbar, b.Kept})
	}
	return j
}
