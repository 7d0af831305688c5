package qdac2

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/internal/input"
)

// generatorState is that of a channel's DC generator or AWG.
type generatorState int

const (
	idle generatorState = iota
	armed
	endless // running; any other run is over at once
)

func (s generatorState) repetitionsLeft() string {
	if s == endless {
		return "-1"
	}
	return "0"
}

// run is what one generator did after one trigger. Times are in microseconds.
type run struct {
	channel      int // from 0
	awg          bool
	start, dwell int
	points       []float32
	repeats      int // an endless run is kept as one repetition
	scale, shift float64
	slew         float64 // volts per microsecond
}

func (r run) end() int { return r.start + r.dwell*len(r.points)*r.repeats }

// play is every run that one trigger set off, itself or through markers.
type play struct {
	runs           []run
	before, limits [channelCount]float64
}

// maxRuns ends a play whose markers trigger each other for ever.
const maxRuns = 4096

// pulse is a trigger at a time within a play.
type pulse struct {
	source string
	time   int
}

// fire starts every generator that waits for source, and all that their markers start.
func (e *Emulator) fire(source string) {
	var p play
	for i := range e.channels {
		p.before[i], p.limits[i] = e.channels[i].level, e.channels[i].limit()
	}
	var busyUntil [channelCount][2]int
	for pulses := []pulse{{source, 0}}; len(pulses) > 0 && len(p.runs) < maxRuns; {
		now := pulses[0]
		pulses = pulses[1:]
		for i := range e.channels {
			ch := &e.channels[i]
			for g, state := range [2]*generatorState{&ch.dc, &ch.awg} {
				prefix := [2]string{"sour:dc", "sour:awg"}[g]
				if *state != armed || ch.word(prefix+":trig:sour") != now.source || now.time < busyUntil[i][g] {
					continue
				}
				if r, ok := ch.start(state, prefix, now); ok {
					r.channel, busyUntil[i][g] = i, r.end()
					p.runs = append(p.runs, r)
					pulses = append(pulses, ch.markers(prefix, r, *state == endless)...)
				}
			}
		}
		slices.SortStableFunc(pulses, func(a, b pulse) int { return cmp.Compare(a.time, b.time) })
	}
	if len(p.runs) > 0 {
		e.plays, e.latest = e.plays+1, p
	}
}

// longest keeps times within an int, and is far beyond what Played returns.
const longest = 1 << 48

// start runs an armed generator, and reports whether it had anything to play.
func (ch *emulatedChannel) start(state *generatorState, prefix string, trigger pulse) (r run, ok bool) {
	micros := func(path string) int { return int(math.Round(ch.number(path) * 1e6)) }
	r = run{awg: state == &ch.awg, start: trigger.time + micros(prefix+":del"), scale: 1}
	again := ch.word(prefix+":init:cont") == "on"
	if r.awg && ch.trace != nil {
		r.points, r.dwell, r.repeats = ch.trace.points, 1, int(ch.number("sour:awg:coun"))
		r.scale, r.shift, r.slew = ch.number("sour:awg:scal"), ch.number("sour:awg:offs"), ch.number("sour:awg:slew")*1e-6
	} else if !r.awg && ch.word("sour:volt:mode") == "list" {
		r.points, r.dwell, r.repeats = slices.Clone(ch.list), micros("sour:list:dwel"), int(ch.number("sour:list:coun"))
		r.slew = ch.number("sour:volt:slew") * 1e-6
		if ch.word("sour:list:dir") == "down" {
			slices.Reverse(r.points)
		}
	}
	if len(r.points) == 0 || r.repeats == 0 || ch.word("sour:filt") == "dc" {
		if !again {
			*state = idle
		}
		return r, false
	}
	if !r.awg && ch.word("sour:list:tmod") == "step" && trigger.source != "imm" {
		point := ch.cursor % len(r.points)
		if ch.cursor++; ch.cursor == r.repeats*len(r.points) {
			ch.cursor = 0
		}
		again = again || ch.cursor > 0
		r.points, r.repeats = r.points[point:point+1], 1
	}
	switch {
	case r.repeats < 0 || again && trigger.source == "imm":
		*state, r.repeats = endless, 1
	case !again:
		*state = idle
	}
	r.repeats = max(1, min(r.repeats, longest/(r.dwell*len(r.points))))
	if !r.awg {
		ch.level = float64(r.points[len(r.points)-1])
		ch.requested = ch.level
	}
	return r, true
}

