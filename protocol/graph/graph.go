package graph

import (
	"slices"
	"strings"
	"unicode"

	"ionglide/internal/input"
	"ionglide/protocol"
)

// Graph is a set of stops and the moves between them, on one trap and one converter.
type Graph struct {
	Path  string // of its file, for messages; may be empty
	Stops []Stop // in the order in which the moves first name them
	Moves []Move
}

// Stop is a named place for all the ions.
type Stop struct {
	Name string
	protocol.Stop
}

// Move is one direction of a move.
type Move struct {
	From, To string
	Job      *protocol.Job

	// fingerprint is taken before any use of the job can fill a cache inside it.
	fingerprint string
}

// Name returns FROM-TO. With ".csv" it is the name of the move's file.
func (m Move) Name() string { return m.From + "-" + m.To }

// Read reads a graph file.
func Read(path string) (*Graph, error) {
	jobs, err := protocol.ReadGraphJobs(path)
	if err != nil {
		return nil, err
	}
	return New(jobs)
}

// New returns the graph of some jobs, which must have the same trap, ions and
// hardware, and the same wells wherever they name the same stop. If the converter
// keeps all moves in one memory, each is given its share. The jobs are copied.
func New(jobs []protocol.GraphJob) (*Graph, error) {
	if len(jobs) == 0 {
		return nil, input.Errorf("", 0, "a graph needs a move")
	}
	first := jobs[0].Job
	g := &Graph{Path: first.Path}
	var rows []int
	for _, j := range jobs {
		if err := j.Job.Validate(); err != nil {
			return nil, err
		}
		rows = append(rows, first.DAC.Rows(j.Job.Move.Duration))
	}
	specs, trap := first.DAC.Share(first.Trap.Names(), rows), fingerprint(first.Trap)
	for i, j := range jobs {
		job := *j.Job
		job.DAC = specs[i]
		rest := job
		if job.Trap == first.Trap {
			rest.Trap = nil // its field maps may be large, and are read once
		}
		m := Move{From: j.From, To: j.To, Job: &job, fingerprint: fingerprint(trap, rest)}
		if err := g.checkName(m); err != nil {
			return nil, err
		}
		g.Moves = append(g.Moves, m)
		for _, stop := range []Stop{{j.From, job.Start}, {j.To, job.End}} {
			if g.stop(stop.Name) < 0 {
				g.Stops = append(g.Stops, stop)
			}
		}
	}
	return g, nil
}

// stop returns the place of a name in Stops, or -1.
func (g *Graph) stop(name string) int {
	return slices.IndexFunc(g.Stops, func(s Stop) bool { return s.Name == name })
}

// checkName makes sure that the move's file has a name of its own on every system.
func (g *Graph) checkName(m Move) error {
	for _, name := range []string{m.From, m.To} {
		if name == "" || strings.ContainsAny(name, `/\:*?"<>|`) || strings.ContainsFunc(name, unicode.IsControl) {
			return input.KeyErrorf(g.Path, "stops."+name, `a stop's name becomes part of a file's, so it cannot be empty or hold any of / \ : * ? " < > |`)
		}
	}
	for _, other := range g.Moves {
		if strings.EqualFold(other.Name(), m.Name()) {
			return input.KeyErrorf(g.Path, "moves", "the moves from %q to %q and from %q to %q would share the file %s.csv; rename a stop", other.From, other.To, m.From, m.To, m.Name())
		}
	}
	return nil
}

// Quickest returns the moves that pass through the named stops, in that order, in the least time.
func (g *Graph) Quickest(stops ...string) ([]Move, error) {
	var names []string
	for _, s := range g.Stops {
		names = append(names, s.Name)
	}
	for _, name := range stops {
		if g.stop(name) < 0 {
			return nil, input.Errorf(g.Path, 0, "no move starts or ends at a stop %q%s", name, input.Suggest(name, names))
		}
	}
	var moves []Move
	for i := 1; i < len(stops); i++ {
		leg := g.between(stops[i-1], stops[i])
		if leg == nil && stops[i-1] != stops[i] {
			return nil, input.Errorf(g.Path, 0, "no moves lead from %s to %s", stops[i-1], stops[i])
		}
		moves = append(moves, leg...)
	}
	if len(moves) == 0 {
		return nil, input.Errorf("", 0, "a route needs two different stops")
	}
	return moves, nil
}

// between is the Bellman-Ford search. Each move also costs the two rows of its wells, so fewer moves win a tie.
func (g *Graph) between(from, to string) []Move {
	type way struct {
		rows  int
		moves []Move
	}
	best := map[string]way{from: {}}
	for improved := true; improved; {
		improved = false
		for _, m := range g.Moves {
			start, reached := best[m.From]
			rows := start.rows + m.Job.DAC.Rows(m.Job.Move.Duration)
			if end, known := best[m.To]; reached && (!known || rows < end.rows) {
				best[m.To], improved = way{rows, append(slices.Clone(start.moves), m)}, true
			}
		}
	}
	return best[to].moves
}
