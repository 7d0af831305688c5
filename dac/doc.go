// Package dac describes what a digital-to-analogue converter plays and how
// it gets there: waveforms, codes, filters and devices.
//
// Quantities are SI. A [Waveform] holds the volts that reach the filters, so
// a channel's gain and offset are already in it. Each row is held until the
// next; the first has been held for ever before, and the last is held for
// ever after. Electrodes are found by name, never by position.
//
// A [Spec] says what a converter can do, and its [Scale] for an electrode
// turns volts into codes and back. Nothing is clipped or wrapped: a value
// that has no code is a [*RangeError].
//
// A [Device] takes a waveform. [Simulated] is the device without hardware.
// The subpackages pdq and qdac2 drive instruments and emulate them, serialport
// opens their connections, and export writes files for the instruments that
// have no serial link.
package dac
