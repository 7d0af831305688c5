package qdac2

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"ionglide/dac"
)

const (
	channelCount     = 24
	triggerOutputs   = 5
	internalTriggers = 14
	maxListPoints    = 65536
	maxTraces        = 24
	maxTracePoints   = 6291456
	maxQueued        = 64 // errors; later ones are dropped

	emulatorIdentity = "QDevil, QDAC-II, 0, 14-1.70"
)

// generators are those of a channel that can wait for a trigger.
var generators = []string{"dc", "awg", "sine", "squ", "tri"}

// Emulator is a QDAC-II just after power-up: its DC lists, traces, triggers,
// markers and error queue. The sine, square, triangle and sweep generators and
// the current sensors are left out: all their commands but the trigger source are undefined headers.
//
// It has no clock. A run that ends is over by the next command, and is kept
// for [Emulator.Played]. Where the instrument's behaviour is unconfirmed, an
// output stays on its list's last point, the AWG's part vanishes when its trace
// ends, and a cut block waits for its remaining bytes. It is not safe for
// concurrent use.
type Emulator struct {
	spec     dac.Spec
	scanner  scanner
	queue    []string
	channels [channelCount]emulatedChannel
	outputs  [triggerOutputs]registers
	system   registers
	traces   []*trace

	plays  int
	latest play
}

type emulatedChannel struct {
	registers
	level     float64 // the DC generator's output
	requested float64
	list      []float32
	cursor    int // the next point, when a trigger plays one
	trace     *trace
	dc, awg   generatorState
}

type trace struct {
	name   string
	points []float32
}

// NewEmulator returns an instrument with all outputs at 0 V. spec is used only
// to name electrodes in [Emulator.Played].
func NewEmulator(spec dac.Spec) (*Emulator, error) {
	if spec.Model != dac.QDAC2 {
		return nil, fmt.Errorf("qdac2: the spec is for model %q", spec.Model)
	}
	e := &Emulator{spec: spec}
	e.reset()
	return e, nil
}

func (e *Emulator) reset() {
	for i := range e.channels {
		e.channels[i] = emulatedChannel{registers: registers{}}
	}
	for i := range e.outputs {
		e.outputs[i] = registers{}
	}
	e.system, e.traces = registers{}, nil
}

// Receive takes bytes from the host, cut anywhere, and returns the replies.
func (e *Emulator) Receive(p []byte) (replies []byte) {
	for _, b := range p {
		if !e.scanner.feed(b) {
			continue
		}
		c, err := e.scanner.command()
		e.scanner = scanner{}
		var reply string
		if err == nil && c.path != "" {
			reply, err = e.execute(c)
		}
		if err != nil && len(e.queue) < maxQueued {
			e.queue = append(e.queue, err.Error())
		} else if err == nil && c.query {
			replies = append(append(replies, reply...), '\n')
		}
	}
	return replies
}

// Volts returns the DC level that a channel of 1 to 24 puts out. It panics for any other.
func (e *Emulator) Volts(channel int) float64 {
	c := &e.channels[channel-1]
	return c.clip(c.level)
}

// Pulse gives a pulse to a trigger input of 1 to 4.
func (e *Emulator) Pulse(input int) { e.fire("ext" + strconv.Itoa(input)) }

func (c *emulatedChannel) limit() float64 { return rangeLimits[c.word("sour:rang")] }

var rangeLimits = map[string]float64{"low": 2, "high": 10}

func (c *emulatedChannel) clip(volts float64) float64 { return min(max(volts, -c.limit()), c.limit()) }

func (e *Emulator) execute(c command) (string, error) {
	if c.query && (len(c.args) > 0 || c.blocked) {
		return "", errIllegalValue
	}
	root, _, _ := strings.Cut(c.path, ":")
	if root == "sour" || root == "sens" {
		return e.executeOnChannels(c)
	}
	if c.channels != nil {
		return "", errIllegalValue
	}
	if strings.HasPrefix(c.path, "outp:trig:") {
		n, err := parseInteger(c.suffix, 1, triggerOutputs)
		if err != nil {
			return "", errUndefinedHeader
		}
		return e.outputs[n-1].access(c)
	}
	switch c.name() {
	case "*idn?":
		return emulatorIdentity, nil
	case "*rst":
		e.reset()
	case "*trg":
		e.fire("bus")
	case "tint":
		number, err := c.argument()
		if err == nil {
			number, err = wordRegister(numbered("", internalTriggers)...).parse(number)
		}
		if err != nil {
			return "", err
		}
		e.fire("int" + number)
	case "abor":
		for i := range e.channels {
			e.channels[i].dc, e.channels[i].awg = idle, idle
		}
	case "syst:err:all?":
		return e.takeErrors(len(e.queue)), nil
	case "syst:err?":
		return e.takeErrors(min(1, len(e.queue))), nil
	case "syst:err:coun?":
		return strconv.Itoa(len(e.queue)), nil
	case "syst:cloc:sync", "outp:sync:sign": // these concern other units
	default:
		if root == "trac" {
			return e.executeOnTraces(c)
		}
		return e.system.access(c)
	}
	return "", nil
}

