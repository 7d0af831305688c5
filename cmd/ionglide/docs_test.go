package main

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ionglide/internal/labdata"
)

var projectRoot = filepath.Join("..", "..")

// A docBlock is a fenced block of a page, with the HTML comment above it.
type docBlock struct{ language, note, text string }

var fence = regexp.MustCompile("(?m)(?:^ *<!-- (.*) -->\n+)?^ *```(\\w*)\n((?s:.*?))^ *```$")

func readPage(t testing.TB, path string) string {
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

// guideOrder lists the guide's pages as a reader takes them. Each may use the files of those before.
var guideOrder = []string{"first-move", "own-trap", "calibrate", "lab", "ions", "play", "python"}

func guidePages() (pages []string) {
	for _, name := range guideOrder {
		pages = append(pages, filepath.Join(projectRoot, "docs", "guide", name+".md"))
	}
	return pages
}

func docPages(t *testing.T) []string {
	pages := []string{filepath.Join(projectRoot, "README.md")}
	require.NoError(t, filepath.WalkDir(filepath.Join(projectRoot, "docs"), func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == ".md" {
			pages = append(pages, path)
		}
		return err
	}))
	return pages
}

// TestDocsCommands runs the sh blocks of each page from top to bottom, in a
// folder with the examples that init writes. The guide's pages share one folder.
//
// A block may use ionglide, cd, mkdir, cp, cat and "> FILE". A line that ends in
// "# exits N" must exit so. A comment above a block changes what is done with it:
//
//	<!-- not run: why -->   only its commands and flags are checked
//	<!-- file: NAME -->     it is saved as NAME
//	<!-- table in: NAME --> it takes the place of that table's header in the TOML file NAME
//	<!-- output -->         the last command must have printed it; see showsOutput
func TestDocsCommands(t *testing.T) {
	t.Parallel()
	runs := map[string][]string{"guide": guidePages()}
	for _, page := range docPages(t) {
		if !slices.Contains(runs["guide"], page) {
			runs[filepath.ToSlash(strings.TrimPrefix(page, projectRoot))[1:]] = []string{page}
		}
	}
	for name, pages := range runs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shell := newDocShell(t)
			for _, page := range pages {
				for _, block := range docBlocks(t, page) {
					shell.block(page, block)
				}
			}
		})
	}
}

type docShell struct {
	t       testing.TB
	dir     string
	printed string // by the last command
}

func newDocShell(t testing.TB) *docShell {
	s := &docShell{t: t, dir: t.TempDir()}
	require.NoError(t, writeAllExamples(io.Discard, s.path("examples")))
	return s
}

func (s *docShell) save(name, text string) {
	require.NoError(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o777))
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o666))
}

func (s *docShell) block(page string, b docBlock) {
	switch kind, name, _ := strings.Cut(b.note, ": "); {
	case kind == "file":
		s.save(name, b.text)
	case kind == "table in":
		header, old := "\n"+strings.Fields(b.text)[0]+"\n", readPage(s.t, s.path(name))
		require.Contains(s.t, old, header, page)
		s.save(name, strings.Replace(old, header, "\n"+b.text, 1))
	case kind == "output":
		assert.True(s.t, showsOutput(b.text, s.printed), "%s shows\n%s\nbut the program prints\n%s", page, b.text, s.printed)
	case b.language == "text":
		s.t.Errorf("%s has a text block that nothing checks; mark it <!-- output -->", page)
	case b.language == "sh":
		for line := range strings.Lines(strings.ReplaceAll(b.text, "\\\n", " ")) {
			s.line(strings.TrimSpace(line), kind != "not run")
		}
	}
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
	if s.printed = stdout.String(); saveAs != "" {
		s.save(saveAs, s.printed)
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
	blocks := docBlocks(t, filepath.Join(root, "docs", "reference", "results.md"))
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
}

// TestDocsPython runs the guide's first Python program on the package in the tree.
func TestDocsPython(t *testing.T) {
	t.Parallel()
	python := labdata.Python(t)
	if exec.Command(python, "-c", "import tomllib").Run() != nil {
		t.Skip("ionglide.load needs Python 3.11")
	}
	source, err := filepath.Abs(filepath.Join(projectRoot, "python"))
	require.NoError(t, err)
	program, err := exec.LookPath("ionglide")
	require.NoError(t, err)
	shell := newDocShell(t)
	cmd := exec.Command(python, "-B", "-c", docBlocks(t, filepath.Join(projectRoot, "docs", "guide", "python.md"))[0].text)
	cmd.Dir, cmd.Env = shell.dir, append(os.Environ(), "PYTHONPATH="+source, "IONGLIDE_PROGRAM="+program)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "voltage range")
	require.FileExists(t, shell.path("w.csv"))
}
