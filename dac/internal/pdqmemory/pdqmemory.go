// Package pdqmemory gives the sizes of a PDQ's memories and of what they hold,
// which both the model in package dac and the driver need. Sizes are in 16-bit words.
package pdqmemory

const (
	// TableWords is the size of the frame table.
	TableWords = 32
	// CubicWords and ConstantWords are the sizes of a line.
	CubicWords, ConstantWords = 11, 3
	// FetchClocks is the time that a channel takes to fetch a cubic line.
	FetchClocks = 12
)

// Board returns the memory of each channel of a board whose bitstream has the
// given number of channels, from 1 to 3; 0 means 3.
func Board(channels int) []int {
	return [][]int{{8192, 6144, 6144}, {20480}, {10240, 10240}, {8192, 6144, 6144}}[channels]
}

// Lines returns how many cubic lines fit a memory that also holds the frame
// table and the constant line that ends each of the frames.
func Lines(words, frames int) int { return (words - TableWords - frames*ConstantWords) / CubicWords }
