package output

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAbandoningKeepsOnlyWhatWasCommitted(t *testing.T) {
	dir := t.TempDir()
	var done, open Batch
	require.NoError(t, done.Folder(filepath.Join(dir, "empty")))
	require.NoError(t, done.Add(filepath.Join(dir, "kept"), Bytes(nil)))
	require.NoError(t, done.Commit())
	require.NoError(t, open.Folder(filepath.Join(dir, "new", "deep")))
	require.NoError(t, open.Add(filepath.Join(dir, "new", "deep", "a"), Bytes(nil)))
	require.NoError(t, open.Add(filepath.Join(dir, "b"), Bytes(nil)))
	removeUnfinished()
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, left, 2)
	require.Equal(t, []string{"empty", "kept"}, []string{left[0].Name(), left[1].Name()})
}
