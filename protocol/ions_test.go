package protocol

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

// ionsJob reads a job on an example trap. Ions are named from a, and a stop is
// written as "ab@-140 c@140,0": each well's ions and its point in um.
func ionsJob(t testing.TB, trap, species string, kHz, micros float64, start, end string, more ...string) *Job {
	path, err := filepath.Abs("../examples/" + trap + ".trap.toml")
	require.NoError(t, err)
	text := fmt.Sprintf("trap = %q\n[ions]\n", path)
	for i, name := range strings.Fields(species) {
		text += fmt.Sprintf("%c = %q\n", 'a'+i, name)
	}
	for i, stop := range []string{start, end} {
		for well := range strings.FieldsSeq(stop) {
			ions, at, _ := strings.Cut(well, "@")
			text += fmt.Sprintf("[[%s]]\nions = [\"%s\"]\nat = [\"%s um\"]\naxial_frequency = \"%g kHz\"\n", []string{"start", "end"}[i],
				strings.Join(strings.Split(ions, ""), `", "`), strings.ReplaceAll(at, ",", ` um", "`), kHz)
		}
	}
	text += fmt.Sprintf("[move]\nduration = \"%g us\"\n%s\n", micros, strings.Join(more, "\n")) +
		"[dac]\nmodel = \"sim\"\nsample_period = \"20 ns\"\nbits = 16\nrange = [\"-10 V\", \"10 V\"]\n[filter]\npoles = [\"1 MHz\"]\n"
	path = filepath.Join(t.TempDir(), "job.toml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	job, err := ReadJob(path)
	require.NoError(t, err)
	return job
}

// requireRearranged generates a job, and checks from the waveform alone that the
// ions are cold at every phase of the rf, in their wells, and still where they should stay.
func requireRearranged(t testing.TB, job *Job, quanta float64) *Playback {
	t.Helper()
	tr, err := Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	p, err := job.DryRun(tr.Waveform)
	require.NoError(t, err)
	require.Equal(t, tr.Waveform.Volts, p.Played.Volts, "the waveform is on the DAC's codes")
	require.Less(t, p.WorstNbar, quanta)
	for _, w := range job.End.Wells {
		members, last := job.members(w), p.Len()-1
		first, final := p.Position(last, members[0]), p.Position(last, members[len(members)-1])
		require.Less(t, mat3.Dist(mat3.Scale(0.5, mat3.Add(first, final)), w.At), 1e-6+mat3.Dist(first, final)/10)
		require.GreaterOrEqual(t, final[0]+final[1], first[0]+first[1], "the order of %v", w.Ions)
		for _, before := range job.Start.Wells {
			for i := 0; i < last && before.same(w); i += 7 {
				require.Less(t, mat3.Dist(p.Position(i, members[0]), p.Position(0, members[0])), 0.25e-6)
			}
		}
	}
	return p
}

func TestExamplesOfSeveralIonsArriveCold(t *testing.T) {
	for name, quanta := range map[string]float64{"spectator": 1e-3, "split": 1e-2} {
		t.Run(name, func(t *testing.T) { requireRearranged(t, exampleJob(t, name), quanta) })
	}
}

// spreadJob returns one of a seeded series that goes through each kind of move in turn, with
// random species, frequencies and places.
func spreadJob(t testing.TB, seed int) (name string, job *Job) {
	random := rand.New(rand.NewPCG(uint64(seed), 12))
	kinds := []struct {
		name, start, end string
		periods          float64
	}{
		{"pair", "ab@-140", "ab@140", 6}, {"split", "ab@0", "a@-150 b@150", 13}, {"swap", "ab@0", "ba@0", 12},
		{"two and one", "abc@0", "ab@-150 c@150", 16}, {"merge", "a@-150 b@150", "ab@0", 13},
		{"three wells", "a@-350 b@-120 c@110", "a@-130 b@100 c@330", 6}, {"row of three", "abc@-140", "abc@140", 10},
	}
	sets := []struct {
		species []string
		kHz     float64
	}{
		{[]string{"40Ca+"}, 1000}, {[]string{"171Yb+", "138Ba+"}, 380}, {[]string{"40Ca+", "88Sr+"}, 600},
		{[]string{"25Mg+"}, 1300}, {[]string{"43Ca+", "40Ca+"}, 900},
	}
	kind, set := kinds[seed%len(kinds)], sets[seed%len(sets)]
	var species []string
	for i, first := 0, random.IntN(2); i < 2+strings.Count(kind.start, "c"); i++ {
		species = append(species, set.species[(first+i)%len(set.species)])
	}
	offCentre := func(stop string) (moved string) {
		shift := 70 * (random.Float64() - 0.5) // anywhere over an electrode
		for well := range strings.FieldsSeq(stop) {
			ions, at, _ := strings.Cut(well, "@")
			x, err := strconv.ParseFloat(at, 64)
			require.NoError(t, err)
			moved += fmt.Sprintf("%s@%.0f ", ions, x+shift+20*(random.Float64()-0.5))
		}
		return moved
	}
	kHz := math.Round(set.kHz * (0.8 + 0.3*random.Float64()))
	start, end, micros := offCentre(kind.start), offCentre(kind.end), math.Round(1e3*kind.periods/kHz)
	return fmt.Sprintf("%d %s %s", seed, kind.name, strings.Join(species, " ")), ionsJob(t, "register", strings.Join(species, " "), kHz, micros, start, end)
}

func TestSeededRearrangementsArriveCold(t *testing.T) {
	for _, seed := range []int{4} { // the rest are in the benchmark
		name, job := spreadJob(t, seed)
		t.Run(name, func(t *testing.T) { requireRearranged(t, job, 0.1) })
	}
}

// The slow split tips both ions into one well at this field, and says so.
func TestASplitInALabToleratesATilt(t *testing.T) {
	t.Parallel()
	job := ionsJob(t, "register", "40Ca+ 40Ca+", 1000, 8, "ab@0", "a@-100 b@100")
	job.Pseudopotential, job.DAC.Period = true, 40e-9
	job.Lab = &sim.Lab{Errors: []sim.Error{{Source: sim.StrayField, Sigma: 5}}}
	tr, err := Generate(t.Context(), job, Options{Force: true})
	require.NoError(t, err)
	require.Zero(t, tr.Forecast.Lost)
	require.Less(t, tr.Forecast.Nbar, 1.0)
	job.Trap.StrayField[0] = 15
	p, err := job.DryRun(tr.Waveform)
	require.NoError(t, err)
	require.Less(t, p.Nbar, 5.0)

	job.Lab, job.Trap.StrayField[0] = nil, 0
	tr, err = Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	require.Contains(t, strings.Join(tr.Warnings, "\n"), "state yours in [lab]")
	job.Trap.StrayField[0] = 15
	_, err = job.DryRun(tr.Waveform)
	require.True(t, sim.IsLoss(err), err)
}

func TestAWeakQuarticIsBlamed(t *testing.T) {
	job := ionsJob(t, "register", "40Ca+ 40Ca+", 1000, 0.3, "ab@0", "a@-140 b@140")
	job.Pseudopotential = true
	_, err := generate(t.Context(), job, Options{}, job.goal()) // without trying its advice
	limit, ok := errors.AsType[*LimitError](err)
	require.True(t, ok, err)
	require.Equal(t, ConstraintQuartic, limit.Constraint, err)
}

// BenchmarkRearrangements checks and times every example of several ions, a seeded spread, and some long jobs.
func BenchmarkRearrangements(b *testing.B) {
	run := func(name string, job *Job, quanta float64) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(1e6*requireRearranged(b, job, quanta).WorstNbar, "microquanta")
			}
		})
	}
	for _, name := range []string{"pair", "mixed", "spectator"} {
		run(name, exampleJob(b, name), 1e-3)
	}
	for _, name := range []string{"split", "merge", "swap"} {
		run(name, exampleJob(b, name), 1e-2)
	}
	for seed := range 35 { // every kind with every set of species
		name, job := spreadJob(b, seed)
		run(name, job, 0.1)
	}
	const ca = "40Ca+ "
	run("corner", ionsJob(b, "junction", ca+ca, 1000, 15, "ab@-180,0", "ab@0,180", `via = [["0 um", "0 um"]]`, `via_tolerance = "10 um"`), 0.1)
	run("change wells", ionsJob(b, "register", ca+ca, 1000, 30, "a@-140 b@140", "b@-140 a@140"), 0.1)
	run("ten", ionsJob(b, "register", strings.Repeat(ca, 10), 400, 20, "abcdefghij@-140", "abcdefghij@140"), 0.1)
}

