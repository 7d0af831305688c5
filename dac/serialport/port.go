package serialport

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"go.bug.st/serial"
)

// ErrBusy is matched by the error of opening a port that is in use.
var ErrBusy = errors.New("it is in use by another program")

// Port is an open serial port, raw, with 8 data bits, no parity, one stop bit
// and no flow control. It is not safe for concurrent use.
type Port struct {
	name     string
	port     serial.Port
	claim    *claim
	deadline time.Time
	stalled  bool // the last write or drain failed
	closed   bool
}

// Open opens the named port, such as /dev/ttyUSB0 or COM3.
func Open(name string, baud int) (*Port, error) {
	c, err := newClaim(name)
	if err != nil {
		return nil, openError(name, err)
	}
	port, err := serial.Open(name, &serial.Mode{BaudRate: baud})
	if err != nil {
		c.release()
		return nil, openError(name, err)
	}
	c.opened()
	return &Port{name: name, port: port, claim: c}, nil
}

func openError(name string, err error) error {
	code := serial.PortErrorCode(-1)
	if portErr, ok := errors.AsType[*serial.PortError](err); ok {
		code = portErr.Code()
	}
	switch {
	case code == serial.PortBusy:
		err = ErrBusy
	case code == serial.PortNotFound || errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("%w; is the cable plugged in?", fs.ErrNotExist)
	case code == serial.PermissionDenied || errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w; on Linux, join the group that owns the port, usually dialout", fs.ErrPermission)
	case code == serial.InvalidSerialPort:
		err = errNotSerial
	}
	return fmt.Errorf("cannot open port %s: %w", name, err)
}

var errNotSerial = errors.New("it is not a serial port")

// SetDeadline sets the time after which Read, Write and Drain give up. The
// zero time means never.
func (p *Port) SetDeadline(t time.Time) error {
	p.deadline = t
	return nil
}

// Read waits for at least one byte.
func (p *Port) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	timeout := serial.NoTimeout
	if !p.deadline.IsZero() {
		timeout = max(time.Until(p.deadline), time.Millisecond)
	}
	if err := p.port.SetReadTimeout(timeout); err != nil {
		return 0, p.wrap("read", err)
	}
	n, err := p.port.Read(b)
	if n == 0 && err == nil { // how the library reports a timeout
		err = os.ErrDeadlineExceeded
	}
	return n, p.wrap("read", err)
}

// Write writes all of b, or returns how much it wrote and why it stopped.
func (p *Port) Write(b []byte) (int, error) {
	if p.closed {
		return 0, p.wrap("write", fs.ErrClosed)
	}
	written := 0
	for written < len(b) {
		n, err := p.writeSome(b[written:])
		written += n
		if err == nil && written < len(b) && p.expired() {
			err = os.ErrDeadlineExceeded
		}
		if p.stalled = err != nil; p.stalled {
			return written, p.wrap("write", err)
		}
	}
	return written, nil
}

// Drain waits until the operating system has passed on all that was written.
func (p *Port) Drain() error {
	if p.closed {
		return p.wrap("drain", fs.ErrClosed)
	}
	err := p.drain()
	p.stalled = err != nil
	return p.wrap("drain", err)
}

func (p *Port) expired() bool { return !p.deadline.IsZero() && time.Now().After(p.deadline) }

func (p *Port) wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: p.name, Err: err}
}

// Close releases the port. After a failed write it first drops what is still
// queued, which would otherwise reach the instrument at some later time.
// Closing twice is harmless.
func (p *Port) Close() error {
	if p.closed {
		return nil
	}
	p.closed = true
	if p.stalled {
		p.port.ResetOutputBuffer() // fails only if the port is gone, and its queue with it
	}
	err := p.port.Close()
	p.claim.release()
	return p.wrap("close", err)
}
