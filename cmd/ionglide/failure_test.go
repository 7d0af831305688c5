package main

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"ionglide/internal/input"
	"ionglide/protocol"
	"ionglide/sim"
)

// oneObject decodes text, which must hold one JSON object and nothing else.
func oneObject(t *testing.T, text string) (object map[string]any) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &object), text)
	return object
}

func TestAFailureIsOneObject(t *testing.T) {
	for _, c := range []struct {
		work func(*cobra.Command) error
		want map[string]any
	}{
		{
			func(*cobra.Command) error {
				return &protocol.LimitError{Constraint: "filter", Reason: "slow", Advice: "wait"}
			},
			map[string]any{"exit_status": 1.0, "error_kind": "refused", "limit": "filter", "reason": "slow", "advice": "wait"},
		},
		{
			func(*cobra.Command) error { return input.Errorf("a", 3, "bad") },
			map[string]any{"error": "a:3: bad", "exit_status": 2.0, "error_kind": "input", "error_file": "a", "error_line": 3.0},
		},
		{
			func(*cobra.Command) error { return &sim.LostError{Time: 1e-6, Err: io.EOF} },
			map[string]any{"error_kind": "lost", "lost_time_s": 1e-6},
		},
		{
			func(cmd *cobra.Command) error {
				return errors.Join(errors.New("{}"), printJSON(cmd, map[string]int{"nbar": 7}))
			},
			map[string]any{"error": "{}", "error_kind": "failed", "nbar": 7.0},
		},
		{func(*cobra.Command) error { panic("oops") }, map[string]any{"error_kind": "internal"}},
	} {
		root, work := newRootCmd(), &cobra.Command{Use: "work", RunE: func(cmd *cobra.Command, _ []string) error { return c.work(cmd) }}
		work.Flags().Bool("json", false, "")
		root.AddCommand(work)
		var stdout strings.Builder
		status := execute(t.Context(), root, []string{"work", "--json"}, &stdout, io.Discard)
		got := oneObject(t, stdout.String())
		require.Subset(t, got, c.want)
		require.EqualValues(t, status, got["exit_status"])
	}
}

func TestEveryCommandWithTheFlagReportsBadUsageAsJSON(t *testing.T) {
	count := 0
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
		var stdout strings.Builder
		args := append(strings.Fields(cmd.CommandPath())[1:], "--no-such-flag", "--json")
		require.Equal(t, exitBadInput, execute(t.Context(), newRootCmd(), args, &stdout, io.Discard))
		if cmd.Flags().Lookup("json") == nil {
			require.Empty(t, stdout.String(), args)
			return
		}
		count++
		require.Equal(t, "usage", oneObject(t, stdout.String())["error_kind"], args)
	}
	visit(newRootCmd())
	require.Greater(t, count, 10)
}
