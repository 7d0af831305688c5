package python

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/labdata"
)

func TestPythonPackage(t *testing.T) {
	t.Cleanup(func() { announceSkip(t) })
	python := labdata.Python(t)
	program := filepath.Join(t.TempDir(), "ionglide")
	if runtime.GOOS == "windows" {
		program += ".exe"
	}
	out, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "../cmd/ionglide").CombinedOutput()
	require.NoError(t, err, "%s", out)
	dependOnTree(t)

	// unittest needs nothing installed. pytest runs the same tests.
	cmd := exec.CommandContext(t.Context(), python, "-B", "-m", "unittest", "discover", "-v", "-s", "tests", "-t", ".")
	cmd.Env = append(os.Environ(), "IONGLIDE_PROGRAM="+program, "PYTHONPATH=tools", "OPENBLAS_NUM_THREADS=1")
	out, err = cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Regexp(t, `Ran [1-9]\d* tests`, string(out))
	t.Logf("%s", out)
}

// dependOnTree lists every folder, so that go test, which does not see what
// another process reads, drops a cached result when any file changes.
func dependOnTree(t *testing.T) {
	require.NoError(t, filepath.WalkDir("..", func(path string, entry os.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return filepath.SkipDir
		}
		return err
	}))
}

// announceSkip makes a skip visible in "go test ./...", which hides what a passing package prints.
func announceSkip(t *testing.T) {
	if !t.Skipped() {
		return
	}
	const notice = "The Python tests are skipped: they need Python 3.10 or later with NumPy."
	// go test repeats this phrase on the package's line.
	fmt.Printf("%s\ntesting: warning: no tests to run\n", notice)
	if terminal, err := os.OpenFile("/dev/tty", os.O_WRONLY, 0); err == nil {
		fmt.Fprintln(terminal, notice)
		terminal.Close()
	}
}
