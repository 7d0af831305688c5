//go:build unix && !linux

package serialport

// Only Linux tells whether a port is in exclusive mode.
func (c *claim) heldExclusively() bool { return false }

func (c *claim) opened() {}
