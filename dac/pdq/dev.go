package pdq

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
)

const (
	// Baud is the rate at which to open the port. The PDQ has no UART and ignores it.
	Baud = 9600

	// MaxFrames is the most waveforms in one upload. The last entry of the
	// frame table stays empty, as the place where a channel parks.
	MaxFrames = parkingFrame

	parkingFrame = tableWords - 1
	maxRampSteps = 1 << 14
	maxShift     = 15
)

// resync closes any message that an interrupted upload left open. The zero
// ends a pending escape, and is harmless wherever else it lands.
var resync = []byte{0, escape, closeMessage}

// Opts are the options of a [Dev]. The zero value moves nothing unasked.
type Opts struct {
	// From holds the volts that the electrodes have now, in the order of their
	// names, if the caller knows. The instrument cannot be asked. Without From,
	// nothing guards against a jump at the first trigger.
	From []float64

	// MaxJump is the largest step allowed from From to the first row, and from
	// the end of a frame to the start of the next. 0 means [dac.Spec.MaxJump].
	MaxJump float64

	// AnyOrder says that the frames are not played in the order of their numbers,
	// as the moves of a graph are not. Their joins are then for the caller to check.
	AnyOrder bool

	// Ramp, if positive, is the time in seconds over which an upload first
	// takes the outputs from From to the first row.
	Ramp float64

	// Preset makes an upload first step the outputs to the first row, from
	// wherever they are. A trapped ion is unlikely to survive it.
	Preset bool

	// Once arms a frame for one pulse on the trigger input, not for every pulse.
	Once bool

	// Timeout is how long the link may take no data. 0 means 3 s.
	Timeout time.Duration

	// Progress, if not nil, is told how many of an upload's bytes have gone.
	Progress func(done, total int)
}

// Dev is a PDQ stack. It is not safe for concurrent use.
//
// With electrodes on one board, Dev addresses no other. With electrodes on
// several, arming and triggering are broadcast, so that no failure can arm only
// some of them. Any other boards of the stack then keep their memory and hold
// their outputs, parked on frame 31. A spare channel of a board in use holds
// its output too: its frame table is emptied, or it would replay old data.
type Dev struct {
	link  *link.Link
	stack *stack
	opts  Opts

	selected  int
	durations []float64 // of the frames that the last upload sent; nil if this Dev has sent none
	spoilt    bool      // the last upload failed part way
}

var _ dac.Device = (*Dev)(nil)

// New returns the stack behind conn, wired to the named electrodes as spec
// says. It sends nothing.
func New(conn dac.Conn, spec dac.Spec, names []string, opts Opts) (*Dev, error) {
	s, err := newStack(spec, slices.Clone(names))
	switch {
	case err != nil:
		return nil, err
	case len(names) == 0:
		return nil, errors.New("pdq: there are no electrodes")
	case opts.From != nil && len(opts.From) != len(names):
		return nil, fmt.Errorf("pdq: %d present voltages for %d electrodes", len(opts.From), len(names))
	case opts.Ramp > 0 && opts.From == nil:
		return nil, errors.New("pdq: a ramp needs the present voltages, which a PDQ cannot tell")
	}
	opts.MaxJump = cmp.Or(opts.MaxJump, spec.MaxJump(names))
	return &Dev{link: link.New(conn, opts.Timeout), stack: s, opts: opts}, nil
}

// Upload sends w as frame 0 and arms it. w must come from [NewWaveform] or [Fit].
func (d *Dev) Upload(ctx context.Context, w *dac.Waveform) error { return d.UploadFrames(ctx, w) }

// UploadFrames sends the waveforms as frames 0, 1 and so on, and arms frame 0.
// All is checked before the first byte, including that each frame begins where
// the one before ends ([*dac.JumpError]).
//
// The stack is disarmed first and armed last, so an upload that fails leaves
// the outputs holding. It must not be called while a frame plays, which would
// freeze the outputs in mid-move. Opts.From, Ramp and Preset apply until the
// first upload that succeeds; a ramp or preset is played only once.
func (d *Dev) UploadFrames(ctx context.Context, waveforms ...*dac.Waveform) error {
	images, err := d.check(waveforms)
	if err != nil {
		return err
	}
	if err := d.approach(ctx, waveforms[0].Row(0)); err != nil {
		return err
	}
	if err := d.load(ctx, images, d.opts.Progress); err != nil {
		return err
	}
	d.durations, d.selected, d.opts.From = nil, 0, nil
	for _, w := range waveforms {
		d.durations = append(d.durations, float64(w.Len())*w.Period)
	}
	if err := d.send(ctx, d.arm(nil, d.opts.Once)); err != nil {
		return fmt.Errorf("pdq: the waveform was sent whole, but may not be armed: %w", err)
	}
	return nil
}

