// Package qdac2 drives and emulates the QDevil (Quantum Machines) QDAC-II: 24
// channels of ±10 V, spoken to in SCPI over a USB serial port or TCP.
//
// [Dev] plays a waveform as one DC list for each channel. It does not use the
// faster AWG traces, which cannot be read back and are thought to snap back to
// the DC level when they end. It never resets the instrument, never changes a
// range, filter or slew, and moves no channel outside the map. Commands
// are built from numbers and fixed words alone, so no text from a file
// reaches the instrument.
//
// The protocol is that of the vendor's published drivers. Three things that
// they do not confirm are handled in the open:
//
//   - A list is taken to hold 65536 points. The count is read back.
//   - An output is taken to stay on its list's last point. It is read after
//     every software trigger, and an upload warns of it otherwise.
//   - A list is taken to resolve 20 bits. Every upload warns of it.
//
// Error codes are reported as they come, and only zero has a meaning here.
package qdac2
