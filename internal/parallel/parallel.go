// Package parallel spreads independent work over the machine's cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Each calls f(0) to f(n-1), several at a time, and returns the error of the
// lowest index that failed, so the outcome does not depend on scheduling.
// A panic in f is raised again on the caller's goroutine.
func Each(n int, f func(i int) error) error {
	errs := make([]error, n)
	var (
		next     atomic.Int64
		wg       sync.WaitGroup
		panicked atomic.Pointer[func()]
	)
	work := func() {
		defer func() {
			if r := recover(); r != nil {
				again := func() { panic(r) }
				panicked.Store(&again)
			}
		}()
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			errs[i] = f(i)
		}
	}
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
	if again := panicked.Load(); again != nil {
		(*again)()
	}
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// Both calls f and g as Each does.
func Both(f, g func() error) error {
	return Each(2, func(i int) error { return [...]func() error{f, g}[i]() })
}

// Blocks calls f on consecutive ranges of at most size indices that cover
// [0, n), as Each does. The ranges do not depend on the number of cores.
func Blocks(n, size int, f func(lo, hi int) error) error {
	return Each((n+size-1)/size, func(i int) error { return f(i*size, min(n, (i+1)*size)) })
}
