package tune

import (
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/calibration/internal/uncalibrated"
	"ionglide/dac"
	"ionglide/protocol"
	"ionglide/sim"
)

func exampleJob(t testing.TB, name string) *protocol.Job {
	job, err := protocol.ReadJob(filepath.Join("..", "..", "examples", name+".toml"))
	require.NoError(t, err)
	return job
}

var waveforms sync.Map // by example, since several tests start from one

func generated(t testing.TB, name string) (*protocol.Job, *dac.Waveform) {
	job := exampleJob(t, name)
	w, ok := waveforms.Load(name)
	if !ok {
		transport, err := protocol.Generate(t.Context(), job, protocol.Options{})
		require.NoError(t, err)
		w = transport.Waveform
		waveforms.Store(name, w)
	}
	return job, w.(*dac.Waveform)
}

// trueQuanta is the mean over more phases of the rf than a tuning looks at.
func trueQuanta(t testing.TB, lab sim.System, w *dac.Waveform) (mean sim.Result) {
	runs, err := lab.FullRF(t.Context(), w, 7)
	require.NoError(t, err)
	var results []sim.Result
	for _, r := range runs {
		results = append(results, r.Result)
	}
	return sim.Mean(results...)
}

// tuneBench lays out the files of a tuning in a fresh folder.
func tuneBench(t *testing.T) (*protocol.Job, Files) {
	dir := filepath.Join(t.TempDir(), "lab")
	require.NoError(t, os.CopyFS(dir, os.DirFS(filepath.Join("..", "..", "examples"))))
	files := Files{filepath.Join(dir, "tune.toml"), filepath.Join(dir, "linear.toml"), filepath.Join(dir, "w.csv"), filepath.Join(dir, "next.csv")}
	job, w := generated(t, "linear")
	require.NoError(t, w.WriteFile(files.Waveform))
	return job, files
}

