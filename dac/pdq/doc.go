// Package pdq drives and emulates the NIST/M-Labs PDQ, protocol 3: a stack of
// boards behind one USB serial port, whose channels play cubic splines.
//
// A PDQ cannot play arbitrary samples. Each channel plays a sequence of
// [Line] values, and a waveform that it can play exactly carries those lines
// in its notes. [NewWaveform] makes one from lines, and [Fit] from samples.
//
// Codes in this package are signed, as on the wire: -32768 is -10 V and 32767
// is one code short of 10 V. Add 32768 for the code of a [dac.Scale]. Time is
// in steps of the spec's sample period.
//
// The link is write-only. [Dev] therefore knows what it sent and never what
// the stack holds or puts out. It never sends a reset, which would drop every
// output to 0 V. Stacks with protocol 2 gateware (2014 to 2016) misread these
// bytes and must not be connected.
//
// [Emulator] follows the gateware clock by clock. The reference is
// github.com/m-labs/pdq at commit 702c069.
package pdq
