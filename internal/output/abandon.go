package output

import (
	"os"
	"slices"
	"sync"
)

// unfinished lists the temporary files and new folders of all open batches, in
// the order of their making. A commit holds its lock throughout.
var unfinished struct {
	sync.Mutex
	paths []string
}

// track makes a file or a folder, and notes it for Abandon.
func track(path string, create func() error) error {
	unfinished.Lock()
	defer unfinished.Unlock()
	err := create()
	if err == nil {
		unfinished.paths = append(unfinished.paths, path)
	}
	return err
}

// untrack forgets paths. The caller holds the lock.
func untrack(paths ...string) {
	unfinished.paths = slices.DeleteFunc(unfinished.paths, func(p string) bool { return slices.Contains(paths, p) })
}

// Abandon is for a program that is about to exit while other goroutines may be
// writing. It waits for a commit in progress, removes what every other batch has
// left on the disk, and blocks all batches for ever.
func Abandon() {
	unfinished.Lock()
	removeUnfinished()
}

func removeUnfinished() {
	for _, path := range slices.Backward(unfinished.paths) {
		os.Remove(path)
	}
	unfinished.paths = nil
}
