package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"ionglide": main}) }

// TestScript runs testdata/script/*.txtar. Beyond testscript's own language:
//
//	$EXAMPLES            the examples folder
//	$TESTDATA            this package's testdata folder
//	status N PROGRAM ... runs a program and checks its exit status
//	[shared]             true if $IONGLIDE_SHARED names the folder of other labs' files
func TestScript(t *testing.T) {
	here, err := filepath.Abs(".")
	require.NoError(t, err)
	shared := os.Getenv("IONGLIDE_SHARED")
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", "script"),
		Setup: func(env *testscript.Env) error {
			env.Setenv("EXAMPLES", filepath.Join(here, "..", "..", "examples"))
			env.Setenv("TESTDATA", filepath.Join(here, "testdata"))
			env.Setenv("IONGLIDE_SHARED", shared)
			env.Setenv("IONGLIDE_PROGRESS", "0") // what is printed must not depend on the machine's speed
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "shared" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return shared != "", nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"status": checkStatus},
	})
}

func checkStatus(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: status N PROGRAM ARG...")
	}
	want, err := strconv.Atoi(args[0])
	ts.Check(err)
	got := 0
	err = ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if got != want {
		ts.Fatalf("exit status %d, want %d", got, want)
	}
}
