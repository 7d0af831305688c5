package protocol

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/labdata"
	"ionglide/internal/mat3"
)

func exampleJob(t testing.TB, name string) *Job {
	t.Helper()
	job, err := ReadJob("../examples/" + name + ".toml")
	require.NoError(t, err)
	return job
}

// requireMet generates a job and checks every condition on a move from the waveform alone.
func requireMet(t testing.TB, job *Job, quanta float64) *Transport {
	t.Helper()
	tr, err := Generate(context.Background(), job, Options{})
	require.NoError(t, err)
	w, move := tr.Waveform, job.Move
	require.LessOrEqual(t, float64(w.Len()), move.Duration/job.DAC.Period+2+1e-9)
	p, err := job.DryRun(w)
	require.NoError(t, err)
	require.Equal(t, w.Volts, p.Played.Volts, "the waveform is on the DAC's codes")
	require.Less(t, p.WorstNbar, quanta)
	require.Less(t, mat3.Dist(p.Initial.Position, move.From), 0.25e-6)
	require.Less(t, mat3.Dist(p.Final.Position, move.To), 0.25e-6)
	if move.AxialFreq > 0 {
		require.InEpsilon(t, move.AxialFreq, p.Initial.Freqs[0], 0.01)
		require.InEpsilon(t, cmp.Or(move.FinalAxialFreq, move.AxialFreq), p.Final.Freqs[0], 0.01)
	}
	for i := p.Index(move.Duration + 1e-6); i < p.Len(); i++ {
		require.Less(t, mat3.Dist(p.At(i).Position, p.Final.Position), 0.5e-6)
	}
	for _, via := range move.Via {
		nearest := math.Inf(1)
		for i := 1; i < p.Len(); i++ {
			for share := 0.0; share < 1; share += 0.05 {
				nearest = min(nearest, mat3.Dist(via, mat3.AddScaled(mat3.Scale(1-share, p.Position(i-1, 0)), share, p.Position(i, 0))))
			}
		}
		require.Less(t, nearest, move.viaTolerance())
	}
	return tr
}

func TestExamplesArriveCold(t *testing.T) {
	for name, quanta := range map[string]float64{
		"linear": 1e-3, "twelve": 1e-3, "steep-filter": 1e-3, "expand": 1e-3, "slow-dac": 1e-2, "taper": 1e-4, "linear-pdq": 1e-2,
	} {
		t.Run(name, func(t *testing.T) {
			tr := requireMet(t, exampleJob(t, name), quanta)
			require.Len(t, tr.Stages, 6)
			require.Greater(t, tr.Stages[0].Nbar, 100*tr.Result.Nbar)
			require.Equal(t, Stage{StageCodes, tr.Result.Nbar}, tr.Stages[5])
		})
	}
}

// turned returns a surface trap rotated about z.
func turned(t testing.TB, trap *electrodes.Trap, angle float64) *electrodes.Trap {
	trap = trap.Clone()
	sin, cos := math.Sincos(angle)
	for i, e := range trap.Electrodes {
		rings := e.Field.(*electrodes.Polygons).Rings()
		for _, ring := range rings {
			for k, v := range ring {
				ring[k] = [2]float64{cos*v[0] - sin*v[1], sin*v[0] + cos*v[1]}
			}
		}
		var err error
		trap.Electrodes[i].Field, err = electrodes.NewPolygons(rings)
		require.NoError(t, err)
	}
	return trap
}

func onNull(t testing.TB, job *Job, x, y float64) mat3.Vec {
	basis, err := electrodes.NewBasis(job.Trap, job.Ion)
	require.NoError(t, err)
	z, err := basis.Height(x, y)
	require.NoError(t, err)
	return mat3.Vec{x, y, z}
}

// randomJob returns a straight move of a few periods, with any ion, trap, direction, DAC and filter.
func randomJob(t testing.TB, seed uint64) (*Job, string) {
	rng := rand.New(rand.NewPCG(seed, 11))
	between := func(lo, hi float64) float64 { return lo * math.Pow(hi/lo, rng.Float64()) }
	kind := rng.IntN(4)
	job := exampleJob(t, []string{"linear", "linear", "slow-dac", "twelve"}[kind])
	reach, stiffest := []float64{250e-6, 250e-6, 400e-6, 110e-6}[kind], []float64{2e6, 2e6, 1.2e6, 0.8e6}[kind]

	calcium := job.Ion
	var err error
	job.Ion, err = electrodes.ParseIon([]string{"9Be+", "25Mg+", "40Ca+", "88Sr+", "138Ba+", "171Yb+"}[rng.IntN(6)])
	require.NoError(t, err)
	scale, angle := math.Sqrt(calcium.Mass/job.Ion.Mass), float64(rng.IntN(3))*rng.Float64()*math.Pi
	job.Trap = turned(t, job.Trap, angle)
	job.Trap.RF.Freq *= scale // the same Mathieu q

	from, to := -reach*between(0.1, 1), reach*between(0.1, 1)
	if rng.IntN(2) == 0 {
		from, to = to, from
	}
	sin, cos := math.Sincos(angle)
	freq := scale * between(stiffest/3, stiffest)
	job.Move = Move{From: onNull(t, job, from*cos, from*sin), To: onNull(t, job, to*cos, to*sin), AxialFreq: freq}
	if rng.IntN(3) == 0 {
		job.Move.FinalAxialFreq = scale * between(stiffest/3, stiffest)
		freq = min(freq, job.Move.FinalAxialFreq)
	}
	job.Move.Duration = between(2.5, 8) / freq
	job.DAC.Bits, job.DAC.Period = 14+2*rng.IntN(2), math.Round(1e9*job.Move.Duration/between(40, 300))/1e9
	job.Filter = []dac.Filter{
		{},
		{Poles: []float64{freq * between(0.4, 3)}},
		{Poles: []float64{freq * between(0.6, 2), freq * between(1, 4)}},
		{Butterworth: dac.Butterworth{Order: 2 + rng.IntN(4), Cutoff: max(0.8e6, freq*between(0.8, 3))}},
	}[rng.IntN(4)]
	return job, fmt.Sprintf("%s in trap %d, %.0f um, %.2f to %.2f MHz, %.2f us, %.0f ns, %d bits, %.3v", job.Ion.Name, kind, (to-from)*1e6,
		job.Move.AxialFreq/1e6, job.Move.FinalAxialFreq/1e6, job.Move.Duration*1e6, job.DAC.Period*1e9, job.DAC.Bits, job.Filter)
}

func TestSeededSpreadArrivesCold(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			job, about := randomJob(t, seed)
			t.Log(about)
			requireMet(t, job, 1e-2)
		})
	}
}

func TestSameJobGivesSameBytesOnAnyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	var files [2]bytes.Buffer
	for i, cores := range []int{1, 5} {
		runtime.GOMAXPROCS(cores)
		tr, err := Generate(context.Background(), exampleJob(t, "linear-robust"), Options{})
		require.NoError(t, err)
		require.NoError(t, tr.Waveform.WriteCSV(&files[i]))
	}
	require.Equal(t, files[0].Bytes(), files[1].Bytes())
}

func TestGenerateStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	_, err := Generate(ctx, exampleJob(t, "linear"), Options{Progress: func(Stage) { cancel() }})
	require.ErrorIs(t, err, context.Canceled)
}

func sharedJob(t testing.TB, name string) *Job {
	job, err := ReadJob(labdata.Path(t, "cases/"+name+".toml"))
	require.NoError(t, err)
	return job
}
