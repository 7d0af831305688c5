// Package outcome names the parts of a simulated result: its ions, its wells and
// its modes, and the apparatus of its forecast. The terminal, the JSON and the
// report all take their names and sums from here, so that they agree.
package outcome
