package serialport

import "golang.org/x/sys/unix"

// heldExclusively reports whether another program has put the port in
// exclusive mode, which does not keep root from opening it.
func (c *claim) heldExclusively() bool {
	on, err := unix.IoctlGetUint32(c.fd, unix.TIOCGEXCL)
	return err == nil && on != 0
}

// opened leaves a pseudo-terminal to the advisory lock alone. Exclusive mode
// lasts until the last close, and an emulator keeps its terminal open, so a
// client that was killed would lock it for good.
func (c *claim) opened() {
	var stat unix.Stat_t
	if unix.Fstat(c.fd, &stat) != nil {
		return
	}
	const firstPseudoMajor, lastPseudoMajor = 136, 143
	if major := unix.Major(uint64(stat.Rdev)); major >= firstPseudoMajor && major <= lastPseudoMajor {
		unix.IoctlSetInt(c.fd, unix.TIOCNXCL, 0)
	}
}