// name returns the path, with a question mark for a query.
func (c command) name() string {
	if c.query {
		return c.path + "?"
	}
	return c.path
}

func (e *Emulator) takeErrors(n int) string {
	if n == 0 {
		return `0, "No error"`
	}
	reply := strings.Join(e.queue[:n], ",")
	e.queue = e.queue[n:]
	return reply
}

func (e *Emulator) executeOnChannels(c command) (string, error) {
	channels := c.channels
	if channels == nil {
		n, err := parseInteger(c.suffix, 1, channelCount)
		if err != nil {
			return "", errUndefinedHeader
		}
		channels = []int{n}
	} else if c.suffix != "" || strings.Contains(c.path, ":mark:") {
		return "", errIllegalValue
	}
	defer e.fire("imm")
	replies := make([]string, len(channels))
	for i, n := range channels {
		var err error
		if replies[i], err = e.executeOnChannel(&e.channels[n-1], c); err != nil {
			return "", err
		}
	}
	return strings.Join(replies, ","), nil
}

func (e *Emulator) executeOnChannel(ch *emulatedChannel, c command) (string, error) {
	switch c.name() {
	case "sour:rang:low:min?", "sour:rang:high:min?":
		return formatNumber(-rangeLimits[strings.Split(c.path, ":")[2]]), nil
	case "sour:rang:low:max?", "sour:rang:high:max?":
		return formatNumber(rangeLimits[strings.Split(c.path, ":")[2]]), nil
	case "sour:volt?":
		return formatPoints(float32(ch.clip(ch.level))), nil
	case "sour:volt:last?":
		return formatPoints(float32(ch.requested)), nil
	case "sour:volt":
		return "", ch.setLevel(c)
	case "sour:list:volt", "sour:list:volt:app":
		return "", ch.setList(c)
	case "sour:list:volt?":
		return formatPoints(ch.list...), nil
	case "sour:list:poin?":
		return strconv.Itoa(len(ch.list)), nil
	case "sour:list:ncl?":
		return ch.dc.repetitionsLeft(), nil
	case "sour:awg:ncl?":
		return ch.awg.repetitionsLeft(), nil
	case "sour:awg:def":
		text, err := c.argument()
		if err != nil {
			return "", err
		}
		t, err := e.findTrace(text)
		if err == nil {
			ch.trace, ch.awg = t, idle
		}
		return "", err
	case "sour:awg:def?":
		if ch.trace == nil {
			return `""`, nil
		}
		return `"` + ch.trace.name + `"`, nil
	case "sour:dc:init":
		ch.dc = armed
	case "sour:awg:init":
		ch.awg = armed
	case "sour:dc:abor":
		ch.dc, ch.cursor = idle, 0
	case "sour:awg:abor":
		ch.awg = idle
	case "sour:all:abor":
		ch.dc, ch.awg, ch.cursor = idle, idle, 0
	default:
		reply, err := ch.access(c)
		if err == nil && !c.query {
			ch.changed(c.path)
		}
		return reply, err
	}
	return "", nil
}

// changed gives a new setting its effect on the generators.
func (ch *emulatedChannel) changed(path string) {
	switch {
	case path == "sour:dc:init:cont" && ch.word(path) == "on":
		ch.dc = armed
	case path == "sour:awg:init:cont" && ch.word(path) == "on":
		ch.awg = armed
	case slices.Contains([]string{"sour:awg:scal", "sour:awg:offs", "sour:awg:slew", "sour:awg:del", "sour:awg:coun"}, path):
		ch.awg = idle
	}
}

func (ch *emulatedChannel) setLevel(c command) error {
	text, err := c.argument()
	if err != nil {
		return err
	}
	volts, err := parseNumber(text, -ch.limit(), ch.limit())
	if err != nil {
		return err
	}
	if ch.word("sour:volt:mode") != "fix" {
		return errConflict
	}
	ch.level, ch.requested = volts, volts
	return nil
}

func (ch *emulatedChannel) setList(c command) error {
	points, err := c.points(0, rangeLimits["high"])
	if err != nil {
		return err
	}
	if c.path == "sour:list:volt:app" {
		points = slices.Concat(ch.list, points) // a copy: the latest play may hold the old list
	}
	if len(points) > maxListPoints {
		return errOutOfMemory
	}
	ch.list, ch.cursor = points, 0
	return nil
}

func formatPoints(points ...float32) string {
	var text []byte
	for i, v := range points {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendFloat(text, float64(v), 'g', -1, 32)
	}
	return string(text)
}
