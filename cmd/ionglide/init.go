package main

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"maps"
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
	var all bool
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a commented trap and job to start from",
		Long: `Init writes job.toml and trap.toml into DIR, or into the current folder. They run
as they are. It never replaces a file that differs. The examples starter, for one
ion, and starter-split, for two, explain their keys in comments. With --all it
writes every example instead, and the data that the manual uses.

The examples are ` + strings.Join(exampleNames(), ", ") + ".",
		Example: `  ionglide init first
  ionglide init --example starter-split pair
  ionglide init --example linear-pdq bench
  ionglide init --all examples`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := "."
			if len(args) > 0 {
				dir = args[0]
			}
			if all {
				return writeAllExamples(cmd.OutOrStdout(), dir)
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
	cmd.Flags().BoolVar(&all, "all", false, "write every example under its own name")
	cmd.MarkFlagsMutuallyExclusive("all", "example")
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
	return writeNew(dir, map[string][]byte{"job.toml": bytes.ReplaceAll(job, trapName, []byte("trap.toml")), "trap.toml": trap})
}

func writeAllExamples(out io.Writer, dir string) error {
	files := make(map[string][]byte)
	err := fs.WalkDir(examples.Files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = examples.Files.ReadFile(name)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := writeNew(dir, files); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "Wrote %d files into %s. Next:\n  ionglide run %s\n", len(files), dir, shellWord(filepath.Join(dir, "linear.toml")))
	return err
}

// writeNew writes files into dir, by their paths from it; or none, if one would replace a file that differs.
func writeNew(dir string, files map[string][]byte) error {
	var batch output.Batch
	defer batch.Discard()
	if err := batch.Folder(dir); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		path := filepath.Join(dir, name)
		if old, err := os.ReadFile(path); !os.IsNotExist(err) && !bytes.Equal(old, files[name]) {
			return input.Errorf(path, 0, "exists already; name another folder, as in: ionglide init second")
		}
		if err := batch.Folder(filepath.Dir(path)); err != nil {
			return err
		}
		if err := batch.Add(path, output.Bytes(files[name])); err != nil {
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
