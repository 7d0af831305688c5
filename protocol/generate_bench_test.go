package protocol

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// BenchmarkGenerate is for profiling; the command's BenchmarkProcess times the whole program.
func BenchmarkGenerate(b *testing.B) {
	for _, name := range []string{"linear", "twelve", "steep-filter", "slow-dac", "linear-robust", "corner"} {
		b.Run(name, func(b *testing.B) {
			job := exampleJob(b, name)
			b.ReportAllocs()
			for b.Loop() {
				_, err := Generate(b.Context(), job, Options{})
				require.NoError(b, err)
			}
		})
	}
}
