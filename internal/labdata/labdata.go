// Package labdata finds other labs' files, which tests may read but the project may not hold.
package labdata

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns the file name within the folder $IONGLIDE_SHARED, and skips the test if that is not set.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("IONGLIDE_SHARED")
	if dir == "" {
		t.Skip("IONGLIDE_SHARED is not set")
	}
	return filepath.Join(dir, filepath.FromSlash(name))
}
