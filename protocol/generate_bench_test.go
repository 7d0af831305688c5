package protocol

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
)

func benchmarkJob(b *testing.B, job *Job, quanta float64) {
	b.ReportAllocs()
	for b.Loop() {
		tr, err := Generate(context.Background(), job, Options{})
		require.NoError(b, err)
		require.Less(b, tr.WorstNbar, quanta)
		b.ReportMetric(tr.WorstNbar, "quanta")
	}
}

func BenchmarkGenerate(b *testing.B) {
	for _, name := range []string{"linear", "twelve", "steep-filter", "expand", "slow-dac", "taper", "linear-pdq", "linear-robust"} {
		b.Run(name, func(b *testing.B) { benchmarkJob(b, exampleJob(b, name), 1e-4) })
	}
	for _, name := range []string{"corner", "corner-robust"} {
		b.Run(name, func(b *testing.B) { benchmarkJob(b, sharedJob(b, name), 1e-3) })
	}
}

// sliced returns a trap whose rectangular dc electrodes are each cut into n along x.
func sliced(b *testing.B, trap *electrodes.Trap, n int) *electrodes.Trap {
	cut := trap.Clone()
	cut.Electrodes = nil
	for _, e := range trap.Electrodes {
		if e.Kind != electrodes.DC {
			cut.Electrodes = append(cut.Electrodes, e)
			continue
		}
		ring := e.Field.(*electrodes.Polygons).Rings()[0]
		left, width, y0, y1 := min(ring[0][0], ring[2][0]), max(ring[0][0], ring[2][0])-min(ring[0][0], ring[2][0]), ring[0][1], ring[2][1]
		for i := range n {
			x0, x1 := left+width*float64(i)/float64(n), left+width*float64(i+1)/float64(n)
			field, err := electrodes.NewPolygons([][][2]float64{{{x0, y0}, {x1, y0}, {x1, y1}, {x0, y1}}})
			require.NoError(b, err)
			cut.Electrodes = append(cut.Electrodes, electrodes.Electrode{Name: fmt.Sprint(e.Name, "_", i), Kind: e.Kind, Field: field})
		}
	}
	return cut
}

// BenchmarkScaling grows twelve tenfold, in each of three ways.
func BenchmarkScaling(b *testing.B) {
	for _, c := range []struct {
		name string
		grow func(*Job)
	}{
		{"twelve", func(*Job) {}},
		{"finer", func(j *Job) { j.DAC.Period /= 10 }},
		{"longer", func(j *Job) { j.Move.Duration *= 10 }},
		{"electrodes", func(j *Job) { j.Trap = sliced(b, j.Trap, 10) }},
	} {
		job := exampleJob(b, "twelve")
		c.grow(job)
		b.Run(c.name, func(b *testing.B) { benchmarkJob(b, job, 1e-4) })
	}
}