// The frequencies that a job asks for are the exact ones, 2% above the pseudopotential's here.
func TestRadialModesAndTiltHoldInTheFullRF(t *testing.T) {
	job := ionsJob(t, "five-wire", "40Ca+", 1000, 3, "a@-70", "a@70")
	job.Start.Wells[0].RadialFreqs[0], job.Start.Wells[0].Tilt = 5.4e6, 0.4
	p := requireRearranged(t, job, 1e-3)
	require.InEpsilon(t, 5.4e6, p.Initial.Freqs[1], 1e-3)
	require.InDelta(t, 0.4, math.Atan2(p.Initial.Axes[1][2], p.Initial.Axes[1][1]), 0.01)
}

// Long rails from -175 to -45 um and from 45 to 125 um have their null at y = 10.71 um, z = 79.8 um.
func TestXAloneLiesOnTheNullOfAnAsymmetricTrap(t *testing.T) {
	job := exampleJob(t, "linear")
	rail := func(lo, hi float64) [][2]float64 {
		return [][2]float64{{-0.01, lo}, {0.01, lo}, {0.01, hi}, {-0.01, hi}}
	}
	var err error
	job.Trap.Electrodes[0].Field, err = electrodes.NewPolygons([][][2]float64{rail(-175e-6, -45e-6), rail(45e-6, 125e-6)})
	require.NoError(t, err)
	basis, err := electrodes.NewBasis(job.Trap, job.Ion)
	require.NoError(t, err)
	at, err := locate(job, basis, "move.from", []units.Length{-140e-6})
	require.NoError(t, err)
	require.Less(t, mat3.Dist(at, mat3.Vec{-140e-6, 10.71e-6, 79.8e-6}), 0.05e-6)

	job.Move.From, job.Move.To, job.Pseudopotential = at, mat3.Vec{140e-6, 0, at[2]}, true
	tr, err := Generate(t.Context(), job, Options{})
	require.NoError(t, err)
	require.Contains(t, tr.Warnings[0], "move.to is 10.71 um from the rf null at (140, 10.71")
}
