package qdac2

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/dac/internal/link"
)

// ErrNotArmed is returned by a trigger that would play nothing.
var ErrNotArmed = errors.New("nothing is armed")

// Trigger starts the armed lists and waits for them to end. If this Dev armed
// them, it then reads the outputs, and warns if they are not on the last row.
// Lists that were armed for one trigger are disarmed afterwards.
//
// It fires nothing if that could start a channel outside the map, or if the lists
// do not wait for the spec's trigger ([ErrNotArmed]). An external trigger cannot
// be fired from here.
func (d *Dev) Trigger(ctx context.Context) error {
	if d.spec.ExternalTrigger() {
		return fmt.Errorf("qdac2: trigger %s is an input of the instrument, and cannot be fired from software", d.spec.Trigger)
	}
	if d.spoilt {
		return errors.New("qdac2: the last upload failed part way; upload again")
	}
	seconds, again, err := d.checkTrigger(ctx)
	if err != nil {
		return fmt.Errorf("qdac2: %w. No trigger was fired", err)
	}
	p := d.armed
	if err := d.fire(ctx, d.spec.Trigger); err != nil {
		d.armed = nil
		return fmt.Errorf("qdac2: the waveform may or may not have played: %w", err)
	}
	present, err := d.await(ctx, seconds)
	if err == nil && !again {
		// The instrument does not tell an armed list from a spent one, so its source must.
		err = d.halt(ctx)
	}
	if err != nil {
		return fmt.Errorf("qdac2: after the trigger: %w", err)
	}
	if p == nil {
		return nil
	}
	if off := d.offTarget(present, p.lastRow()); off != nil {
		d.warnf("after the waveform, %s reads %.4f V and not the last row's %.4f V", off.Electrode, off.From, off.To)
	}
	return nil
}

// checkTrigger makes sure that a trigger starts the mapped channels and no others.
// It returns how long their lists last, and whether they then arm again.
func (d *Dev) checkTrigger(ctx context.Context) (seconds float64, again bool, err error) {
	if err := d.connect(ctx); err != nil {
		return 0, false, err
	}
	s, err := d.readSources(ctx)
	if err != nil {
		return 0, false, err
	}
	for e, c := range d.channels {
		if s.lists[c.Number-1] != d.spec.Trigger {
			return 0, false, fmt.Errorf("%w: channel %d (%s) does not wait for %s; upload again", ErrNotArmed, c.Number, d.names[e], d.spec.Trigger)
		}
	}
	if channel, taken := s.others[d.spec.Trigger]; taken {
		return 0, false, sharedTrigger(channel, d.spec.Trigger)
	}
	if err := d.checkMarkers(ctx, s); err != nil {
		return 0, false, err
	}
	first := d.channels[0].Number
	points, err := d.askNumber(ctx, "sour%d:list:poin?", first)
	if err != nil {
		return 0, false, err
	}
	dwell, err := d.askNumber(ctx, "sour%d:list:dwel?", first)
	if err != nil {
		return 0, false, err
	}
	state, err := d.askWord(ctx, "sour%d:dc:init:cont?", first, "on", "1", "off", "0")
	return points * dwell, state == "on" || state == "1", err
}

func sharedTrigger(channel int, trigger string) error {
	return fmt.Errorf("channel %d is not in the map and also waits for %s, so it could move; choose another dac.trigger", channel, trigger)
}

// sources is what the instrument's generators wait for.
type sources struct {
	lists  []string       // the DC generators' triggers, from channel 1 on
	others map[string]int // for each trigger, a channel outside the map that waits for it
}

// free returns the preferred trigger, or else another, that software can fire
// without starting a channel outside the map. It returns "" if there is none.
func (s sources) free(preferred string) string {
	for _, trigger := range append([]string{preferred, "bus"}, numbered("int", internalTriggers)...) {
		if _, taken := s.others[trigger]; !taken && !strings.HasPrefix(trigger, "ext") {
			return trigger
		}
	}
	return ""
}

func (d *Dev) readSources(ctx context.Context) (sources, error) {
	s := sources{others: map[string]int{}}
	for i, generator := range generators {
		triggers, err := d.askAll(ctx, generator+":trig:sour?")
		// Only the first two generators' queries are documented, so the others may be refused.
		for channel := 1; err == nil && i < 2 && len(triggers) < channelCount; channel++ {
			var reply string
			reply, err = d.ask(ctx, fmt.Sprintf("sour%d:%s:trig:sour?", channel, generator), shortReply)
			triggers = append(triggers, reply)
		}
		if err != nil {
			return sources{}, err
		}
		for n, reply := range triggers {
			word, number := keyword(unquote(reply))
			if triggers[n] = word + number; !slices.ContainsFunc(d.channels, func(c dac.Channel) bool { return c.Number == n+1 }) {
				s.others[triggers[n]] = n + 1
			}
		}
		if i == 0 {
			s.lists = triggers
		}
	}
	return s, nil
}

// askAll puts one query to all channels, and returns nil if the instrument refuses it.
func (d *Dev) askAll(ctx context.Context, query string) ([]string, error) {
	// A refused query has no reply, so the error queue is asked for at once.
	query = fmt.Sprintf("sour:%s (@1:%d)", query, channelCount)
	reply, err := d.ask(ctx, query+"\nsyst:err:all?", shortReply)
	if err != nil || errorReply.MatchString(reply) {
		return nil, err
	}
	if _, err := d.receive(ctx, d.link.Timeout, shortReply); err != nil {
		return nil, err
	}
	replies := strings.Split(strings.TrimSuffix(reply, ","), ",")
	if len(replies) != channelCount {
		return nil, d.garbled(query, reply)
	}
	return replies, nil
}

// checkMarkers refuses a mapped channel whose list fires a trigger for which another channel waits.
func (d *Dev) checkMarkers(ctx context.Context, s sources) error {
	if !slices.ContainsFunc(numbered("int", internalTriggers), func(trigger string) bool { return s.others[trigger] != 0 }) {
		return nil
	}
	for _, c := range d.channels {
		for _, marker := range []string{"star", "end", "pstart", "pend", "sst", "send"} {
			number, err := d.askNumber(ctx, "sour%d:dc:mark:"+marker+"?", c.Number)
			if err != nil {
				return err
			}
			if other, taken := s.others[fmt.Sprint("int", number)]; taken {
				return fmt.Errorf("a marker of channel %d fires int%g, for which channel %d waits, outside the map; clear sour%d:dc:mark:%s",
					c.Number, number, other, c.Number, marker)
			}
		}
	}
	return nil
}

func (d *Dev) fire(ctx context.Context, trigger string) error {
	command := "*trg"
	if number, internal := strings.CutPrefix(trigger, "int"); internal {
		command = "tint " + number
	}
	if err := d.send(ctx, "%s", command); err != nil {
		return err
	}
	// The trigger has gone, so see it confirmed even after Ctrl-C.
	return d.confirm(context.WithoutCancel(ctx))
}

// await waits until lists of the given duration have played, and returns the
// outputs. Commands do not wait for a list, so it goes by the clock, with a margin.
func (d *Dev) await(ctx context.Context, seconds float64) ([]float64, error) {
	if err := link.Sleep(ctx, 1.01*seconds+0.02); err != nil {
		return nil, fmt.Errorf("%w; the lists play on to their end", err)
	}
	return d.readOutputs(ctx)
}
