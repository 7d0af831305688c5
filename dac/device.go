package dac

import (
	"context"
	"errors"
	"io"
	"time"
)

// Device is a converter that can be loaded with a waveform and made to play it.
type Device interface {
	// Upload checks the whole of w, loads it and arms the device. It moves no
	// output unless the device was asked for a ramp. If it fails, no
	// half-written waveform is armed, and it is safe to call again.
	Upload(ctx context.Context, w *Waveform) error

	// Trigger plays the armed waveform once. After an error the waveform may
	// or may not have played, so it is not safe to call again blindly.
	Trigger(ctx context.Context) error
}

// Conn is an open link to an instrument. A serialport.Port is one, and so is
// a net.Conn. Past the deadline, Read and Write fail with an error that
// matches os.ErrDeadlineExceeded. If a Conn also has a method Drain() error,
// the drivers call it to wait until what was written has left the computer.
type Conn interface {
	io.ReadWriter
	SetDeadline(t time.Time) error
}

// Simulated is the DAC without hardware. Play is safe for concurrent use;
// the other methods are not.
type Simulated struct {
	spec          Spec
	armed, played *Waveform
}

// NewSimulated returns a converter that behaves as spec says.
func NewSimulated(spec Spec) *Simulated { return &Simulated{spec: spec} }

// Play returns what the converter really puts out for w: each row rounded to
// codes, with the simulated gain and offset errors, and held for w.Period.
// It fails as [Spec.Codes] does.
func (d *Simulated) Play(w *Waveform) (*Waveform, error) {
	out, err := d.spec.Round(w)
	if err != nil {
		return nil, err
	}
	for e, name := range w.Names {
		c := d.spec.Channels[name]
		gain, offset := 1+d.spec.GainError+c.GainError, d.spec.OffsetError+c.OffsetError
		for i := e; i < len(out.Volts); i += len(w.Names) {
			out.Volts[i] = float64(gain*out.Volts[i]) + offset
		}
	}
	return out, nil
}

// Upload implements [Device].
func (d *Simulated) Upload(ctx context.Context, w *Waveform) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	out, err := d.Play(w)
	if err != nil {
		return err
	}
	d.armed = out
	return nil
}

// Trigger implements [Device].
func (d *Simulated) Trigger(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if d.armed == nil {
		return errors.New("dac: no waveform has been uploaded")
	}
	d.played = d.armed
	return nil
}

// Played returns the output of the last Trigger, or nil before the first.
func (d *Simulated) Played() *Waveform { return d.played }
