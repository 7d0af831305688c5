package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"ionglide/internal/input"
)

// execute runs a command line to its end.
func execute(ctx context.Context, root *cobra.Command, args []string, stdout, stderr io.Writer) int {
	return executeUntil(ctx, root, args, stdout, stderr, nil)
}

func TestExitStatus(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		work    func() error
		status  int
		message string
	}{
		{func() error { return nil }, 0, ""},
		{func() error { return errors.New("the ion is lost") }, 1, "ionglide: the ion is lost\n"},
		{func() error { return fmt.Errorf("trap: %w", input.Errorf("a", 3, "bad")) }, 2, "ionglide: trap: a:3: bad\n"},
		{interrupted.Err, 1, "ionglide: interrupted\n"},
		{func() error { panic("oops") }, 1, "ionglide: internal error: oops\n"},
	} {
		root := newRootCmd()
		root.AddCommand(&cobra.Command{Use: "work", RunE: func(*cobra.Command, []string) error { return c.work() }})
		var stderr strings.Builder
		require.Equal(t, c.status, execute(interrupted, root, []string{"work"}, io.Discard, &stderr))
		require.Equal(t, c.message, strings.SplitAfter(stderr.String(), "\n")[0])
	}
}