// Check makes the checks of [Dev.UploadFrames] on the waveforms, with no instrument.
func Check(spec dac.Spec, opts Opts, waveforms ...*dac.Waveform) error {
	if len(waveforms) == 0 {
		return errors.New("pdq: there is no waveform")
	}
	d, err := New(nil, spec, waveforms[0].Names, opts)
	if err == nil {
		_, err = d.check(waveforms)
	}
	return err
}

// check returns the memory images of waveforms that are safe to play in order.
func (d *Dev) check(waveforms []*dac.Waveform) ([][]uint16, error) {
	s := d.stack
	if err := s.checkShapes(waveforms); err != nil {
		return nil, err
	}
	frames := make([]frame, len(waveforms))
	for i, w := range waveforms {
		var err error
		if frames[i], err = s.frameOf(w); err != nil {
			return nil, inFrame(i, len(frames), err)
		}
		if i == 0 || d.opts.AnyOrder {
			continue
		}
		before := waveforms[i-1]
		if err := dac.CheckJump(s.names, before.Row(before.Len()-1), w.Row(0), d.opts.MaxJump); err != nil {
			return nil, fmt.Errorf("pdq: between frames %d and %d, %w", i-1, i, err)
		}
	}
	if d.opts.From != nil && !(d.opts.Ramp > 0) && !d.opts.Preset {
		if err := dac.CheckJump(s.names, d.opts.From, waveforms[0].Row(0), d.opts.MaxJump); err != nil {
			return nil, fmt.Errorf("pdq: at the first row, %w", err)
		}
	}
	return s.images(frames)
}

// approach plays the ramp or the preset that was asked for, as a frame of its own.
func (d *Dev) approach(ctx context.Context, row []float64) error {
	spec := d.stack.spec
	spec.Clock, spec.Memory = spec.PDQClock(), 0
	var w *dac.Waveform
	switch {
	case d.opts.Ramp > 0:
		clocks := d.opts.Ramp * spec.Clock
		divider := math.Exp2(min(max(math.Ceil(math.Log2(clocks/maxRampSteps)), 0), maxShift))
		if clocks/divider > 16*maxRampSteps {
			return fmt.Errorf("pdq: a ramp lasts at most %.0f s", 16*maxRampSteps*divider/spec.Clock)
		}
		spec.Period = divider / spec.Clock
		w = dac.Ramp(d.stack.names, d.opts.From, row, spec.Period, int(math.Ceil(clocks/divider)))
	case d.opts.Preset:
		w = &dac.Waveform{Names: d.stack.names, Period: spec.Period, Volts: row}
	default:
		return nil
	}
	images, err := fittedImages(spec, w)
	if err != nil {
		return fmt.Errorf("pdq: in the ramp to the first row: %w", err)
	}
	if err := d.load(ctx, images, nil); err != nil {
		return err
	}
	if err := link.Stopped(ctx); err != nil {
		return err
	}
	d.selected, d.spoilt = 0, true // the memory holds the ramp, which must not play twice
	if err := d.send(ctx, d.fire(nil)); err != nil {
		return fmt.Errorf("pdq: the outputs may or may not have gone to the first row: %w", err)
	}
	d.opts.From, d.opts.Ramp, d.opts.Preset = slices.Clone(row), 0, false
	return waitOut(ctx, float64(w.Len())*w.Period)
}

// waitOut waits for a frame of the given duration to end, as disarming before
// then would freeze it. The margin is for the USB link and for the two clocks.
func waitOut(ctx context.Context, seconds float64) error {
	if err := link.Sleep(ctx, 1.01*seconds+0.02); err != nil {
		return fmt.Errorf("pdq: the frame plays on to its end, and nothing else is armed: %w", err)
	}
	return nil
}

func fittedImages(spec dac.Spec, w *dac.Waveform) ([][]uint16, error) {
	s, err := newStack(spec, w.Names)
	if err != nil {
		return nil, err
	}
	if _, err := spec.Codes(w); err != nil {
		return nil, err
	}
	f, _, err := s.fit(w, MaxLines(spec, w.Names))
	if err != nil {
		return nil, err
	}
	return s.images([]frame{f})
}

