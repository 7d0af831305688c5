// Package filterfit finds the filter between a DAC and an electrode from a
// measured step response. Times are in seconds and cut-offs in Hz. A sigma is
// one standard deviation.
package filterfit
