package export

import (
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/internal/units"
)

// A sample of IonControl's DAC controller lasts ionControlSample plus a whole
// number of ionControlIdle, in seconds.
const ionControlSample, ionControlIdle = 2.06e-6, 0.02e-6

// shuttleEdge is an edge of IonControl's graph. With Steps at 1 it plays each row once.
type shuttleEdge struct {
	StartName   string `xml:"startName,attr"`
	StopName    string `xml:"stopName,attr"`
	StartLine   int    `xml:"startLine,attr"`
	StopLine    int    `xml:"stopLine,attr"`
	Steps       int    `xml:"steps,attr"`
	IdleCount   int    `xml:"idleCount,attr"`
	StartLength int    `xml:"startLength,attr"`
	StopLength  int    `xml:"stopLength,attr"`
	StartType   string `xml:"_startType,attr"`
	StopType    string `xml:"_stopType,attr"`
	Direction   int    `xml:"direction,attr"`
	Wait        int    `xml:"wait,attr"`
}

// IonControl returns the moves as the files that IonControl loads, in volts at
// the converter's connectors:
//
//	NAME.txt            the voltage table: the rows of each move in turn
//	NAME_shuttling.xml  an edge for each move, from its first row to its last
//	NAME_shims.txt      a global adjust file: 1 V/m along x, y and z at each stop
//	NAME_shim_x.txt     a local adjust file: 1 V/m along x at every row; also y and z
//
// The shim files are left out unless every move has its shims. Each row keeps its
// volts, and lasts the time nearest to its own that IonControl has: 2.06 us and
// any multiple of 20 ns. It fails as [dac.Spec.Codes] does.
func IonControl(spec dac.Spec, moves []Move) (*Bundle, error) {
	if err := checkMoves(moves); err != nil {
		return nil, err
	}
	names := moves[0].Waveform.Names
	if err := checkSandiaNames(names); err != nil {
		return nil, err
	}
	b, table, shimmed := &Bundle{Spec: spec}, &dac.Waveform{Names: names}, true
	moves = withStops(moves)
	var edges []shuttleEdge
	for i, m := range moves {
		w := m.Waveform
		if _, err := spec.Codes(w); err != nil {
			return nil, inMove(moves, i, err)
		}
		idle := max(0, math.Round((w.Period-ionControlSample)/ionControlIdle))
		edges = append(edges, shuttleEdge{StartName: m.From, StopName: m.To, StartLine: table.Len(), StopLine: table.Len() + w.Len() - 1, Steps: 1, IdleCount: int(idle)})
		table.Volts = append(table.Volts, w.Volts...)
		if period := ionControlSample + idle*ionControlIdle; !w.HasPeriod(period) {
			b.warnOnce(fmt.Sprintf("IonControl will play rows of %s, not %s; generate with that dac.sample_period, or any multiple of 20 ns above it",
				units.Format(period, units.Second), units.Format(w.Period, units.Second)))
			w = &dac.Waveform{Names: names, Period: period, Volts: w.Volts}
		}
		b.Played = append(b.Played, w)
		for _, shim := range m.Shims {
			shimmed = shimmed && shim != nil && len(shim.Volts) == len(w.Volts)
		}
		for _, other := range moves[:i] {
			if other.From == m.To && other.To == m.From {
				b.warnOnce("IonControl's router takes the first edge between two stops for both directions, and an edge played backwards " +
					"undoes the filter's compensation; play each edge forwards, by its index")
			}
		}
	}
	for i, v := range table.Volts {
		table.Volts[i] = spec.Channels[names[i%len(names)]].ToConnector(v)
	}
	b.Parts = []Part{{"", sandiaText(table)}, {"_shuttling.xml", shuttlingXML(edges)}}
	if shimmed {
		b.Parts = append(b.Parts, shimTables(spec, moves, b.Played)...)
	}
	return b, nil
}

func (b *Bundle) warnOnce(warning string) {
	if !slices.Contains(b.Warnings, warning) {
		b.Warnings = append(b.Warnings, warning)
	}
}

// withStops returns the moves with a name for every stop. A move that begins on
// the last row of the one before shares that stop.
func withStops(moves []Move) []Move {
	named := make([]Move, len(moves))
	for i, m := range moves {
		if m.From == "" {
			m.From = m.Name + "_start"
			if i > 0 {
				if w := moves[i-1].Waveform; dac.CheckJump(w.Names, w.Row(w.Len()-1), m.Waveform.Row(0), 0) == nil {
					m.From = named[i-1].To
				}
			}
		}
		if m.To == "" {
			m.To = m.Name + "_end"
		}
		named[i] = m
	}
	return named
}

func shuttlingXML(edges []shuttleEdge) func(io.Writer) error {
	return func(w io.Writer) error {
		text, err := xml.MarshalIndent(struct {
			XMLName xml.Name      `xml:"VoltageAdjust"`
			Edges   []shuttleEdge `xml:"ShuttlingGraph>ShuttleEdge"`
		}{Edges: edges}, "", "  ")
		if err == nil {
			_, err = w.Write(append(text, '\n'))
		}
		return err
	}
}

func shimTables(spec dac.Spec, moves []Move, played []*dac.Waveform) []Part {
	names := played[0].Names
	add := func(table *dac.Waveform, volts []float64) {
		for i, v := range volts {
			c := spec.Channels[names[i%len(names)]]
			c.Offset = 0 // a shim is a difference
			table.Volts = append(table.Volts, c.ToConnector(v))
		}
	}
	const axes = "xyz"
	global, keys := &dac.Waveform{Names: names}, []string(nil)
	for _, s := range stops(moves, played) {
		for axis, shim := range moves[s.move].Shims {
			keys = append(keys, fmt.Sprintf("%s_%c=%d", notPlain.ReplaceAllString(s.name, "_"), axes[axis], global.Len()))
			add(global, shim.Row(s.row))
		}
	}
	parts := []Part{{"_shims.txt", sandiaText(global, keys...)}}
	for axis, letter := range axes {
		local := &dac.Waveform{Names: names}
		for _, m := range moves {
			add(local, m.Shims[axis].Volts)
		}
		parts = append(parts, Part{fmt.Sprintf("_shim_%c.txt", letter), sandiaText(local)})
	}
	return parts
}
