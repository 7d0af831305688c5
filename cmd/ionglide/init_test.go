package main

import (
	"os"
	"path/filepath"
	"regexp"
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

func TestEveryCommentedOptionIsRead(t *testing.T) {
	for _, name := range []string{"starter", "starter-split"} {
		dir := t.TempDir()
		require.NoError(t, writeExample(dir, name))
		path := filepath.Join(dir, "job.toml")
		text := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(readPage(t, path), "$1")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o666))
		job, err := protocol.ReadJob(path)
		require.NoError(t, err, name)
		require.Len(t, job.Lab.Errors, 8)
		require.InEpsilon(t, 5e-9, job.Lab.NoiseDensity, 1e-12)
	}
}
