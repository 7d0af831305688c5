package qdac2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"ionglide/dac"
	"ionglide/dac/internal/link"
	"ionglide/internal/units"
)

const (
	leastDwell = 2 // microseconds

	// readingTolerance is how far, in volts, a reading may be from what was
	// set: old firmware prints four decimals.
	readingTolerance = 1e-4
)

// Opts are the options of a [Dev]. The zero value moves nothing unasked.
type Opts struct {
	// MaxJump is the largest step allowed from an electrode's present voltage
	// to the first row. 0 means [dac.Spec.MaxJump].
	MaxJump float64

	// Repeat arms the lists for every trigger, and not for one.
	Repeat bool

	// Ramp, if positive, is the time in seconds over which an upload first
	// takes the outputs to the first row.
	Ramp float64

	// Filter is the filter that the waveform was designed for. A channel whose
	// own filter is much slower is refused or warned of.
	Filter dac.Filter

	// Timeout is how long the instrument may stay silent or take no data. 0 means 3 s.
	Timeout time.Duration

	// Progress, if not nil, is told how many of an upload's bytes have been
	// sent and read back, counting four for a point.
	Progress func(done, total int)

	// Warn, if not nil, is told of what deserves attention but is no failure.
	Warn func(message string)
}

// Dev is a QDAC-II. It is not safe for concurrent use.
type Dev struct {
	session
	spec     dac.Spec
	names    []string
	channels []dac.Channel
	opts     Opts

	armed  *program // what this Dev has armed
	spoilt bool     // the last upload failed after it began to write
}

var _ dac.Device = (*Dev)(nil)

// New returns the instrument behind conn, wired to the named electrodes as
// spec says. It sends nothing.
func New(conn dac.Conn, spec dac.Spec, names []string, opts Opts) (*Dev, error) {
	if spec.Model != dac.QDAC2 {
		return nil, fmt.Errorf("qdac2: the spec is for model %q", spec.Model)
	}
	channels, err := spec.Wiring(names)
	if err != nil {
		return nil, err
	}
	if len(names) == 0 {
		return nil, errors.New("qdac2: there are no electrodes")
	}
	spec.Trigger = cmp.Or(spec.Trigger, "int1")
	opts.MaxJump = cmp.Or(opts.MaxJump, spec.MaxJump(names))
	return &Dev{session: session{link: link.New(conn, opts.Timeout)}, spec: spec, names: slices.Clone(names), channels: channels, opts: opts}, nil
}

// Identity returns the instrument's answer to *idn?, or "" before the first exchange.
func (d *Dev) Identity() string { return d.identity }

func (d *Dev) warnf(format string, a ...any) {
	if d.opts.Warn != nil {
		d.opts.Warn(fmt.Sprintf(format, a...))
	}
}

func (d *Dev) connect(ctx context.Context) error {
	stale, err := d.greet(ctx)
	if stale != "" {
		d.warnf("from before this connection, %v", refusal(stale))
	}
	if err != nil {
		return err
	}
	return checkFirmware(d.identity)
}

// Upload loads w, whose period must be the spec's, reads every point back, and
// arms the channels. Nothing is changed until the instrument's
// identity, settings and present voltages ([*dac.JumpError]) have passed.
func (d *Dev) Upload(ctx context.Context, w *dac.Waveform) error {
	if !slices.Equal(w.Names, d.names) {
		return fmt.Errorf("qdac2: the electrodes are %v, not %v", w.Names, d.names)
	}
	if !w.HasPeriod(d.spec.Period) {
		return fmt.Errorf("qdac2: the waveform's period is %s, not %s; resample it first",
			units.Format(w.Period, units.Second), units.Format(d.spec.Period, units.Second))
	}
	rounded, err := d.spec.Round(w)
	if err != nil {
		return err
	}
	p := d.compile(rounded, d.spec.Trigger)
	p.repeat = d.opts.Repeat
	if err := d.upload(ctx, p); err != nil {
		return fmt.Errorf("qdac2: %w", err)
	}
	d.armed = p
	d.warnf("the vendor's code does not confirm that a QDAC-II list resolves %d bits, nor that an output stays on the last point; check both once on your unit", d.spec.Bits)
	return nil
}

