//go:build unix

package serialport

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// claim is a second descriptor of the port, which never blocks. It holds an
// advisory lock, because root passes the library's exclusive mode. It also
// carries the writes: one that blocks in the library cannot be timed out or
// called back, and would deliver its bytes whenever the instrument woke up.
type claim struct{ fd int }

func newClaim(name string) (*claim, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if info.Mode()&fs.ModeCharDevice == 0 {
		return nil, errNotSerial
	}
	fd, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, ErrBusy
	} else if err != nil {
		return nil, err
	}
	c := &claim{fd}
	if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) || c.heldExclusively() {
		unix.Close(fd)
		return nil, ErrBusy
	}
	return c, nil
}

func (c *claim) release() {
	// A child between fork and exec shares the descriptor, and would keep the lock.
	unix.Flock(c.fd, unix.LOCK_UN)
	unix.Close(c.fd)
}

// writeSome writes what the port will take now, or waits a moment for room.
func (p *Port) writeSome(b []byte) (int, error) {
	n, err := unix.Write(p.claim.fd, b)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		fds := []unix.PollFd{{Fd: int32(p.claim.fd), Events: unix.POLLOUT}}
		if _, err := unix.Poll(fds, 10); err != nil || fds[0].Revents&unix.POLLNVAL != 0 {
			time.Sleep(time.Millisecond) // macOS cannot poll every device
		}
		return 0, nil
	}
	return max(n, 0), err
}

// drain watches the output queue, as tcdrain has no timeout.
func (p *Port) drain() error {
	for {
		queued, err := unix.IoctlGetInt(p.claim.fd, unix.TIOCOUTQ)
		switch {
		case err != nil || queued == 0:
			return err
		case p.expired():
			return os.ErrDeadlineExceeded
		}
		time.Sleep(time.Millisecond)
	}
}
