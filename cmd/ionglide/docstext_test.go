package main

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ionglide/sim"
)

func joinPages(t *testing.T, pages []string) string {
	var text strings.Builder
	for _, page := range pages {
		text.WriteString(readPage(t, page))
	}
	return text.String()
}

// TestDocsLength counts words as wc does. The guide's count includes the README.
func TestDocsLength(t *testing.T) {
	guide, err := filepath.Glob(filepath.Join(projectRoot, "docs", "guide", "*.md"))
	require.NoError(t, err)
	require.ElementsMatch(t, guidePages(), guide)
	assert.Less(t, len(strings.Fields(joinPages(t, append(guide, filepath.Join(projectRoot, "README.md"))))), 4000)
	assert.Less(t, len(strings.Fields(joinPages(t, docPages(t)))), 12000)
}

// TestDocsNameEveryKey looks in the reference for each TOML key that the source declares.
func TestDocsNameEveryKey(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(projectRoot, "docs", "reference", "*.md"))
	require.NoError(t, err)
	named := map[string]bool{}
	for _, code := range regexp.MustCompile("`[^`]+`").FindAllString(fence.ReplaceAllString(joinPages(t, pages), ""), -1) {
		for _, word := range regexp.MustCompile(`\w+`).FindAllString(code, -1) {
			named[word] = true
		}
	}
	for _, source := range sim.Sources() {
		assert.True(t, named[string(source)], "the reference lacks lab.%s", source)
	}
	tag, found := regexp.MustCompile(`toml:"(\w+)`), 0
	for _, folder := range []string{"electrodes", "dac", "protocol", "calibration"} {
		require.NoError(t, filepath.WalkDir(filepath.Join(projectRoot, folder), func(path string, _ fs.DirEntry, err error) error {
			if filepath.Ext(path) == ".go" && !strings.HasSuffix(path, "_test.go") {
				for _, m := range tag.FindAllStringSubmatch(readPage(t, path), -1) {
					assert.True(t, named[m[1]], "the reference lacks the key %s of %s", m[1], path)
					found++
				}
			}
			return err
		}))
	}
	require.NotZero(t, found)
}
