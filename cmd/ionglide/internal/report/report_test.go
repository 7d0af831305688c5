package report

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// markup is a name that would run, were it not kept as text.
const markup = `<img src=x onerror="x">`

func play(job *protocol.Job, w *dac.Waveform) (run Run, err error) {
	run = Run{Program: "ionglide test", Waveform: "w.csv", Job: job}
	if run.Playback, err = job.DryRun(w); err != nil {
		return run, err
	}
	run.Warnings = run.Playback.Warnings
	run.Tolerances, err = job.System().Tolerances(context.Background(), w, sim.ToleranceOptions{Limit: run.Job.Move.Ceiling(), Estimate: true})
	if err == nil {
		run.Forecast, err = run.Playback.Forecast(context.Background())
	}
	return run, err
}

func generated(example string, edit func(*protocol.Job)) (Run, error) {
	job, err := protocol.ReadJob(filepath.Join("..", "..", "..", "..", "examples", example+".toml"))
	if err != nil {
		return Run{}, err
	}
	edit(job)
	transport, err := protocol.Generate(context.Background(), job, protocol.Options{})
	if err != nil {
		return Run{}, err
	}
	run, err := play(job, transport.Waveform)
	run.Transport = transport
	return run, err
}

var starterRun = sync.OnceValues(func() (Run, error) {
	return generated("starter", func(job *protocol.Job) { job.Path, job.Trap.Electrodes[4].Name = markup, markup })
})

func pageOf(t *testing.T, run Run) string {
	var page strings.Builder
	r, err := New(run)
	require.NoError(t, err)
	require.NoError(t, r.WriteHTML(&page))
	return page.String()
}

func TestPageIsSelfContainedAndLeadsWithTheVerdict(t *testing.T) {
	run, err := starterRun()
	require.NoError(t, err)
	page := pageOf(t, run)
	require.Equal(t, page, pageOf(t, run))
	require.Less(t, strings.Index(page, "What would help most"), strings.Index(page, "<svg"))
	require.Equal(t, 7, strings.Count(page, "<svg"))
	require.NotRegexp(t, `<script|<img|<link|href="[^#]|url\(|NaN|ZgotmplZ`, page)
	require.Contains(t, page, html.EscapeString(markup))
}

// The trace is checked against what holds for any cold move in a 1 MHz well.
func TestTraceAgreesWithClosedForms(t *testing.T) {
	run, err := starterRun()
	require.NoError(t, err)
	trace := newTrace(run)
	last := len(trace.time) - 1
	omega := 2 * math.Pi * 1e6
	require.InEpsilon(t, 1e6, trace.freq[0][last], 0.01)
	require.InEpsilon(t, 11.25e-9, trace.width[0][last], 0.01, "√(ħ/2mω) of 40Ca+")
	require.InDelta(t, run.Playback.Nbar, trace.displacement[last]+trace.squeezing[last], 1e-5)

	// Newton: the ion trails its well by its acceleration over ω².
	k := last / 8
	acceleration := (trace.speed[k+1] - trace.speed[k-1]) / (trace.time[k+1] - trace.time[k-1])
	require.InEpsilon(t, -acceleration/(omega*omega), trace.fromWell[0][k], 0.02)
}

// In the tapered trap the x mode rises through the y mode, which stays at 500 kHz.
func TestCrossingModesKeepTheirCurves(t *testing.T) {
	run, err := generated("taper", func(*protocol.Job) {})
	require.NoError(t, err)
	trace := newTrace(run)
	require.InEpsilon(t, 500e3, slices.Min(trace.freq[0]), 1e-3)
	require.InEpsilon(t, 158e3, trace.freq[1][0], 0.01)
	require.Contains(t, pageOf(t, run), "no outlines to draw")
}

func TestVerdictGivesTheUncertainQuanta(t *testing.T) {
	run, err := starterRun()
	require.NoError(t, err)
	transport := *run.Transport
	transport.UncertainNbar, run.Transport = 0.0123, &transport
	require.Contains(t, newVerdict(run).Tiles[1].Note, "adds 0.012 on average")
}

func TestVerdictOfAHotWaveform(t *testing.T) {
	cold, err := starterRun()
	require.NoError(t, err)
	job, w := *cold.Job, cold.Transport.Waveform.Clone()
	job.Wiring.Limits = map[string]protocol.ElectrodeLimits{"N1": {Low: -3, High: 3}}
	w.Row(20)[0] = -2.5
	run, err := play(&job, w)
	require.NoError(t, err)
	run.Warnings = []string{markup}
	v := newVerdict(run)
	require.Equal(t, "hot", v.Status)
	require.Equal(t, "−2.5 V", v.Tiles[2].Value)
	require.Equal(t, tile{"Headroom", "0.5 V", "on N1\nto its limit of −3 V"}, v.Tiles[3])
	require.NotContains(t, pageOf(t, run), markup)
}

func TestOnlyAColdForecastIsGreen(t *testing.T) {
	run, err := starterRun()
	require.NoError(t, err)
	require.Less(t, run.Playback.WorstNbar, 1e-4)
	for _, c := range []struct {
		forecast *protocol.Forecast
		status   string
	}{
		{&protocol.Forecast{Budget: sim.Budget{Nbar: 0.09}}, "cold"},
		{&protocol.Forecast{Budget: sim.Budget{Nbar: 0.09}, Typical: true}, "cold"},
		{&protocol.Forecast{Budget: sim.Budget{Nbar: 0.09, Lost: 0.01}}, "caution"},
		{&protocol.Forecast{Budget: sim.Budget{Nbar: 0.11}, Typical: true}, "caution"},
		{&protocol.Forecast{Budget: sim.Budget{Nbar: 0.11}}, "hot"},
		{&protocol.Forecast{Budget: sim.Budget{Nbar: math.NaN()}}, "hot"},
		{nil, "caution"},
	} {
		run.Forecast = c.forecast
		status, _ := judge(run)
		require.Equal(t, c.status, status, "%+v", c.forecast)
	}
}

