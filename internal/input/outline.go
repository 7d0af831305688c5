package input

import (
	"strconv"
	"strings"
)

// keyLines maps the keys of a TOML file, in lower case and written as
// "electrode[3].name", to their lines.
type keyLines map[string]int

// find returns the line of key, or else of the nearest key or table around it.
func (k keyLines) find(key string) int {
	for key = strings.ToLower(key); key != ""; key = key[:max(0, strings.LastIndexAny(key, ".["))] {
		if line, ok := k[key]; ok {
			return line
		}
	}
	return 0
}

// outlineTOML finds the line of each key, which the TOML parser does not tell
// inside arrays of tables. It also returns the first line that nests deeper
// than maxNesting, or 0: the parser recurses without a bound.
func outlineTOML(text string) (lines keyLines, tooDeep int) {
	lines = keyLines{}
	counts := map[string]int{} // entries so far in each array of tables
	var (
		table              string
		line               = 1
		start, depth, dots int // start is where the statement began
		inValue            bool
	)
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\n':
			line++
			if dots = 0; depth == 0 {
				start, inValue = i+1, false
			}
		case '#':
			for i+1 < len(text) && text[i+1] != '\n' {
				i++
			}
		case '"', '\'':
			end := endOfTOMLString(text, i)
			line += strings.Count(text[i:end], "\n")
			i = end - 1
		case '.':
			dots++
		case ',':
			dots = 0
		case '=':
			if !inValue && depth == 0 {
				inValue = true
				lines[joinKey(table, strings.Join(keyParts(text[start:i]), "."))] = line
			}
		case '[', '{':
			depth++
		case ']', '}':
			if depth = max(0, depth-1); depth == 0 && !inValue {
				header := strings.TrimSpace(text[start:i])
				parts := keyParts(strings.Trim(header, "[]"))
				table, inValue = "", true
				for j, part := range parts {
					table = joinKey(table, part)
					if j == len(parts)-1 && strings.HasPrefix(header, "[[") {
						counts[table]++
					}
					if lines[table] == 0 {
						lines[table] = line
					}
					if n := counts[table]; n > 0 {
						table += "[" + strconv.Itoa(n) + "]"
					}
				}
				lines[table] = line
			}
		}
		if depth > maxNesting || dots > maxNesting {
			return lines, line
		}
	}
	return lines, 0
}

// endOfTOMLString returns the index just past the string that opens at i.
func endOfTOMLString(text string, i int) int {
	quote := text[i : i+1]
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(text[i:], triple) {
		quote = triple
	}
	for i += len(quote); i < len(text); i++ {
		switch {
		case text[i] == '\\' && quote[0] == '"':
			i++
		case text[i] == '\n' && len(quote) == 1:
			return i
		case strings.HasPrefix(text[i:], quote):
			for len(quote) == 3 && strings.HasPrefix(text[i+1:], quote) {
				i++ // quotes just inside the closing three
			}
			return i + len(quote)
		}
	}
	return len(text)
}

func keyParts(dotted string) []string {
	parts := strings.SplitN(strings.ToLower(dotted), ".", maxNesting)
	for i, part := range parts {
		parts[i] = excerpt(strings.Trim(part, " \t\"'"))
	}
	return parts
}

func joinKey(table, key string) string {
	if table == "" {
		return key
	}
	return table + "." + key
}
