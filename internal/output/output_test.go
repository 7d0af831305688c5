package output

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/input"
)

func text(s string) func(io.Writer) error { return Bytes([]byte(s)) }

func contents(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	files := map[string]string{}
	for _, e := range entries {
		b, _ := os.ReadFile(filepath.Join(dir, e.Name()))
		files[e.Name()] = string(b)
	}
	return files
}

func TestFailureLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "w.csv")
	require.NoError(t, WriteFile(path, text("old")))
	failure := errors.New("no")
	require.ErrorIs(t, WriteFile(path, func(w io.Writer) error {
		w.Write(make([]byte, 1<<20))
		return failure
	}), failure)
	require.Panics(t, func() { WriteFile(path, func(io.Writer) error { panic("no") }) })
	require.Equal(t, map[string]string{"w.csv": "old"}, contents(t, dir))
}

func TestBatchIsAllOrNone(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, WriteFile(filepath.Join(dir, "a"), text("old")))
	stage := func() *Batch {
		var b Batch
		for _, name := range []string{"a", "b", "c"} {
			require.NoError(t, b.Add(filepath.Join(dir, name), text("new")))
		}
		return &b
	}
	discarded := stage()
	require.NoError(t, discarded.Folder(filepath.Join(dir, "new", "deeper")))
	require.ErrorIs(t, discarded.Folder(filepath.Join(dir, "a", "deeper")), fs.ErrInvalid)
	discarded.Discard()
	require.Equal(t, map[string]string{"a": "old"}, contents(t, dir))

	b := stage()
	require.NoError(t, os.Remove(b.files[2].temp))
	require.ErrorContains(t, b.Commit(), "cannot write")
	require.Equal(t, map[string]string{"a": "old"}, contents(t, dir))

	require.NoError(t, stage().Commit())
	require.Equal(t, map[string]string{"a": "new", "b": "new", "c": "new"}, contents(t, dir))
}

func TestLinksAndPermissionsSurvive(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix links and permissions")
	}
	dir := t.TempDir()
	target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
	require.NoError(t, os.WriteFile(target, nil, 0o600))
	require.NoError(t, os.Symlink(target, link))
	require.NoError(t, WriteFile(link, text("new")))
	require.Equal(t, "new", contents(t, dir)["target"])
	info, err := os.Stat(target)
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode().Perm())
}

func TestBadPathsAreBadInput(t *testing.T) {
	dir := t.TempDir()
	for _, path := range []string{"", dir, filepath.Join(dir, "missing", "w.csv")} {
		require.ErrorIs(t, WriteFile(path, text("")), fs.ErrInvalid, path)
	}
}

func TestCSVNamesComeBack(t *testing.T) {
	names := []string{"t_s", "=cmd|' /C calc'!A0", "+1", "-X", "@a", "'b", `say "hi"`, "a,b", "a;b", "DC 1", "Ø"}
	var cells []string
	for _, name := range names {
		cell := CSVName(name)
		require.NotRegexp(t, `^"?[-=+@]`, cell)
		cells = append(cells, cell)
	}
	path := filepath.Join(t.TempDir(), "w.csv")
	require.NoError(t, WriteFile(path, text(strings.Join(cells, ",")+"\n0"+strings.Repeat(",1", len(names)-1))))
	table, err := input.ReadTable(path, names...)
	require.NoError(t, err)
	require.Equal(t, names, table.Header)
}

func ExampleCSVName() {
	fmt.Println(CSVName("DC1"), CSVName("=A1"), CSVName("top, left"))
	// Output: DC1 '=A1 "top, left"
}
