// Package testheap runs tests that hold little memory and allocate much.
package testheap

import (
	"flag"
	"runtime/debug"
	"testing"
)

// Run runs a package's tests with a roomier heap. By default they would collect
// garbage every few megabytes, which takes a sixth of their time. Benchmarks
// keep the default, as the program does.
func Run(m *testing.M) {
	if flag.Parse(); flag.Lookup("test.bench").Value.String() == "" {
		debug.SetGCPercent(800)
		debug.SetMemoryLimit(400 << 20) // several packages are tested at once
	}
	m.Run()
}
