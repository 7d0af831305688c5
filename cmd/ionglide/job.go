package main

import (
	"runtime/debug"

	"github.com/spf13/cobra"

	"ionglide/protocol"
)

const pseudopotentialFlag = "pseudopotential"

func addPseudopotentialFlag(cmd *cobra.Command) {
	cmd.Flags().Bool(pseudopotentialFlag, false, "use the rf's pseudopotential in place of the full field")
}

// readJob reads a job in the model of the rf that the command's flags choose.
func readJob(cmd *cobra.Command, path string) (*protocol.Job, error) {
	// A job's live memory stays under a gigabyte, but the collector would let the heap grow to twice that.
	const softLimit = 800 << 20
	debug.SetMemoryLimit(min(softLimit, debug.SetMemoryLimit(-1)))
	averaged, _ := cmd.Flags().GetBool(pseudopotentialFlag) // false for a command without the flag
	announce(cmd.Context(), "reading %s", path)
	defer announce(cmd.Context(), "")
	job, err := protocol.ReadJob(path)
	if err == nil {
		job.Pseudopotential = averaged
	}
	return job, err
}
