package protocol

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
)

// correctedFrom is what the correction makes of one start.
type correctedFrom struct {
	quanta float64 // infinite if the ion is lost
	change float64 // the root-mean-square change of a voltage, before rounding
}

// bothStarts corrects a job's plan, and a well that is merely moved along the same path.
func bothStarts(t testing.TB, job *Job) (planned, moved correctedFrom) {
	s, err := newSetup(job, job.rows(), Options{}, cold)
	require.NoError(t, err)
	planner, err := s.planner()
	require.NoError(t, err)
	p, start, err := s.plan(t.Context(), planner, s.hardware().Schedules()[0])
	require.NoError(t, err)
	merely, err := p.Moved()
	require.NoError(t, err)
	from := func(start *dac.Waveform) correctedFrom {
		a, err := s.correctAndRound(t.Context(), attempt{start: start})
		if require.NoError(t, err); a.lost() {
			return correctedFrom{math.Inf(1), math.NaN()}
		}
		return correctedFrom{a.worst, floats.Distance(a.smooth.Wave.Volts, start.Volts, 2) / math.Sqrt(float64(len(start.Volts)))}
	}
	return from(start), from(merely)
}

func TestWhatThePlanBuys(t *testing.T) {
	job := exampleJob(t, "linear")
	job.Pseudopotential = true // in the full rf, both stop where the rf's phase leaves about 1e-5
	planned, moved := bothStarts(t, job)
	require.Less(t, max(planned.quanta, moved.quanta), 1e-5, "either start ends cold")
	require.Greater(t, moved.change, 100*planned.change)

	job.Move.Duration = 0.8e-6
	planned, moved = bothStarts(t, job)
	require.Less(t, planned.quanta, 1e-3)
	require.Greater(t, moved.quanta, job.Move.Ceiling())
}

// BenchmarkStarts prints the table of what the plan buys.
func BenchmarkStarts(b *testing.B) {
	for _, c := range []struct {
		name   string
		micros float64 // 0 for the job's own
	}{{"linear", 0}, {"twelve", 0}, {"steep-filter", 0}, {"expand", 0}, {"slow-dac", 0}, {"corner", 0}, {"split", 0}, {"linear", 1.2}, {"linear", 0.8}} {
		b.Run(fmt.Sprint(c.name, " ", c.micros), func(b *testing.B) {
			job := exampleJob(b, c.name)
			if c.micros > 0 {
				job.Move.Duration = c.micros * 1e-6
			}
			for b.Loop() {
				planned, moved := bothStarts(b, job)
				b.Logf("from the plan %.2g quanta after %.2g V; from a moved well %.2g quanta after %.2g V, %.0f times as much",
					planned.quanta, planned.change, moved.quanta, moved.change, moved.change/planned.change)
			}
		})
	}
}
