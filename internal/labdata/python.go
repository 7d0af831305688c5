package labdata

import (
	"os/exec"
	"sync"
	"testing"
)

var python = sync.OnceValue(func() string {
	for _, name := range []string{"python3", "/usr/bin/python3", "python"} {
		if exec.Command(name, "-c", "import sys, numpy; sys.exit(sys.version_info < (3, 10))").Run() == nil {
			return name
		}
	}
	return ""
})

// Python returns the name of a Python that has NumPy. It skips the test if there is none.
func Python(t testing.TB) string {
	t.Helper()
	if python() == "" {
		t.Skip("this test needs Python 3.10 or later with NumPy, and there is none")
	}
	return python()
}
