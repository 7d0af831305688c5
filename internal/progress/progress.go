// Package progress lets long computations say how far they are, to whoever
// listens through their context.
package progress

import "context"

type key struct{}

// Listener hears that the fraction done, from 0 to 1, of a task is complete.
// It may be called from several goroutines at once, and must be quick.
type Listener func(task string, done float64)

// With returns a context whose reports go to listen.
func With(ctx context.Context, listen Listener) context.Context {
	return context.WithValue(ctx, key{}, listen)
}

// Report tells the context's listener, if it has one.
func Report(ctx context.Context, task string, done float64) {
	if listen, ok := ctx.Value(key{}).(Listener); ok {
		listen(task, done)
	}
}

// Within returns a context that reports every task under another name.
func Within(ctx context.Context, task string) context.Context {
	return With(ctx, func(_ string, done float64) { Report(ctx, task, done) })
}
