// Package output writes files whole or not at all.
//
// A file is written beside its destination under a temporary name, flushed to
// the disk and then renamed, so a reader never sees half a waveform and a
// failure leaves the old file as it was.
package output
