package serialport

import (
	"os"
	"time"
)

// claim is empty, as Windows gives a port to one program at a time.
type claim struct{}

func newClaim(string) (*claim, error) { return &claim{}, nil }
func (*claim) opened()                {}
func (*claim) release()               {}

// writeSome writes b, and aborts the write when the deadline passes.
func (p *Port) writeSome(b []byte) (n int, err error) {
	aborted := p.abortAtDeadline(func() { n, err = p.port.Write(b) })
	if aborted {
		// The purge may have dropped bytes that n counts, so the caller must not go on from there.
		return 0, os.ErrDeadlineExceeded
	}
	return n, err
}

func (p *Port) drain() (err error) {
	if p.abortAtDeadline(func() { err = p.port.Drain() }) {
		return os.ErrDeadlineExceeded
	}
	return err
}

// abortAtDeadline runs output, and reports whether it had to be ended by
// purging the port, which makes a pending write return.
func (p *Port) abortAtDeadline(output func()) (aborted bool) {
	if p.deadline.IsZero() {
		output()
		return false
	}
	timer := time.AfterFunc(max(time.Until(p.deadline), time.Millisecond), func() { p.port.ResetOutputBuffer() })
	output()
	return !timer.Stop()
}
