package qdac2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"ionglide/dac"
	"ionglide/dac/internal/link"
)

// program is a waveform in the instrument's terms.
type program struct {
	waveform *dac.Waveform // on codes
	lists    [][]float32   // by electrode, in volts at the connector
	trigger  string
	repeat   bool // arm again after each play
}

func (d *Dev) compile(w *dac.Waveform, trigger string) *program {
	p := &program{waveform: w, lists: make([][]float32, len(d.channels)), trigger: trigger}
	for e, c := range d.channels {
		p.lists[e] = make([]float32, w.Len())
		for k := range p.lists[e] {
			p.lists[e][k] = float32(c.ToConnector(w.Row(k)[e]))
		}
	}
	return p
}

// traffic returns the bytes of all points, counted once sent and once read back.
func (p *program) traffic() int { return 2 * 4 * len(p.waveform.Volts) }

func (p *program) lastRow() []float64 { return p.waveform.Row(p.waveform.Len() - 1) }

func (p *program) largestStep(e int) float64 {
	largest, list := 0.0, p.lists[e]
	for k := 1; k < len(list); k++ {
		largest = max(largest, math.Abs(float64(list[k]-list[k-1])))
	}
	return largest
}

// install disarms every channel, then loads and verifies each, and only then
// arms them. So no channel is armed while another is half written.
func (d *Dev) install(ctx context.Context, p *program, progress func(done, total int)) error {
	if err := link.Stopped(ctx); err != nil {
		return err
	}
	d.armed, d.spoilt = nil, true
	// Stopping half way through would leave a part of the old waveform armed.
	if err := d.disarm(context.WithoutCancel(ctx)); err != nil {
		return d.abandon(ctx, err)
	}
	if err := d.confirm(context.WithoutCancel(ctx)); err != nil {
		return d.abandon(ctx, err)
	}
	done, total := 0, p.traffic()
	advance := func(points int) {
		if done += 4 * points; progress != nil {
			progress(done, total)
		}
	}
	for e, c := range d.channels {
		err := d.load(ctx, p, e, advance)
		if err == nil {
			err = d.verify(ctx, c.Number, p.lists[e])
		}
		if err != nil {
			return fmt.Errorf("channel %d (%s): %w. The outputs hold, and nothing is armed", c.Number, d.names[e], err)
		}
		advance(len(p.lists[e]))
	}
	// A list that was still running has moved the outputs since they were first read.
	present, err := d.readOutputs(ctx)
	if err = cmp.Or(err, link.Stopped(ctx)); err != nil {
		return fmt.Errorf("%w. The outputs hold, and nothing is armed", err)
	}
	if err := d.checkStart(present, p); err != nil {
		return fmt.Errorf("the outputs moved during the upload, so nothing is armed: %v", err)
	}
	if err := d.arm(context.WithoutCancel(ctx), p); err != nil {
		return d.abandon(ctx, err)
	}
	d.spoilt = false
	return nil
}

// abandon tries to disarm after a failure that may have left channels armed,
// and adds the outcome to the error.
func (d *Dev) abandon(ctx context.Context, cause error) error {
	d.spoilt, d.greeted = true, false
	if d.halt(context.WithoutCancel(ctx)) != nil {
		return fmt.Errorf("%w. Some channels may be armed and others not; upload again before any trigger", cause)
	}
	return fmt.Errorf("%w. The outputs hold, and nothing is armed", cause)
}

// sendEach sends the commands, each a format with one %d, to every channel in one write.
func (d *Dev) sendEach(ctx context.Context, commands ...string) error {
	var p []byte
	for _, command := range commands {
		for _, c := range d.channels {
			p = append(fmt.Appendf(p, command, c.Number), '\n')
		}
	}
	return d.sendRaw(ctx, p)
}

func (d *Dev) disarm(ctx context.Context) error {
	return d.sendEach(ctx, "sour%d:dc:trig:sour hold", "sour%d:dc:init:cont off", "sour%d:dc:abor")
}

func (d *Dev) load(ctx context.Context, p *program, e int, advance func(points int)) error {
	source := fmt.Sprintf("sour%d", d.channels[e].Number)
	if err := d.send(ctx, "%s:volt:mode list", source); err != nil {
		return err
	}
	command := source + ":list:volt"
	for block := range slices.Chunk(p.lists[e], blockPoints) {
		if err := d.sendBlock(ctx, command, block); err != nil {
			return err
		}
		command = source + ":list:volt:app"
		advance(len(block))
	}
	dwell := math.Round(p.waveform.Period*1e6) / 1e6
	for _, setting := range []string{"list:tmod auto", fmt.Sprintf("list:dwel %g", dwell), "dc:del 0", "list:dir up", "list:coun 1"} {
		if err := d.send(ctx, "%s:%s", source, setting); err != nil {
			return err
		}
	}
	return d.confirm(ctx)
}

// verify reads a list back. The link has no checksum, so this is the only proof.
func (d *Dev) verify(ctx context.Context, channel int, list []float32) error {
	count, err := d.askNumber(ctx, "sour%d:list:poin?", channel)
	if err != nil {
		return err
	}
	if count != float64(len(list)) {
		return fmt.Errorf("the instrument holds %g of the %d points", count, len(list))
	}
	query := fmt.Sprintf("sour%d:list:volt?", channel)
	reply, err := d.ask(ctx, query, shortReply+pointReply*len(list))
	if err != nil {
		return err
	}
	numbers := strings.Split(strings.TrimSuffix(reply, ","), ",")
	if len(numbers) != len(list) {
		d.greeted = false
		return fmt.Errorf("%d points were read back, of %d", len(numbers), len(list))
	}
	const code = 20.0 / (1 << 20) // the instrument may round what it keeps
	for k, number := range numbers {
		number = strings.TrimSpace(number)
		volts, err := strconv.ParseFloat(number, 64)
		if err != nil {
			return d.garbled(query, number)
		}
		if !(math.Abs(volts-float64(list[k])) <= code+min(printedStep(number), readingTolerance)) {
			return fmt.Errorf("sample %d was sent as %.6f V and reads back as %.6f V", k, list[k], volts)
		}
	}
	return nil
}

// arm makes every channel wait for p's trigger.
func (d *Dev) arm(ctx context.Context, p *program) error {
	trigger, command, separator := p.trigger, "dc:init", " "
	if p.repeat {
		command, separator = "dc:init:cont on", ","
	}
	if err := d.sendEach(ctx, "sour%d:dc:trig:sour "+trigger); err != nil {
		return err
	}
	// A source that was refused would leave the channel on hold while the others play.
	if err := d.confirm(ctx); err != nil {
		return err
	}
	if d.spec.ExternalTrigger() && trigger == d.spec.Trigger {
		// A pulse may come at any moment, so all channels are armed by one command.
		numbers := make([]string, len(d.channels))
		for e, c := range d.channels {
			numbers[e] = strconv.Itoa(c.Number)
		}
		err := d.send(ctx, "sour:%s%s(@%s)", command, separator, strings.Join(numbers, ","))
		if err == nil {
			err = d.confirm(ctx)
		}
		if _, refused := errors.AsType[refusal](err); !refused {
			return err
		}
		d.warnf("this firmware does not arm a list of channels at once; keep trigger pulses away during an upload")
	}
	if err := d.sendEach(ctx, "sour%d:"+command); err != nil {
		return err
	}
	return d.confirm(ctx)
}
