// Package export writes waveforms for instruments that have no serial link:
// NumPy archives; experiments and tables for ARTIQ's Shuttler and Fastino cards;
// the voltage text of Sandia's traps, which [dac.ReadSandia] reads; and
// IonControl's voltage, shim and shuttling files.
//
// A card has its own clock and resolution, so an export may change the
// waveform. A [File] or a [Bundle] holds what will really be played, for the
// caller to simulate. The npz and Sandia files hold volts at the electrodes. All
// others hold what the converter puts out, before the gain and offset of the
// channel map. A card's channels count from 0, and on through further cards.
//
// The cards' arithmetic and event queue are those of github.com/m-labs/artiq.
// The experiments are tested on a model of them, and have not run on a real card.
package export
