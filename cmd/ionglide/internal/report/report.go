package report

import (
	"embed"
	"html/template"
	"io"
	"strings"

	"ionglide/cmd/ionglide/internal/figure"
	"ionglide/internal/parallel"
	"ionglide/protocol"
	"ionglide/sim"
)

// Run is what a report is about.
type Run struct {
	Program    string // name and version
	Waveform   string // the name of its file
	Job        *protocol.Job
	Playback   *protocol.Playback
	Tolerances *sim.Tolerances
	Forecast   *protocol.Forecast // nil if none could be made
	Warnings   []string
	// Lost is set if the flight ends in a loss. Playback then holds only Played and
	// the flight's points, and there are no Tolerances and no Forecast.
	Lost *sim.LostError

	// Transport is nil for a waveform that was read from a file, whose plan is
	// not known. StageLabels words its stages.
	Transport   *protocol.Transport
	StageLabels map[protocol.StageName]string
}

// Section is a figure with what the page says about it.
type Section struct {
	Name   string // for its anchor and its files
	Title  string
	Figure figure.Figure

	caption   string
	tables    []table
	animation *animation
}

type table struct {
	Header []string
	Rows   [][]string
}

// FigureNames lists every name that a Section can have.
var FigureNames = []string{"path", "potential", "voltages", "distance", "frequencies", "width", "quanta", "sensitivity"}

// Report is a run, ready to be written.
type Report struct {
	Sections []Section
	run      Run
}

// New lays out the report of a run.
func New(run Run) (*Report, error) {
	if run.Lost != nil || len(run.Job.Ions) > 1 {
		sections, err := ionsSections(run)
		return &Report{sections, run}, err
	}
	t := newTrace(run)
	return &Report{run: run, Sections: []Section{
		pathSection(run, t), voltageSection(run, t.points, t.time), distanceSection(t), frequencySection(run, t),
		widthSection(t), quantaSection(run, t), sensitivitySection(run),
	}}, nil
}

//go:embed page.html animation.html
var templates embed.FS

// WriteHTML writes the page.
func (r *Report) WriteHTML(w io.Writer) error {
	type drawn struct {
		Section
		Caption   string
		Tables    []table
		Animation *animation
		SVG       template.HTML
	}
	sections := make([]drawn, len(r.Sections))
	err := parallel.Each(len(sections), func(i int) error {
		var svg strings.Builder
		s := r.Sections[i]
		err := s.Figure.WriteSVG(&svg)
		sections[i] = drawn{s, s.caption, s.tables, s.animation, template.HTML(svg.String())}
		return err
	})
	if err != nil {
		return err
	}
	page, err := template.ParseFS(templates, "page.html", "animation.html")
	if err != nil {
		return err
	}
	return page.Execute(w, struct {
		Program  string
		Verdict  verdict
		Sections []drawn
		Setup    [][2]string
	}{r.run.Program, newVerdict(r.run), sections, setup(r.run)})
}
