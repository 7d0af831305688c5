// Package export writes waveforms for instruments that have no serial link:
// NumPy archives, tables for ARTIQ's Shuttler and Fastino cards, and the voltage
// text of Sandia's traps and IonControl, which [dac.ReadSandia] reads.
//
// A card has its own clock and resolution, so an export may change the
// waveform. A [File] holds what will really be played, for the caller to
// simulate. The npz and Sandia files hold volts at the electrodes. The cards'
// tables hold codes, after the gain and offset of the channel map; channels
// count from 0, and on through further cards.
//
// The cards' arithmetic is that of github.com/m-labs/artiq at commit 3740b92.
package export
