package main

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/examples"
	"ionglide/internal/input"
	"ionglide/internal/output"
)

func init() { register("", newInitCmd) }

func newInitCmd() *cobra.Command {
	var example string
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a commented trap and job to start from",
		Long: `Init writes job.toml and trap.toml into DIR, or into the current folder. They run
as they are. It never replaces a file that differs. The examples starter, for one
ion, and starter-split, for two, explain their keys in comments.

The examples are ` + strings.Join(exampleNames(), ", ") + ".",
		Example: `  ionglide init first
  ionglide init --example starter-split pair
  ionglide init --example linear-pdq bench`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := "."
			if len(args) > 0 {
				dir = args[0]
			}
			if err := writeExample(dir, example); err != nil {
				return err
			}
			job := filepath.Join(dir, "job.toml")
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s and %s. Next:\n  ionglide run %s\n", job, filepath.Join(dir, "trap.toml"), shellWord(job))
			return err
		},
	}
	cmd.Flags().StringVar(&example, "example", "starter", "the `NAME` of the example to write")
	cmd.RegisterFlagCompletionFunc("example", cobra.FixedCompletions(exampleNames(), cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func exampleNames() []string {
	files, _ := fs.Glob(examples.Files, "*.toml")
	var names []string
	for _, file := range files {
		if !strings.HasSuffix(file, ".trap.toml") {
			names = append(names, strings.TrimSuffix(file, ".toml"))
		}
	}
	slices.Sort(names)
	return names
}

func writeExample(dir, name string) error {
	if names := exampleNames(); !slices.Contains(names, name) {
		return input.KeyErrorf("", "--example", "%q is not one of %s%s", name, strings.Join(names, ", "), input.Suggest(name, names))
	}
	job, err := examples.Files.ReadFile(name + ".toml")
	if err != nil {
		return err
	}
	trapName := regexp.MustCompile(`(?m)^trap = "(.*?)"`).FindSubmatch(job)[1]
	trap, err := examples.Files.ReadFile(string(trapName))
	if err != nil {
		return err
	}
	var batch output.Batch
	defer batch.Discard()
	if err := batch.Folder(dir); err != nil {
		return err
	}
	for _, file := range []struct {
		name string
		text []byte
	}{{"job.toml", bytes.ReplaceAll(job, trapName, []byte("trap.toml"))}, {"trap.toml", trap}} {
		path := filepath.Join(dir, file.name)
		if old, err := os.ReadFile(path); !os.IsNotExist(err) && !bytes.Equal(old, file.text) {
			return input.Errorf(path, 0, "exists already; name another folder, as in: ionglide init second")
		}
		if err := batch.Add(path, output.Bytes(file.text)); err != nil {
			return err
		}
	}
	return batch.Commit()
}

// shellWord quotes a path that holds a space, for a command to be copied.
func shellWord(path string) string {
	if strings.Contains(path, " ") {
		return `"` + path + `"`
	}
	return path
}