func (d *Dev) upload(ctx context.Context, p *program) error {
	if err := d.connect(ctx); err != nil {
		return err
	}
	if d.opts.Progress != nil {
		d.opts.Progress(0, p.traffic()) // reading the settings takes a few seconds
	}
	settings, err := d.readSettings(ctx)
	if err != nil {
		return err
	}
	if err := d.checkSettings(settings, p); err != nil {
		return err
	}
	d.warnOfSettings(settings, p)
	s, err := d.readSources(ctx)
	if err != nil {
		return err
	}
	if channel, taken := s.others[p.trigger]; taken && !d.spec.ExternalTrigger() {
		d.warnf("%v", sharedTrigger(channel, p.trigger))
	}
	present, err := d.readOutputs(ctx)
	if err != nil {
		return err
	}
	if d.opts.Ramp > 0 && d.offTarget(present, p.waveform.Row(0)) != nil {
		if present, err = d.ramp(ctx, settings, s, present, p.waveform.Row(0)); err != nil {
			return fmt.Errorf("in the ramp to the first row: %w", err)
		}
	}
	if err := d.checkStart(present, p); err != nil {
		return err
	}
	return d.install(ctx, p, d.opts.Progress)
}

// checkStart refuses a jump from the outputs, as read, to p's first row.
func (d *Dev) checkStart(present []float64, p *program) error {
	off := d.offTarget(present, p.waveform.Row(0))
	if off == nil || math.Abs(off.To-off.From) <= d.opts.MaxJump {
		return nil
	}
	off.Limit = d.opts.MaxJump
	return fmt.Errorf("at the first row, %w", off)
}

// ramp plays a list from one row to another, so that all channels move
// together, and returns where the outputs then are.
func (d *Dev) ramp(ctx context.Context, settings []channelSettings, s sources, from, to []float64) ([]float64, error) {
	micros := math.Ceil(d.opts.Ramp * 1e6)
	dwell := max(leastDwell, math.Ceil(micros/(blockPoints-1)))
	w := dac.Ramp(d.names, from, to, dwell*1e-6, int(math.Ceil(micros/dwell)))
	spec := d.spec
	spec.Memory = 0
	w, err := spec.Round(w)
	if err != nil {
		return nil, err
	}
	trigger := s.free(d.spec.Trigger)
	if trigger == "" {
		return nil, errors.New("channels outside the map wait for every trigger that software can fire; free one")
	}
	if err := d.checkMarkers(ctx, s); err != nil {
		return nil, err
	}
	p := d.compile(w, trigger)
	if err := d.checkSettings(settings, p); err != nil {
		return nil, err
	}
	if err := d.install(ctx, p, nil); err != nil {
		return nil, err
	}
	if err := d.fire(ctx, trigger); err != nil {
		return nil, d.abandon(ctx, err)
	}
	return d.await(ctx, float64(w.Len())*w.Period)
}

// Outputs returns the present DC level of each electrode, in the order of their names.
func (d *Dev) Outputs(ctx context.Context) ([]float64, error) {
	if err := d.connect(ctx); err != nil {
		return nil, fmt.Errorf("qdac2: %w", err)
	}
	present, err := d.readOutputs(ctx)
	if err != nil {
		return nil, fmt.Errorf("qdac2: %w", err)
	}
	return present, nil
}

func (d *Dev) readOutputs(ctx context.Context) ([]float64, error) {
	present := make([]float64, len(d.channels))
	for e, c := range d.channels {
		volts, err := d.askNumber(ctx, "sour%d:volt?", c.Number)
		if err != nil {
			return nil, err
		}
		present[e] = c.ToElectrode(volts)
	}
	return present, nil
}

// readingSlack is the most that the printing of a reading can be worth at an electrode.
func (d *Dev) readingSlack() float64 {
	slack := 0.0
	for _, c := range d.channels {
		slack = max(slack, math.Abs(c.ToElectrode(readingTolerance)-c.ToElectrode(0)))
	}
	return slack
}

// offTarget returns the electrode that is measurably furthest from a row, if any is.
func (d *Dev) offTarget(present, row []float64) *dac.JumpError {
	off, _ := errors.AsType[*dac.JumpError](dac.CheckJump(d.names, present, row, d.readingSlack()))
	return off
}

// Halt disarms the channels of the map, stops their lists, and restores the
// trigger source that other programs expect. The outputs hold where they are, even in mid-list.
func (d *Dev) Halt(ctx context.Context) error {
	if err := d.halt(ctx); err != nil {
		return fmt.Errorf("qdac2: channels may still be armed: %w", err)
	}
	return nil
}

func (d *Dev) halt(ctx context.Context) error {
	d.armed = nil
	if _, err := d.greet(ctx); err != nil {
		return err
	}
	if err := d.disarm(ctx); err != nil {
		return err
	}
	// A list that was still armed would start at once on the source imm.
	if err := d.confirm(ctx); err != nil {
		return err
	}
	if err := d.sendEach(ctx, "sour%d:dc:trig:sour imm"); err != nil {
		return err
	}
	return d.confirm(ctx)
}
