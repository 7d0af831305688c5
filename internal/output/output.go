package output

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ionglide/internal/input"
)

// WriteFile replaces the file at path by what write produces, or leaves it as
// it was. The writer is buffered.
func WriteFile(path string, write func(io.Writer) error) error {
	var b Batch
	if err := b.Add(path, write); err != nil {
		return err
	}
	return b.Commit()
}

// Batch writes several files, all or none. The zero value is ready to use.
type Batch struct {
	files   []staged
	folders []string // made by Folder, outermost first
}

type staged struct {
	path   string
	temp   string        // the finished file, waiting for its name
	stream *bytes.Buffer // instead, for a pipe or a device, which cannot be replaced
}

// Check reports whether path could name an output file, so that a command can
// refuse before it starts its work.
func Check(path string) error {
	if path == "" {
		return input.Errorf("", 0, "the name of the output file is empty")
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return input.Errorf(path, 0, "this is a folder; name a file to write")
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return input.Errorf(path, 0, "there is no folder %s to write it in", filepath.Dir(path))
	}
	return nil
}

// Bytes returns a function for WriteFile or Add that writes b.
func Bytes(b []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(b)
		return err
	}
}

// Folder makes a folder and its parents. Unless the batch is committed, those
// that it made are removed again.
func (b *Batch) Folder(dir string) error {
	dir = filepath.Clean(dir)
	info, err := os.Stat(dir)
	switch {
	case err == nil && info.IsDir():
		return nil
	case err == nil:
		return input.Errorf(dir, 0, "this is a file; name a folder to write into")
	case filepath.Dir(dir) != dir:
		if err := b.Folder(filepath.Dir(dir)); err != nil {
			return err
		}
	}
	if err := track(dir, func() error { return os.Mkdir(dir, 0o777) }); err != nil {
		return writeError(dir, err)
	}
	b.folders = append(b.folders, dir)
	return nil
}

// Add writes the contents of one file, which appears at Commit. A file that is
// replaced keeps its permissions, and a symbolic link is written through.
func (b *Batch) Add(path string, write func(io.Writer) error) error {
	if err := Check(path); err != nil {
		return err
	}
	old, err := os.Stat(path)
	if err == nil && !old.Mode().IsRegular() {
		stream := new(bytes.Buffer)
		if err := write(stream); err != nil {
			return err
		}
		b.files = append(b.files, staged{path: path, stream: stream})
		return nil
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	var f *os.File
	temp := tempName(path)
	if err := track(temp, func() (err error) {
		f, err = os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		return err
	}); err != nil {
		return writeError(path, err)
	}
	done := false
	defer func() {
		if !done {
			f.Close()
			(&Batch{files: []staged{{temp: temp}}}).Discard()
		}
	}()
	if old != nil {
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no permissions
	}
	w := bufio.NewWriterSize(f, 64<<10)
	if err := write(w); err != nil && w.Flush() == nil {
		return err // the caller's own error, not the disk's
	}
	for _, step := range []func() error{w.Flush, f.Sync, f.Close} {
		if err := step(); err != nil {
			return writeError(path, err)
		}
	}
	b.files, done = append(b.files, staged{path: path, temp: f.Name()}), true
	return nil
}

// Commit gives every file its name. If one fails, those before it are put back.
func (b *Batch) Commit() error {
	defer b.Discard()
	unfinished.Lock()
	defer unfinished.Unlock()
	var backups []string // of the files already replaced; "" where there was none
	for i, file := range b.files {
		backup := ""
		if file.stream == nil && i < len(b.files)-1 {
			if backup = tempName(file.path); os.Rename(file.path, backup) != nil {
				backup = ""
			}
		}
		backups = append(backups, backup)
		var err error
		if file.stream != nil {
			err = os.WriteFile(file.path, file.stream.Bytes(), 0o666)
		} else {
			err = os.Rename(file.temp, file.path)
		}
		if err != nil {
			for j, backup := range slices.Backward(backups) {
				if backup != "" {
					os.Rename(backup, b.files[j].path)
				} else if j < i && b.files[j].stream == nil {
					os.Remove(b.files[j].path)
				}
			}
			return writeError(file.path, err)
		}
	}
	for _, backup := range backups {
		if backup != "" {
			os.Remove(backup)
		}
	}
	untrack(b.folders...)
	b.folders = nil
	return nil
}

// Discard removes what has been added and not committed. It may be deferred.
func (b *Batch) Discard() {
	unfinished.Lock()
	defer unfinished.Unlock()
	untrack(b.folders...)
	for _, file := range b.files {
		if file.temp != "" {
			os.Remove(file.temp)
			untrack(file.temp)
		}
	}
	for _, dir := range slices.Backward(b.folders) {
		os.Remove(dir)
	}
	*b = Batch{}
}

func tempName(path string) string {
	return filepath.Join(filepath.Dir(path), ".ionglide-"+rand.Text()[:12]+".tmp")
}

// writeError names the user's file, not the temporary one.
func writeError(path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}

// CSVName returns name as a cell of a CSV header, ready to be joined with
// commas: quoted if need be, and behind an apostrophe if a spreadsheet would run
// it as a formula. input.ReadTable undoes both.
func CSVName(name string) string {
	if strings.IndexAny(strings.TrimSpace(name), "=+-@'") == 0 {
		name = "'" + name
	}
	if strings.ContainsAny(name, ",;|\"\t\r\n") {
		return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return name
}
