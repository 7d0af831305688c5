package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
)

var projectRoot = filepath.Join("..", "..")

// A docBlock is a fenced block of a page, with the HTML comment above it.
type docBlock struct{ language, note, text string }

var fence = regexp.MustCompile("(?m)(?:^ *<!-- (.*) -->\n+)?^ *```(\\w*)\n((?s:.*?))^ *```$")

func readPage(t *testing.T, path string) string {
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	return strings.ReplaceAll(string(page), "\r\n", "\n")
}

func docBlocks(t *testing.T, path string) (blocks []docBlock) {
	for _, m := range fence.FindAllStringSubmatch(readPage(t, path), -1) {
		blocks = append(blocks, docBlock{language: m[2], note: m[1], text: m[3]})
	}
	return blocks
}

func docPages(t *testing.T) []string {
	pages, err := filepath.Glob(filepath.Join(projectRoot, "docs", "*.md"))
	require.NoError(t, err)
	return append(pages, filepath.Join(projectRoot, "README.md"))
}

// TestDocsCommands runs the sh blocks of each page from top to bottom, in a
// folder that holds a copy of examples/.
//
// A block may use ionglide, cd, mkdir, cp, cat and "> FILE". A line that ends in
// "# exits N" must exit so. A block under <!-- not run: why --> has only its
// commands and flags checked, and one under <!-- file: NAME --> is saved as NAME.
func TestDocsCommands(t *testing.T) {
	for _, page := range docPages(t) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			shell := docShell{t: t, dir: t.TempDir()}
			require.NoError(t, os.CopyFS(shell.path("examples"), os.DirFS(filepath.Join(projectRoot, "examples"))))
			for _, block := range docBlocks(t, page) {
				if name, ok := strings.CutPrefix(block.note, "file: "); ok {
					require.NoError(t, os.MkdirAll(filepath.Dir(shell.path(name)), 0o777))
					require.NoError(t, os.WriteFile(shell.path(name), []byte(block.text), 0o666))
				} else if block.language == "sh" {
					for line := range strings.Lines(strings.ReplaceAll(block.text, "\\\n", " ")) {
						shell.line(strings.TrimSpace(line), !strings.HasPrefix(block.note, "not run"))
					}
				}
			}
		})
	}
}

type docShell struct {
	t   *testing.T
	dir string
}

func (s *docShell) path(name string) string { return filepath.Join(s.dir, filepath.FromSlash(name)) }

var (
	shellToken = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|[^\s"'])+`)
	exitNote   = regexp.MustCompile(`# exits (\d)`)
)

// words splits a line as a shell would, expanding patterns that are not quoted.
func (s *docShell) words(line string) (words []string) {
	for _, word := range shellToken.FindAllString(strings.Replace(line, "go run ./cmd/ionglide", "ionglide", 1), -1) {
		if word[0] == '#' || word == "&" || word == "|" {
			break
		}
		if matches, _ := filepath.Glob(s.path(word)); strings.Contains(word, "*") && len(matches) > 0 {
			words = append(words, matches...)
		} else {
			words = append(words, strings.NewReplacer(`"`, "", "'", "").Replace(word))
		}
	}
	return words
}

func (s *docShell) line(line string, run bool) {
	t, words, saveAs := s.t, s.words(line), ""
	if i := slices.Index(words, ">"); i >= 0 {
		words, saveAs = words[:i], words[i+1]
	}
	if len(words) == 0 || words[0] == "go" {
		return
	}
	if !run {
		if words[0] == "ionglide" {
			root := newRootCmd()
			addBuiltins(root)
			cmd, args, err := root.Find(words[1:])
			require.NoError(t, err, line)
			require.NoError(t, cmd.ParseFlags(args), line)
			require.NoError(t, cmd.ValidateArgs(cmd.Flags().Args()), line)
		}
		return
	}
	var stdout, stderr bytes.Buffer
	switch last := s.path(words[len(words)-1]); words[0] {
	case "ionglide":
		cmd := exec.Command("ionglide", words[1:]...)
		cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, &stdout, &stderr
		err, want := cmd.Run(), 0
		if m := exitNote.FindStringSubmatch(line); m != nil {
			want, _ = strconv.Atoi(m[1])
		}
		require.Equal(t, want, cmd.ProcessState.ExitCode(), "%s\n%v\n%s", line, err, &stderr)
	case "cd":
		require.DirExists(t, last, line)
		s.dir = last
	case "mkdir":
		require.NoError(t, os.MkdirAll(last, 0o777), line)
	case "cp":
		for _, from := range words[1 : len(words)-1] {
			to := last
			if info, err := os.Stat(to); err == nil && info.IsDir() {
				to = filepath.Join(to, filepath.Base(from))
			}
			require.NoError(t, os.WriteFile(to, []byte(readPage(t, s.path(from))), 0o666), line)
		}
	case "cat":
		for _, name := range words[1:] {
			stdout.WriteString(readPage(t, s.path(name)))
		}
	default:
		t.Fatalf("cannot run %q; mark its block <!-- not run: why -->", line)
	}
	if saveAs != "" {
		require.NoError(t, os.WriteFile(s.path(saveAs), stdout.Bytes(), 0o666), line)
	}
}

func TestHelpExamples(t *testing.T) {
	shell := docShell{t: t, dir: t.TempDir()}
	for commands := []*cobra.Command{newRootCmd()}; len(commands) > 0; {
		cmd := commands[0]
		commands = append(commands[1:], cmd.Commands()...)
		require.True(t, cmd.Example != "" || cmd.HasSubCommands(), "%s has no example", cmd.CommandPath())
		for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "\\\n", " ")) {
			shell.line(strings.TrimSpace(line), false)
		}
	}
}

// TestDocsProgram builds the manual's Go program in a module of its own.
func TestDocsProgram(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("no go command on the PATH")
	}
	root, err := filepath.Abs(projectRoot)
	require.NoError(t, err)
	blocks := docBlocks(t, filepath.Join(root, "docs", "scripting.md"))
	// Taking over the requirements does offline what "go mod tidy" would.
	module := strings.Replace(readPage(t, filepath.Join(root, "go.mod")), "module ionglide", "module lab", 1) +
		"require ionglide v0.0.0\nreplace ionglide => " + strconv.Quote(root) + "\n"
	dir := t.TempDir()
	for name, text := range map[string]string{
		"main.go": blocks[slices.IndexFunc(blocks, func(b docBlock) bool { return b.language == "go" })].text,
		"go.mod":  module, "go.sum": readPage(t, filepath.Join(root, "go.sum")),
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
	}
	cmd := exec.Command("go", "run", ".", filepath.Join(root, "examples", "linear.toml"))
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, "252 samples, 0.000 quanta\n", string(out))
	require.FileExists(t, filepath.Join(dir, "w.csv"))
}
