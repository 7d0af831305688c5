// Package units converts between quantities as people write them and SI
// float64 values.
//
// A quantity is a number and a unit, with or without a space: "3.6 us",
// "3.6µs", "3,6 μs". A number with no unit is an error, and so is a spelling
// that could be out by orders of magnitude, such as "mHz" or "1,000 kHz".
// Prefixes shift the decimal exponent before the number is rounded, so
// "3.6 us", "3600 ns" and "3.6e-6 s" give the same bits.
package units
