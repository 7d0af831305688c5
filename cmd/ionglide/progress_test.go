package main

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
)

func TestProgressInAPipeIsEarlyAndSparse(t *testing.T) {
	t.Setenv("IONGLIDE_PROGRESS", "")
	var log strings.Builder
	start := time.Now()
	m := newMeter(&log, start)
	announce(context.WithValue(t.Context(), meterKey{}, m), "playing %s", "w.csv")
	m.listen("simulating", 0.25)
	for passed := time.Duration(0); passed < time.Minute; passed += progressTick {
		if m.show(start.Add(passed)); passed == time.Second {
			require.Empty(t, log.String())
		} else if passed == 2*time.Second {
			require.Equal(t, "[2 s] playing w.csv; simulating, 25%\n", log.String())
		}
	}
	require.Equal(t, 6, strings.Count(log.String(), "\n"))
}

func TestProgressOnATerminalLeavesNoTrace(t *testing.T) {
	var screen strings.Builder
	m := &meter{out: &screen, columns: 12, start: time.Now()}
	m.show(m.start.Add(3 * time.Second))
	io.WriteString(meteredWriter{&screen, m}, "done\n")
	require.Equal(t, "\r[3 s] worki\r           \rdone\n", screen.String())
}

func TestACommandThatIgnoresCtrlCIsAbandoned(t *testing.T) {
	abandon, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	root, work := newRootCmd(), &cobra.Command{Use: "work", RunE: func(*cobra.Command, []string) error {
		close(abandon)
		<-release
		return nil
	}}
	work.Flags().Bool("json", false, "")
	root.AddCommand(work)
	var stdout, stderr strings.Builder
	require.Equal(t, exitFailed, executeUntil(t.Context(), root, []string{"work", "--json"}, &stdout, &stderr, abandon))
	require.Equal(t, "ionglide: interrupted\n", stderr.String())
	require.Equal(t, "interrupted", oneObject(t, stdout.String())["error_kind"])
}
