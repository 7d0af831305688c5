//go:build unix

package serialport

import (
	"fmt"
	"os"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// NewTerminal makes a raw pseudo-terminal. Windows has none, and there the
// error matches errors.ErrUnsupported.
func NewTerminal() (*Terminal, error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("cannot make a pseudo-terminal: %w", err)
	}
	defer blocking.Close()
	// Deadlines need a file that was non-blocking when Go first saw it.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		slave.Close()
		return nil, fmt.Errorf("cannot make a pseudo-terminal: %w", err)
	}
	err = unix.SetNonblock(fd, true)
	t := &Terminal{master: os.NewFile(uintptr(fd), blocking.Name()), slave: slave}
	if err == nil {
		_, err = term.MakeRaw(int(slave.Fd()))
	}
	if err != nil {
		t.Close()
		return nil, fmt.Errorf("cannot set up a pseudo-terminal: %w", err)
	}
	return t, nil
}
