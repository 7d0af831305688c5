//go:build unix

package main

import (
	"os"
	"os/signal"
	"syscall"
)

// notifyPulses relays the signal that stands for a trigger pulse, until stop is called.
func notifyPulses(pulses chan<- os.Signal) (stop func()) {
	signal.Ignore(syscall.SIGTTIN) // in the background, waiting for Enter would suspend the program
	signal.Notify(pulses, syscall.SIGUSR1)
	return func() { signal.Stop(pulses) }
}
