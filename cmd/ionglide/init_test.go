package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/protocol"
)

func TestEveryExampleIsAJob(t *testing.T) {
	require.Contains(t, exampleNames(), "starter")
	for _, name := range exampleNames() {
		dir := t.TempDir()
		require.NoError(t, writeExample(dir, name))
		_, err := protocol.ReadJob(filepath.Join(dir, "job.toml"))
		require.NoError(t, err, name)
	}
}
