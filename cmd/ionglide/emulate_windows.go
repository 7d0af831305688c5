package main

import "os"

// notifyPulses does nothing: Windows has no signal to spare.
func notifyPulses(chan<- os.Signal) (stop func()) { return func() {} }