// load disarms the stack and writes every channel of the boards in use.
func (d *Dev) load(ctx context.Context, images [][]uint16, progress func(done, total int)) error {
	if err := link.Stopped(ctx); err != nil {
		return err
	}
	s := d.stack
	wire := d.disarm()
	for _, board := range s.boards {
		for index := range s.words {
			o, image := outlet{board, index}, make([]uint16, tableWords)
			if e := slices.Index(s.outlets, o); e >= 0 {
				image = images[e]
			}
			wire = appendMemory(wire, o, image)
		}
	}
	d.spoilt = true
	err := d.link.Send(ctx, wire, func(sent int) {
		if progress != nil {
			progress(sent, len(wire))
		}
	})
	if err == nil {
		err = d.link.Drain()
	}
	if err != nil {
		return fmt.Errorf("pdq: the upload stopped part way: %w. The outputs hold, and the new waveform is not armed; upload again before any trigger", err)
	}
	d.spoilt = false
	return nil
}

// choose makes frame the selected one, if it may be played.
func (d *Dev) choose(frame int) error {
	frames := cmp.Or(len(d.durations), MaxFrames)
	switch {
	case d.spoilt:
		return errors.New("pdq: the last upload failed part way; upload again")
	case frame < 0 || frame >= frames:
		return fmt.Errorf("pdq: frame %d is not between 0 and %d", frame, frames-1)
	}
	d.selected = frame
	return nil
}

// Select arms a frame that is already in the memory, in place of the one that
// is armed. It must not be called while a frame plays.
func (d *Dev) Select(ctx context.Context, frame int) error {
	if err := d.choose(frame); err != nil {
		return err
	}
	if err := d.send(ctx, d.arm(d.disarm(), d.opts.Once)); err != nil {
		return fmt.Errorf("pdq: frame %d may not be armed: %w", frame, err)
	}
	return nil
}

// Trigger plays the selected frame as [Dev.TriggerFrame] does. An upload
// selects frame 0.
func (d *Dev) Trigger(ctx context.Context) error { return d.TriggerFrame(ctx, d.selected) }

// TriggerFrame selects a frame and plays it once. Afterwards nothing is armed.
// It must not be called while a frame plays, and so waits for the end of a
// frame that this Dev uploaded.
func (d *Dev) TriggerFrame(ctx context.Context, frame int) error {
	if err := d.choose(frame); err != nil {
		return err
	}
	if err := d.send(ctx, d.fire(d.disarm())); err != nil {
		return fmt.Errorf("pdq: the frame may or may not have played: %w", err)
	}
	if d.durations == nil {
		return nil
	}
	return waitOut(ctx, d.durations[d.selected])
}

// Halt disarms the stack. The outputs hold where they are, even in mid-frame.
func (d *Dev) Halt(ctx context.Context) error {
	if err := d.send(ctx, d.disarm()); err != nil {
		return fmt.Errorf("pdq: the stack may still be armed: %w", err)
	}
	return nil
}

func (d *Dev) send(ctx context.Context, wire []byte) error {
	if err := d.link.Send(ctx, wire, nil); err != nil {
		return err
	}
	return d.link.Drain()
}

// everyBoard returns the one address that reaches all the boards in use.
func (d *Dev) everyBoard() int {
	if len(d.stack.boards) == 1 {
		return d.stack.boards[0]
	}
	return broadcast
}

// config appends a write of the config register, which is always written whole.
func (d *Dev) config(wire []byte, bits byte) []byte {
	if d.stack.fast {
		bits |= configFast
	}
	return appendRegister(wire, d.everyBoard(), configRegister, bits|configAuxAll)
}

func (d *Dev) disarm() []byte { return d.config(slices.Clone(resync), 0) }

func (d *Dev) park(wire []byte) []byte {
	return appendRegister(wire, d.everyBoard(), frameRegister, parkingFrame)
}

// arm appends the bytes that take a disarmed stack to the selected frame. On
// being enabled a channel fetches the frame's first line, so parking after
// that still lets the frame play, once.
func (d *Dev) arm(wire []byte, once bool) []byte {
	wire = d.park(wire)
	for _, board := range d.stack.boards {
		wire = appendRegister(wire, board, frameRegister, byte(d.selected))
	}
	wire = d.config(wire, configEnable)
	if once {
		wire = d.park(wire)
	}
	return wire
}

// fire appends the bytes that make a disarmed stack play the selected frame
// once. The soft trigger is a level, and would repeat a frame that is not parked.
func (d *Dev) fire(wire []byte) []byte {
	// Parking twice gives every channel time to fetch, however fast the bytes come.
	wire = d.park(d.arm(wire, true))
	return d.config(d.config(wire, configEnable|configTrigger), configEnable)
}