func tuneText(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func tuneEdit(t *testing.T, path, text string) {
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

// Every step starts from the files alone, and is killed between its two writes.
func TestTuningSurvivesBeingKilled(t *testing.T) {
	job, files := tuneBench(t)
	gains := make([]float64, 24)
	gains[5] = 0.002
	lab := job.System().With(sim.Deviation{ElectrodeGains: gains})
	measure := func() Reading {
		w, err := job.ReadWaveform(files.Output)
		require.NoError(t, err)
		r, err := lab.Run(w)
		require.NoError(t, err)
		return Reading{Quanta: r.Modes[0].Nbar()}
	}
	tuning, err := Start(t.Context(), files, Options{Modes: []int{1}})
	require.NoError(t, err)
	require.Greater(t, measure().Quanta, 5.0)
	for step := 1; tuning.Status().Outcome == Measuring; step++ {
		reading, before := measure(), tuneText(t, files.Output)
		require.NoError(t, tuning.Report(step, reading))
		after, state := tuneText(t, files.Output), tuneText(t, files.State)
		tuneEdit(t, files.Output, before)

		tuning, err = Resume(t.Context(), files.State)
		require.NoError(t, err)
		require.NoError(t, tuning.Report(step, reading), "the script sends its report again")
		require.Len(t, tuning.Status().Readings, step)
		require.Equal(t, after, tuneText(t, files.Output))
		require.Equal(t, state, tuneText(t, files.State))
	}
	require.Equal(t, Reached, tuning.Status().Outcome)
	require.Less(t, measure().Quanta, 0.02)
	require.Less(t, len(tuning.Status().Readings), 10)
	require.ErrorContains(t, tuning.Report(tuning.Status().Step, Reading{}), "the tuning is over")
}

// Quanta that no push removes bring in the squeezing, which the state file must carry.
func TestTuningResumesWithItsReserve(t *testing.T) {
	_, files := tuneBench(t)
	tuning, err := Start(t.Context(), files, Options{Modes: []int{1}, Pseudopotential: true})
	require.NoError(t, err)
	for step := 1; len(tuning.state.Records) == 0 || len(tuning.state.Records[step-2].Push) == 2; step++ {
		push := tuning.state.Next.Push
		require.NoError(t, tuning.Report(step, Reading{Quanta: 0.5 + floats.Dot(push, push)}))
	}
	next := tuneText(t, files.Output)
	require.NoError(t, os.Remove(files.Output))
	tuning, err = Resume(t.Context(), files.State)
	require.NoError(t, err)
	require.Equal(t, []protocol.Knob{{Mode: 1, Partner: 1}}, tuning.knobs.reserve)
	require.Equal(t, next, tuneText(t, files.Output))
	require.Empty(t, tuning.Status().Warnings)
}

func TestTuningGuardsItsFiles(t *testing.T) {
	_, files := tuneBench(t)
	options := Options{Modes: []int{1}, Pseudopotential: true}
	clash := files
	clash.Output = files.Waveform
	_, err := Start(t.Context(), clash, options)
	require.ErrorContains(t, err, "files of their own")
	tuning, err := Start(t.Context(), files, options)
	require.NoError(t, err)
	_, err = Start(t.Context(), files, options)
	require.ErrorContains(t, err, "already exists")

	first := tuneText(t, files.Output)
	require.ErrorIs(t, tuning.Undo(), fs.ErrInvalid)
	require.ErrorIs(t, tuning.Report(1, Reading{Quanta: -5}), fs.ErrInvalid)
	require.ErrorIs(t, tuning.Report(2, Reading{Quanta: 5}), fs.ErrInvalid)
	require.NoError(t, tuning.Report(1, Reading{Quanta: 50}))
	require.ErrorContains(t, tuning.Report(1, Reading{Quanta: 5}), "already has another reading")
	require.NoError(t, tuning.Undo())
	require.Equal(t, first, tuneText(t, files.Output))
	require.NoError(t, tuning.Report(1, Reading{Quanta: 5, Sigma: 0.3}))
	require.NoError(t, tuning.Report(2, Reading{Lost: true}))

	state := tuneText(t, files.State)
	for _, c := range []struct{ path, old, new, want string }{
		{files.Job, `["1 MHz"]`, `["1.1 MHz"]`, "job or its trap has changed"},
		{files.Waveform, tuneText(t, files.Waveform), tuneText(t, files.Output), "has changed"},
		{files.State, "format = 1", "format = 2", "format"},
		{files.State, state[strings.LastIndex(state, "[[measurement]]"):], "", "damaged"},
		{files.State, "pushed_modes = [1]", "pushed_modes = [4]", "damaged"},
	} {
		good := tuneText(t, c.path)
		tuneEdit(t, c.path, strings.Replace(good, c.old, c.new, 1))
		_, err := Resume(t.Context(), files.State)
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.ErrorContains(t, err, c.want)
		tuneEdit(t, c.path, good)
	}

	moved := filepath.Dir(files.State) + "-moved"
	require.NoError(t, os.Rename(filepath.Dir(files.State), moved))
	tuning, err = Resume(t.Context(), filepath.Join(moved, "tune.toml"))
	require.NoError(t, err)
	require.False(t, tuning.Status().Restored)
	require.Equal(t, []Reading{{Quanta: 5, Sigma: 0.3}, {Lost: true}}, tuning.Status().Readings)
}

func TestRehearsal(t *testing.T) {
	for _, name := range []string{"linear", "linear-pdq"} {
		job, w := generated(t, name)
		r, err := Rehearse(t.Context(), job, w, RehearsalOptions{Seed: 1})
		require.NoError(t, err)
		require.Equal(t, Reached, r.Outcome)
		require.LessOrEqual(t, len(r.Readings), 40)
		require.InEpsilon(t, 10, r.Start, 0.03)
		after := trueQuanta(t, job.System().With(r.Hidden), r.Waveform)
		require.Less(t, after.Nbar, 0.1)
		require.InEpsilon(t, after.Nbar, r.Final, 1e-4) // four phases against seven
	}
}

// A Shuttler has 14 bits and five lines for this move, each of seven radial periods.
func TestTuningAShuttler(t *testing.T) {
	job, w := generated(t, "linear-shuttler")
	nudger, err := protocol.NewNudger(t.Context(), job, w)
	require.NoError(t, err)
	knobs := &knobs{nudger: nudger}
	warnings, err := knobs.chooseModes([]int{1, 2}, job.DAC.EncodingOf(w), w.Period)
	require.NoError(t, err)
	require.Equal(t, "mode 2 is not tuned: the DAC's cubic lines last 1.2 us, too long to push a mode at 5.898 MHz alone", warnings[0])
	require.Contains(t, warnings[1], "--modes 1 leaves them out")
	first, _, err := knobs.turn([]float64{0, 0})
	require.NoError(t, err)
	require.Equal(t, w.Volts, first.Volts)

	r, err := Rehearse(t.Context(), job, w, RehearsalOptions{Seed: 1, Tune: Options{Modes: []int{1}}})
	require.NoError(t, err)
	require.Equal(t, Reached, r.Outcome)
	require.Less(t, trueQuanta(t, job.System().With(r.Hidden), r.Waveform).Modes[0].Nbar(), 0.1)
	require.NotNil(t, job.DAC.EncodingOf(r.Waveform), "it carries its lines")
}

// At q = 0.87 the radial modes are off by up to a megahertz, and much of their motion turns with the rf's phase.
func TestTuningAnUncalibratedTrapNearTheEdgeOfStability(t *testing.T) {
	job, w := generated(t, "twelve")
	r, err := Rehearse(t.Context(), job, w, RehearsalOptions{Seed: 7, Start: 1e5})
	require.NoError(t, err)
	require.Equal(t, uncalibrated.Draw(rand.New(rand.NewPCG(7, 0)), 12, 1).ElectrodeGains, r.Hidden.ElectrodeGains)
	require.Equal(t, Reached, r.Outcome)
	require.Greater(t, r.Start, 0.3)
	require.Less(t, trueQuanta(t, job.System().With(r.Hidden), r.Waveform).Nbar, 0.1)
}

// A well whose strength is modulated at twice its frequency squeezes the ion, and no push can mend that.
func TestTuningRemovesSqueezing(t *testing.T) {
	job, w := generated(t, "linear")
	job.Pseudopotential, w = true, w.Clone()
	for k := 1; k < w.Len(); k++ {
		envelope := math.Pow(math.Sin(math.Pi*float64(k)/float64(w.Len()-1)), 2)
		floats.ScaleTo(w.Row(k), 1+0.38*envelope*math.Sin(4*math.Pi*job.Move.AxialFreq*float64(k)*w.Period), w.Row(0))
	}
	r, err := Rehearse(t.Context(), job, w, RehearsalOptions{Seed: 2, Tune: Options{Modes: []int{1}}})
	require.NoError(t, err)
	require.Equal(t, Reached, r.Outcome)
	before, err := job.System().With(r.Hidden).Run(w)
	require.NoError(t, err)
	after, err := job.System().With(r.Hidden).Run(r.Waveform)
	require.NoError(t, err)
	require.Greater(t, before.Modes[0].Squeezing, 0.25)
	require.Less(t, after.Modes[0].Nbar(), 0.1)
}

// In two dimensions the simplex does arrive, which shows that it is given a fair problem.
func TestRehearsalBesideNelderMead(t *testing.T) {
	job, w := generated(t, "linear")
	r, err := Rehearse(t.Context(), job, w, RehearsalOptions{Seed: 1, NelderMead: 60, Tune: Options{Modes: []int{1}, Pseudopotential: true}})
	require.NoError(t, err)
	require.Less(t, r.NelderMeadFinal, 0.1)
	require.Greater(t, r.NelderMead, len(r.Readings))
}

func TestTuningSkipsAModeOutOfReach(t *testing.T) {
	job := exampleJob(t, "taper")
	transport, err := protocol.Generate(t.Context(), job, protocol.Options{})
	require.NoError(t, err)
	knobs, warnings, err := newKnobs(t.Context(), job, transport.Waveform, Options{Modes: []int{1, 2, 3}})
	require.NoError(t, err)
	require.Equal(t, []protocol.Knob{{Mode: 1}}, knobs.first) // its one electrode pushes along y alone
	require.True(t, slices.ContainsFunc(warnings, func(w string) bool { return strings.HasPrefix(w, "mode 3 is not tuned") }))
	_, _, err = newKnobs(t.Context(), job, transport.Waveform, Options{Modes: []int{3}})
	require.ErrorContains(t, err, "cannot push any")
}

func BenchmarkRehearse(b *testing.B) {
	job, w := generated(b, "linear")
	for b.Loop() {
		_, err := Rehearse(b.Context(), job, w, RehearsalOptions{Seed: 1})
		require.NoError(b, err)
	}
}
