package main

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// showsOutput reports whether the program printed what the manual shows, and
// perhaps more after it. "..." stands for any words, and figures are compared by showsFigure.
func showsOutput(shown, printed string) bool {
	var match func(shown, printed []string) bool
	match = func(shown, printed []string) bool {
		switch {
		case len(shown) == 0:
			return true
		case shown[0] == "...":
			return match(shown[1:], printed) || len(printed) > 0 && match(shown, printed[1:])
		}
		return len(printed) > 0 && showsWord(shown[0], printed[0]) && match(shown[1:], printed[1:])
	}
	return match(strings.Fields(shown), strings.Fields(printed))
}

var figureInWord = regexp.MustCompile(`^([("\[]*)([<>]?-?\d[\d.]*(?:e[-+]?\d+)?)(\W*)$`)

func showsWord(shown, printed string) bool {
	s, p := figureInWord.FindStringSubmatch(shown), figureInWord.FindStringSubmatch(printed)
	if shown == printed || s == nil || p == nil {
		return shown == printed
	}
	value, err := strconv.ParseFloat(p[2], 64)
	return err == nil && s[1] == p[1] && s[3] == p[3] && showsFigure(s[2], value)
}

// showsFigure reports whether a value is within a bound, as in "<1e-4", or a
// range, as in "1–3", or rounds to a figure. The last digit may be off by one, as
// on another processor; a whole number's trailing zeros are not digits.
func showsFigure(shown string, value float64) bool {
	if low, high, ok := strings.Cut(shown, "–"); ok {
		return showsFigure(">"+low, value) && showsFigure("<"+high, value)
	}
	figure, err := strconv.ParseFloat(strings.TrimLeft(shown, "<>"), 64)
	switch {
	case err != nil:
		return false
	case shown[0] == '<':
		return value < figure
	case shown[0] == '>':
		return value > figure
	}
	digits, exponent, _ := strings.Cut(shown, "e")
	place, _ := strconv.Atoi(exponent)
	if _, decimals, ok := strings.Cut(digits, "."); ok {
		return math.Abs(value-figure) < 1.5*math.Pow10(place-len(decimals))
	}
	// A whole number may be a count, so it only rounds.
	return math.Abs(value-figure) <= 0.5*math.Pow10(place+len(digits)-len(strings.TrimRight(digits, "0")))
}

func TestShowsOutput(t *testing.T) {
	const printed = "At (-69.999, 0) um\n\nExpect 172 quanta, and 2.7e-07 without errors.\n24 channels"
	for shown, want := range map[string]bool{
		printed:                       true,
		"At (-69.998, 0) um":          true,
		"At (-69.990, 0) um":          false,
		"At (69.999, 0) um":           false,
		"Expect 172":                  false,
		"... Expect 170 quanta,":      true,
		"... Expect 180 quanta,":      false,
		"... and <1e-4 without":       true,
		"... and <1e-7 without":       false,
		"... and 2.7e-06 without":     false,
		"... Expect >200":             false,
		"... 23 channels":             false,
		"... 24 electrodes":           false,
		"... channels ... Expect ...": false,
	} {
		assert.Equal(t, want, showsOutput(shown, printed), shown)
	}
}

// A headline is a row of the README's table of quanta.
type headline struct{ example, nominal, expected, designed string }

func headlines(t testing.TB) (rows []headline) {
	row := regexp.MustCompile("(?m)^\\| `([\\w-]+)` \\|[^|]*\\| (\\S+) \\| (\\S+) \\| ([^|]+) \\|$")
	for _, m := range row.FindAllStringSubmatch(readPage(t, filepath.Join(projectRoot, "README.md")), -1) {
		rows = append(rows, headline{m[1], m[2], m[3], m[4]})
	}
	require.NotEmpty(t, rows)
	return rows
}

// quantaOf generates a job, and returns its quanta without errors and in the lab, and that lab.
func (s *docShell) quantaOf(job string) (nominal, expected float64, apparatus map[string]float64) {
	s.line("ionglide generate "+job+" -o w.csv --json", true)
	var result struct {
		Nbar float64
		Lab  struct {
			Nbar      float64
			Apparatus map[string]float64
		}
	}
	require.NoError(s.t, json.Unmarshal([]byte(s.printed), &result))
	return result.Nbar, result.Lab.Nbar, result.Lab.Apparatus
}

func (h headline) check(t *testing.T, nominal, expected float64) {
	assert.True(t, showsFigure(h.nominal, nominal), "%s without errors: %g", h.example, nominal)
	assert.True(t, showsFigure(h.expected, expected), "%s in the apparatus: %g", h.example, expected)
}

// checkDesigned adds the [lab] of lab-linear to the row's example, and raises its own max_quanta, if any, to 1.
func (h headline) checkDesigned(s *docShell) (apparatus map[string]float64) {
	_, lab, _ := strings.Cut(readPage(s.t, s.path("examples/lab-linear.toml")), "\n[lab]\n")
	job := regexp.MustCompile(`(?m)^max_quanta.*\n`).ReplaceAllString(readPage(s.t, s.path("examples/"+h.example+".toml")), "max_quanta = 1\n")
	s.save("examples/designed.toml", fmt.Sprintf("%s\n[lab]\n%s", job, lab))
	_, expected, apparatus := s.quantaOf("examples/designed.toml --force")
	s.t.Logf("%s: %.3g quanta", h.example, expected)
	assert.True(s.t, showsFigure(h.designed, expected), "%s designed for the lab leaves %g", h.example, expected)
	return apparatus
}

// TestDocsHeadline checks the README's table. Of its last column, all but the first row are left to BenchmarkHeadline.
func TestDocsHeadline(t *testing.T) {
	t.Parallel()
	for i, h := range headlines(t) {
		if h.example == "split" {
			continue // see TestCommandsWorkOnTheSplitThatInitWrites
		}
		t.Run(h.example, func(t *testing.T) {
			t.Parallel()
			shell := newDocShell(t)
			nominal, expected, typical := shell.quantaOf("examples/" + h.example + ".toml")
			h.check(t, nominal, expected)
			if i == 0 {
				assert.Equal(t, typical, h.checkDesigned(shell), "the typical apparatus is that of lab-linear")
			}
		})
	}
}

func BenchmarkHeadline(b *testing.B) {
	for _, h := range headlines(b) {
		b.Run(h.example, func(b *testing.B) {
			shell := newDocShell(b)
			for b.Loop() {
				h.checkDesigned(shell)
			}
		})
	}
}