// markers returns the internal triggers that a run fires.
func (ch *emulatedChannel) markers(prefix string, r run, unending bool) (pulses []pulse) {
	lap := r.dwell * len(r.points)
	for _, m := range []struct {
		name               string
		first, every, many int
	}{
		{"star", r.start, 0, 1},
		{"pst", r.start, lap, r.repeats},
		{"sst", r.start, r.dwell, r.repeats * len(r.points)},
		{"send", r.start + r.dwell, r.dwell, r.repeats * len(r.points)},
		{"pend", r.start + lap, lap, r.repeats},
		{"end", r.end(), 0, 1},
	} {
		number := ch.word(prefix + ":mark:" + m.name)
		if number == "" || number == "0" || m.name == "end" && unending {
			continue
		}
		for i := range min(m.many, maxRuns) {
			pulses = append(pulses, pulse{"int" + number, m.first + i*m.every})
		}
	}
	return pulses
}

// Plays returns how many triggers have started a generator.
func (e *Emulator) Plays() int { return e.plays }

// Played returns what the latest trigger played, before the output filters,
// and the row that was held until then. The columns are the named electrodes,
// wired as the emulator's spec says. With no names, they are the channels that
// played, called ch1, ch2 and so on, in volts at the connector.
func (e *Emulator) Played(names []string) (w *dac.Waveform, before []float64, err error) {
	p := &e.latest
	if len(p.runs) == 0 {
		return nil, nil, errors.New("qdac2: nothing has been played")
	}
	spec := e.spec
	if len(names) == 0 {
		spec.Channels = make(map[string]dac.Channel)
		for i := range channelCount {
			if name := fmt.Sprintf("ch%d", i+1); slices.ContainsFunc(p.runs, func(r run) bool { return r.channel == i }) {
				names, spec.Channels[name] = append(names, name), dac.Channel{Number: i + 1}
			}
		}
	}
	channels, err := spec.Wiring(names)
	if err != nil {
		return nil, nil, err
	}
	first, period, rows := p.grid()
	if rows > input.MaxSamples {
		return nil, nil, fmt.Errorf("qdac2: the play is longer than the limit of %d samples", input.MaxSamples)
	}
	w = &dac.Waveform{Names: slices.Clone(names), Period: float64(period) / 1e6, Volts: make([]float64, rows*len(names))}
	before = make([]float64, len(names))
	for column, c := range channels {
		i := c.Number - 1
		clip := func(volts float64) float64 { return c.ToElectrode(min(max(volts, -p.limits[i]), p.limits[i])) }
		dc, awg := p.render(i, false, first, period, rows), p.render(i, true, first, period, rows)
		before[column] = clip(p.before[i])
		for k := range rows {
			w.Row(k)[column] = clip(dc[k] + awg[k])
		}
	}
	return w, before, nil
}

// grid returns the coarsest even sampling that shows every change of a play.
func (p *play) grid() (first, period, rows int) {
	first = slices.MinFunc(p.runs, func(a, b run) int { return cmp.Compare(a.start, b.start) }).start
	last := first
	for _, r := range p.runs {
		period = gcd(gcd(period, r.dwell), r.start-first)
		if last = max(last, r.end()-r.dwell); r.awg {
			last = max(last, r.end()) // the trace's part vanishes
		}
		// A slew limit that can matter needs the instrument's own 1 us, and time to finish.
		if swing := 2 * rangeLimits["high"]; r.slew < swing {
			period, last = 1, max(last, r.end()+int(min(swing/r.slew, input.MaxSamples/2)))
		}
	}
	return first, period, (last-first)/period + 1
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// render samples the output of one of a channel's generators.
func (p *play) render(channel int, awg bool, first, period, rows int) []float64 {
	runs := slices.DeleteFunc(slices.Clone(p.runs), func(r run) bool { return r.channel != channel || r.awg != awg })
	volts := make([]float64, rows)
	present := p.before[channel]
	if awg {
		present = 0
	}
	for k := range volts {
		t := first + k*period
		for len(runs) > 1 && runs[1].start <= t {
			runs = runs[1:]
		}
		if len(runs) > 0 && runs[0].start <= t {
			r := runs[0]
			target := r.shift + r.scale*float64(r.points[(min(t, r.end()-1)-r.start)/r.dwell%len(r.points)])
			if awg && t >= r.end() {
				target = 0
			}
			reach := r.slew * float64(period)
			present = min(max(target, present-reach), present+reach)
		}
		volts[k] = present
	}
	return volts
}
