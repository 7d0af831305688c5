package importer

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/input"
)

// rename applies Options.Drop and Options.Names, and joins the shapes that then share a name.
func rename(parts []importedPart, opts *Options) ([]importedPart, error) {
	known := partNames(parts)
	resolve := func(flag, key string) (string, error) {
		for _, name := range []string{key, string(ByPart) + key} {
			if slices.Contains(known, name) {
				return name, nil
			}
		}
		return "", input.KeyErrorf("", flag, "%q is none of the groups, which are %s%s", key, someOf(known, 60), input.Suggest(key, known))
	}
	names := make(map[string]string)
	for _, key := range slices.Sorted(maps.Keys(opts.Names)) {
		old, err := resolve("--names", key)
		if err != nil {
			return nil, err
		}
		if names[old] = tidyName(opts.Names[key]); names[old] == "" {
			return nil, input.KeyErrorf("", "--names", "%s is given no name", key)
		}
	}
	for _, key := range opts.Drop {
		old, err := resolve("--drop", key)
		if err != nil {
			return nil, err
		}
		if parts = slices.DeleteFunc(parts, func(p importedPart) bool { return p.name == old }); len(parts) == 0 {
			return nil, input.KeyErrorf("", "--drop", "no electrode is left to import")
		}
	}
	var joined []importedPart
	for _, p := range parts {
		name, renamed := names[p.name]
		if renamed {
			p.name, p.renamed = name, true
		}
		i := slices.IndexFunc(joined, func(q importedPart) bool { return q.name == p.name && (q.renamed || renamed) })
		if i < 0 || !joined[i].join(p) {
			joined = append(joined, p)
		}
	}
	// Order decides the default channels, and that of a model's faces means nothing to whoever named them.
	if slices.ContainsFunc(joined, func(p importedPart) bool { return p.renamed && p.triangles != nil }) {
		slices.SortStableFunc(joined, func(a, b importedPart) int { return compareNames(a.name, b.name) })
	}
	return joined, nil
}

// compareNames puts DC2 before DC10.
func compareNames(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(cmp.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
}

// join adds the shapes of q, and reports whether both have shapes of one sort.
func (p *importedPart) join(q importedPart) bool {
	switch {
	case p.triangles != nil && q.triangles != nil:
		p.triangles = append(p.triangles, q.triangles...)
	case p.polygons != nil && q.polygons != nil:
		p.polygons, _ = electrodes.NewPolygons(append(p.polygons.Rings(), q.polygons.Rings()...)) // each ring has passed before
	default:
		return false
	}
	if p.Part != q.Part {
		p.Part += ", " + q.Part
	}
	return true
}
