package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// GraphJob is one direction of a move between two named stops.
type GraphJob struct {
	From, To string
	Job      *Job
}

type graphFile struct {
	apparatusTables
	MaxQuanta *float64               `toml:"max_quanta"`
	Stops     map[string][]wellTable `toml:"stops"`
	Moves     []graphMoveTable       `toml:"moves"`
}

type graphMoveTable struct {
	Between      []string         `toml:"between"`
	Duration     units.Time       `toml:"duration"`
	Via          [][]units.Length `toml:"via"`
	ViaTolerance *units.Length    `toml:"via_tolerance"`
	MaxQuanta    *float64         `toml:"max_quanta"`
}

// ReadGraphJobs reads a graph file, and returns two jobs for each of its moves:
// there, then back. They share one trap. Package graph builds and joins them.
func ReadGraphJobs(path string) ([]GraphJob, error) {
	var f graphFile
	if err := input.DecodeTOML(path, &f); err != nil {
		return nil, err
	}
	jobs, err := f.jobs(path)
	if err != nil {
		return nil, input.InFile(path, err)
	}
	return jobs, nil
}

func (f *graphFile) jobs(path string) (jobs []GraphJob, err error) {
	base, err := f.apparatusTables.job(path)
	switch {
	case err != nil:
		return nil, err
	case base.Ions == nil:
		return nil, input.KeyErrorf("", "ions", `is missing; name each ion in a table [ions], as in a = "40Ca+"`)
	case len(f.Moves) == 0:
		return nil, input.KeyErrorf("", "moves", "is missing; give a [[moves]] table for each, with between and duration")
	case f.MaxQuanta != nil && !(*f.MaxQuanta > 0):
		return nil, input.KeyErrorf("", "max_quanta", "must be positive")
	}
	stops := make(map[string]Stop, len(f.Stops))
	for _, name := range slices.Sorted(maps.Keys(f.Stops)) {
		if stops[name], err = readStop(base, "stops."+name, f.Stops[name]); err == nil {
			err = base.validateStop("stops."+name, stops[name])
		}
		if err != nil {
			return nil, err
		}
	}
	for i, t := range f.Moves {
		t.MaxQuanta = cmp.Or(t.MaxQuanta, f.MaxQuanta)
		both, err := t.jobs(base, stops)
		if bad, ok := errors.AsType[*input.Error](err); ok && strings.HasPrefix(bad.Key, "move.") {
			return nil, input.KeyErrorf("", fmt.Sprintf("moves[%d]%s", i+1, strings.TrimPrefix(bad.Key, "move")), "%w", bad.Err)
		} else if err != nil {
			return nil, err
		}
		if j := slices.IndexFunc(jobs, func(other GraphJob) bool { return other.From == both[0].From && other.To == both[0].To }); j >= 0 {
			return nil, input.KeyErrorf("", fmt.Sprintf("moves[%d].between", i+1), "move %d joins these stops already; each move is made in both directions", j/2+1)
		}
		jobs = append(jobs, both...)
	}
	return jobs, nil
}

// jobs returns the move's two directions. Errors name the keys of a job's [move].
func (t graphMoveTable) jobs(base *Job, stops map[string]Stop) (both []GraphJob, err error) {
	if len(t.Between) != 2 || t.Between[0] == t.Between[1] {
		return nil, input.KeyErrorf("", "move.between", `must name two different stops, as in ["load", "gate"]`)
	}
	for _, name := range t.Between {
		if _, ok := stops[name]; !ok {
			return nil, input.KeyErrorf("", "move.between", "there is no [[stops.%s]]%s", name, input.Suggest(name, slices.Sorted(maps.Keys(stops))))
		}
	}
	move, err := moveTable{Duration: t.Duration, Via: t.Via, ViaTolerance: t.ViaTolerance, MaxQuanta: t.MaxQuanta}.move(base)
	if err != nil {
		return nil, err
	}
	for i, from := range t.Between {
		job, to := *base, t.Between[1-i]
		job.Move, job.Start, job.End = move, stops[from], stops[to]
		first, last := job.Start.Wells[0], job.End.Wells[0]
		job.Move.From, job.Move.To, job.Move.AxialFreq, job.Move.FinalAxialFreq = first.At, last.At, first.AxialFreq, last.AxialFreq
		if job.Move.Via = slices.Clone(move.Via); i == 1 {
			slices.Reverse(job.Move.Via)
		}
		if err := job.Validate(); err != nil {
			return nil, err
		}
		both = append(both, GraphJob{from, to, &job})
	}
	return both, nil
}