var pairRun = sync.OnceValues(func() (Run, error) {
	return generated("pair", func(job *protocol.Job) {
		job.Pseudopotential = true
		job.Ions[0].Name, job.Start.Wells[0].Ions[0], job.End.Wells[0].Ions[0] = markup, markup, markup
	})
})

// Two equal ions in a well of 1 MHz are 5.605 um apart, and stretch at √3 MHz.
func TestIonsTraceAgreesWithClosedForms(t *testing.T) {
	run, err := pairRun()
	require.NoError(t, err)
	trace, err := newIonsTrace(run)
	require.NoError(t, err)
	require.InEpsilon(t, 1e6, trace.freq[0][0], 0.01)
	require.InEpsilon(t, math.Sqrt(3)*1e6, trace.freq[1][0], 0.01)
	require.InEpsilon(t, 5.605e-6, trace.closest(0), 0.01)

	// The potential's second difference between the ions is mω².
	f := newFilm(run, trace)
	first := f.frames[0]
	j, _ := slices.BinarySearch(f.grid, (first.ions[0].along+first.ions[1].along)/2)
	stiffness := (first.energy[j-1] - 2*first.energy[j] + first.energy[j+1]) * units.ElementaryCharge / math.Pow(f.grid[1]-f.grid[0], 2)
	require.InEpsilon(t, trace.ions[0].Mass*math.Pow(2*math.Pi*1e6, 2), stiffness, 0.02)

	page := pageOf(t, run)
	require.Contains(t, page, "axial stretch")
	require.Contains(t, page, "<animate ")
	require.NotRegexp(t, `<script|<img|<link|href="[^#]|url\(|NaN|ZgotmplZ`, page)
}

func TestAnAxisFollowsABend(t *testing.T) {
	a := newAxis([][3]float64{{0, 0, 0}, {2, 0, 0}, {2, 3, 0}})
	for s, p := range map[float64][3]float64{-1: {-1, 0, 0}, 1: {1, 0, 0}, 4: {2, 2, 0}, 7: {2, 5, 0}} {
		require.Equal(t, p, a.at(s))
		along, off := a.locate([3]float64{p[0], p[1], 0.5})
		require.Equal(t, s, along)
		require.Equal(t, [3]float64{0, 0, 0.5}, off)
	}
	backwards := newAxis([][3]float64{{1, 5, 0}, {1, -5, 0}})
	require.Equal(t, "y", backwards.label)
	require.Equal(t, [3]float64{1, 2, 0}, backwards.at(2))
}

// inspect runs in the browser, and leaves what it finds wrong in the title.
const inspect = `<script>
onload = () => setTimeout(() => { // animations start after the page has loaded
const faults = [];
if (document.images.length) faults.push("a name became an element");
if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");
for (const svg of document.querySelectorAll("figure > svg")) {
	const frame = svg.getBoundingClientRect(), seen = [];
	if (frame.height < 150) faults.push("a figure has collapsed");
	for (const text of svg.querySelectorAll("text")) {
		const b = text.getBoundingClientRect(), words = text.textContent;
		if (b.left < frame.left || b.right > frame.right || b.top < frame.top || b.bottom > frame.bottom) faults.push("cut off: " + words);
		if (seen.some(a => b.left < a.right - 2 && b.right > a.left + 2 && b.top < a.bottom - 4 && b.bottom > a.top + 4)) faults.push("overlaps: " + words);
		seen.push(b);
	}
}
for (const svg of document.querySelectorAll("svg.animation")) {
	const ion = svg.querySelector("svg circle:has(animate)");
	const at = time => { ion.ownerSVGElement.setCurrentTime(time); return ion.getBoundingClientRect().left; };
	if (!(Math.abs(at(7.9) - at(0)) > 100)) faults.push("the ions do not move");
}
document.title = document.querySelectorAll("figure > svg").length + " figures; faults: " + (faults.join(", ") || "none");
}, 100);
</script>`

func TestPageInABrowser(t *testing.T) {
	browser := ""
	for _, name := range []string{"google-chrome", "chromium-browser", "chromium"} {
		if path, err := exec.LookPath(name); err == nil {
			browser = path
		}
	}
	if browser == "" {
		t.Skip("no Chromium on the PATH")
	}
	one, err := starterRun()
	require.NoError(t, err)
	pair, err := pairRun()
	require.NoError(t, err)
	// The browser may still be writing its profile as it exits, which would fail t.TempDir.
	dir, err := os.MkdirTemp("", "report")
	require.NoError(t, err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "report.html")
	page := strings.Replace(pageOf(t, one)+pageOf(t, pair), "default-src 'none';", "default-src 'none'; script-src 'unsafe-inline';", 2)
	require.NoError(t, os.WriteFile(path, []byte(page+inspect), 0o666))

	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--user-data-dir=" + filepath.Join(dir, "profile"), "--window-size=1100,900", "--virtual-time-budget=1000", "--dump-dom", path,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // Chromium refuses to start as root otherwise
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, browser, args...)
	var stderr bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &stderr, 10*time.Second
	dom, err := cmd.Output()
	title := regexp.MustCompile(`<title>(.*)</title>`).FindSubmatch(dom)
	if title == nil {
		t.Fatalf("%s made no page: %v\n%s", browser, err, &stderr)
	}
	require.Equal(t, "14 figures; faults: none", string(title[1]))
}

func Example_number() {
	fmt.Println(number(1.5e-8), number(-0.012345), number(2832))
	// Output: 1.5×10⁻⁸ −0.0123 2830
}
