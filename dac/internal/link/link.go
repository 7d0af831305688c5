// Package link gives the drivers reads and writes that always end: each has a
// deadline, heeds its context, and says in its error what went wrong.
package link

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"ionglide/dac"
)

const (
	// DefaultTimeout is how long a link may make no progress.
	DefaultTimeout = 3 * time.Second

	// Chunk is the most that Send writes without looking at its context.
	Chunk = 8192

	// glance is how often a waiting read looks at its context.
	glance = 50 * time.Millisecond
)

// ErrSilent is returned when nothing arrives in time.
var ErrSilent = errors.New("no reply")

// Stopped returns nil while ctx is live, and afterwards an error that matches
// ctx.Err() and reads well inside a message for people.
func Stopped(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return interrupted{}
	}
	return ctx.Err()
}

type interrupted struct{}

func (interrupted) Error() string { return "interrupted" }
func (interrupted) Unwrap() error { return context.Canceled }

// Link is a connection with a timeout. It is not safe for concurrent use.
type Link struct {
	conn    dac.Conn
	Timeout time.Duration
	pending []byte // read, and not yet returned
}

// New returns a link; a timeout of 0 means DefaultTimeout.
func New(conn dac.Conn, timeout time.Duration) *Link {
	if timeout <= 0 {
		timeout = DefaultTimeout
	}
	return &Link{conn: conn, Timeout: timeout}
}

// Send writes all of p, and tells progress, which may be nil, how much has
// gone. A cancelled context stops it only between chunks, so it never cuts a
// message of up to Chunk bytes. After an error, some prefix of p was written.
func (l *Link) Send(ctx context.Context, p []byte, progress func(sent int)) error {
	for sent := 0; sent < len(p); {
		if err := Stopped(ctx); err != nil {
			return err
		}
		chunk := p[sent:min(sent+Chunk, len(p))]
		if err := l.write(chunk); err != nil {
			return err
		}
		if sent += len(chunk); progress != nil {
			progress(sent)
		}
	}
	return nil
}

func (l *Link) write(p []byte) error {
	deadline := time.Now().Add(l.Timeout)
	for len(p) > 0 {
		if err := l.conn.SetDeadline(deadline); err != nil {
			return broken(err)
		}
		n, err := l.conn.Write(p)
		p = p[n:]
		switch {
		case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
			return broken(err)
		case n > 0:
			deadline = time.Now().Add(l.Timeout)
		case err != nil || time.Now().After(deadline):
			return l.stalled()
		}
	}
	return nil
}

// Drain waits until everything written has left the computer.
func (l *Link) Drain() error {
	drainer, ok := l.conn.(interface{ Drain() error })
	if !ok {
		return nil
	}
	err := l.conn.SetDeadline(time.Now().Add(l.Timeout))
	if err == nil {
		err = drainer.Drain()
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return l.stalled()
	case err != nil:
		return broken(err)
	}
	return nil
}

func (l *Link) stalled() error {
	return fmt.Errorf("the instrument took no data for %v; is it switched on? (%w)", l.Timeout, os.ErrDeadlineExceeded)
}

func broken(err error) error {
	return fmt.Errorf("the link broke; is the cable plugged in? (%w)", err)
}

// fill waits for more input.
func (l *Link) fill(ctx context.Context, wait time.Duration) error {
	var buf [4096]byte
	for end := time.Now().Add(wait); ; {
		if err := Stopped(ctx); err != nil {
			return err
		}
		// One more look after the time is up keeps a pause of this process
		// from passing for silence of the instrument.
		late := time.Now().After(end)
		if err := l.conn.SetDeadline(time.Now().Add(max(min(glance, time.Until(end)), time.Millisecond))); err != nil {
			return broken(err)
		}
		n, err := l.conn.Read(buf[:])
		l.pending = append(l.pending, buf[:n]...)
		switch {
		case n > 0:
			return nil
		case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
			return broken(err)
		case late:
			return ErrSilent
		}
	}
}

// ReadLine returns the next line that is not blank, without spaces around it.
// No gap in the input may be longer than wait, and the whole may take as long
// again as limit bytes need at 1 kB/s. More than limit bytes are an error.
func (l *Link) ReadLine(ctx context.Context, wait time.Duration, limit int) (string, error) {
	end := time.Now().Add(wait + time.Duration(limit)*time.Millisecond)
	for scanned, blank := 0, 0; ; {
		if i := bytes.IndexByte(l.pending[scanned:], '\n'); i >= 0 {
			line := bytes.TrimSpace(l.pending[:scanned+i])
			blank += scanned + i + 1
			l.pending, scanned = l.pending[scanned+i+1:], 0
			if len(line) > 0 {
				return string(line), nil
			}
			continue
		}
		scanned = len(l.pending)
		if scanned+blank > limit || scanned+blank > 0 && time.Now().After(end) {
			return "", l.unfinished()
		}
		if err := l.fill(ctx, wait); errors.Is(err, ErrSilent) && scanned > 0 {
			return "", l.unfinished()
		} else if err != nil {
			return "", err
		}
	}
}

func (l *Link) unfinished() error {
	err := fmt.Errorf("garbled reply %s, which does not end", Excerpt(string(l.pending)))
	l.pending = nil
	return err
}

// Discard drops input until there has been none for quiet. It gives up when
// input is still coming after patience.
func (l *Link) Discard(ctx context.Context, quiet, patience time.Duration) error {
	for end := time.Now().Add(patience); ; {
		l.pending = l.pending[:0]
		if err := l.fill(ctx, quiet); errors.Is(err, ErrSilent) {
			return nil
		} else if err != nil {
			return err
		}
		if time.Now().After(end) {
			return fmt.Errorf("the port keeps sending data that nobody asked for: %s", Excerpt(string(l.pending)))
		}
	}
}

// Excerpt quotes the start of what an instrument said, safe for a terminal.
func Excerpt(s string) string {
	const most = 72
	if len(s) > most {
		return fmt.Sprintf("%+q...", s[:most])
	}
	return fmt.Sprintf("%+q", s)
}

// Sleep waits for the given number of seconds, or until ctx is done.
func Sleep(ctx context.Context, seconds float64) error {
	timer := time.NewTimer(time.Duration(min(seconds, 1e9) * float64(time.Second)))
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return Stopped(ctx)
	}
}
