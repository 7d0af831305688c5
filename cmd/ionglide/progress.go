package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"ionglide/internal/progress"
)

const (
	firstProgress = 1500 * time.Millisecond // so that nothing is silent for two seconds
	progressTick  = 200 * time.Millisecond
	// In a pipe, the time between lines doubles up to this, so that a log stays short.
	longestSilence = 15 * time.Second
)

// meter shows on standard error what a long command is doing: in one line that
// is rewritten on a terminal, and otherwise in a line now and then. It is safe
// for concurrent use, and a nil meter does nothing.
type meter struct {
	out     io.Writer
	columns int // of the terminal; 0 for a pipe or a file

	mu         sync.Mutex
	start, due time.Time
	pause      time.Duration
	step, task string // what the command says that it does, and what the library last reported
	done       float64
	drawn      int // characters on the terminal's last line
	silent     bool
}

func newMeter(stderr io.Writer, now time.Time) *meter {
	m := &meter{out: stderr, start: now, due: now.Add(firstProgress), pause: 2 * time.Second, silent: os.Getenv("IONGLIDE_PROGRESS") == "0"}
	if isTerminal(stderr) {
		columns, _, _ := term.GetSize(int(stderr.(*os.File).Fd()))
		m.columns = cmp.Or(max(columns, 0), 80)
	}
	return m
}

// isTerminal reports whether a person watches w.
func isTerminal(w io.Writer) bool {
	if shared, ok := w.(meteredWriter); ok {
		w = shared.out
	}
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

type meterKey struct{}

func meterOf(ctx context.Context) *meter {
	m, _ := ctx.Value(meterKey{}).(*meter)
	return m
}

// watch returns a context whose progress the meter shows until stop is called.
func (m *meter) watch(ctx context.Context) (_ context.Context, stop func()) {
	ticker, stopped := time.NewTicker(progressTick), make(chan struct{})
	go func() {
		for {
			select {
			case now := <-ticker.C:
				m.show(now)
			case <-stopped:
				return
			}
		}
	}()
	return progress.With(context.WithValue(ctx, meterKey{}, m), m.listen), func() {
		ticker.Stop()
		close(stopped)
		m.silence()
	}
}

func (m *meter) listen(task string, done float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.task, m.done = task, done
}

// announce names the step that the command is at.
func announce(ctx context.Context, format string, a ...any) {
	if m := meterOf(ctx); m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.step, m.task = fmt.Sprintf(format, a...), ""
	}
}

// silence ends the display, for good.
func (m *meter) silence() {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.erase()
		m.silent = true
	}
}

func (m *meter) show(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.silent || now.Before(m.due) {
		return
	}
	line := fmt.Sprintf("[%.0f s] %s", now.Sub(m.start).Seconds(), cmp.Or(m.step, "working"))
	if m.task != "" {
		line += fmt.Sprintf("; %s, %.0f%%", m.task, 100*m.done)
	}
	if m.columns == 0 {
		fmt.Fprintln(m.out, line)
		m.due, m.pause = now.Add(m.pause), min(2*m.pause, longestSilence)
		return
	}
	text := []rune(line)
	text = text[:min(len(text), m.columns-1)] // a line that wraps cannot be rewritten
	fmt.Fprintf(m.out, "\r%-*s", m.drawn, string(text))
	m.drawn = max(m.drawn, len(text))
}

// erase clears the terminal's last line, without the escape codes that older consoles lack.
func (m *meter) erase() {
	if m.drawn > 0 {
		fmt.Fprint(m.out, "\r"+strings.Repeat(" ", m.drawn)+"\r")
		m.drawn = 0
	}
}

// meteredWriter shares a terminal with a meter, which keeps out of its way.
type meteredWriter struct {
	out   io.Writer
	meter *meter
}

func (w meteredWriter) Write(p []byte) (int, error) {
	m := w.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	m.erase()
	if quiet := time.Now().Add(firstProgress); quiet.After(m.due) {
		m.due = quiet
	}
	return w.out.Write(p)
}
