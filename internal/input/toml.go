package input

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/BurntSushi/toml"
)

// tomlFormat is the newest value of the optional top-level key "format".
const tomlFormat = 1

// DecodeTOML reads a TOML file into the struct dst, whose fields are named by
// `toml` tags. Fields that the file leaves out keep their values.
//
// Keys match in any case. An unknown key, NaN, an infinity, a value of the
// wrong type and a list of the wrong length for an array are errors that name
// the key and its line. Every file may carry "format = 1"; a newer format is
// refused. A field may implement toml.Unmarshaler or encoding.TextUnmarshaler.
func DecodeTOML[T any](path string, dst *T) error {
	text, err := ReadText(path)
	if err != nil {
		return err
	}
	return decodeTOMLText(path, text, reflect.ValueOf(dst).Elem())
}

func decodeTOMLText(path, text string, dst reflect.Value) error {
	// Text pasted from a web page has no-break spaces, which nobody can see.
	text = strings.NewReplacer("\u00a0", " ", "\u202f", " ").Replace(text)
	lines, tooDeep := outlineTOML(text)
	if tooDeep > 0 {
		return Errorf(path, tooDeep, "brackets or dotted keys nest more than %d deep; is this a TOML file?", maxNesting)
	}
	var tree map[string]any
	if _, err := toml.Decode(text, &tree); err != nil {
		return syntaxError(path, text, err)
	}
	bad := checkFormat(tree)
	if bad == nil {
		bad = checkKind(tree, tomlFields(dst.Type()))
	}
	if bad == nil {
		if !slices.ContainsFunc(tomlFields(dst.Type()), func(f tomlField) bool { return f.name == "format" }) {
			delete(tree, "format")
		}
		bad = (&tomlDecoder{root: dst.Type()}).assign(dst, tree)
	}
	if bad == nil {
		return nil
	}
	bad.Key = strings.TrimPrefix(bad.Key, ".")
	bad.File, bad.Line = path, lines.find(bad.Key)
	return bad
}

func checkFormat(tree map[string]any) *Error {
	switch format, isInt := tree["format"].(int64); {
	case isInt && format > tomlFormat:
		return badValue("this file has format %d, and this version of ionglide reads up to %d; update ionglide", format, tomlFormat).under("format")
	case tree["format"] != nil && format < 1:
		return badValue("want the whole number %d, found %s", tomlFormat, describe(tree["format"])).under("format")
	}
	return nil
}

// checkKind catches a trap given for a job, or the other way round.
func checkKind(tree map[string]any, fields []tomlField) *Error {
	var names []string
	for _, f := range fields {
		names = append(names, f.name)
	}
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(tree)), func(key string) bool { return key == "format" })
	if len(keys) < 2 || slices.ContainsFunc(keys, func(key string) bool { return slices.Contains(names, strings.ToLower(key)) }) {
		return nil
	}
	return badValue("has the keys %s, where a file with %s is wanted; is it the right file?", excerpt(strings.Join(keys, ", ")), strings.Join(names, ", "))
}

// syntaxHints explain the slips that the parser's own message leaves obscure.
var syntaxHints = [][2]string{
	{`^[^#]*[^\x00-\x7f]\\[^\x00-\x7f]`, `if this is East Asian text, save the file as UTF-8`},
	{`^[^#]*[“”„‘’]`, `use straight quotes ("), not curly ones`},
	{`^[^#]*=\s*"[^"]*\\`, `write a path with / or in single quotes`},
	{`^[^"'#]*=[\s\[]*[-+]?[\d.]+\s*[a-df-zA-DF-Zµμ]`, `a quantity goes in quotes, such as "3.6 us"`},
	{`^[^"'#]*=\s*[-+]?\d+,\d`, `a number takes a decimal point, not a comma`},
	{`^[^"'#]*=\s*[-+]?\.\d`, `a number needs a digit before its point, such as 0.5`},
	{`^[^"'#]*=\s*(True|False|TRUE|FALSE)`, `write true or false in lower case`},
	{`^[^"'#]*=\s*\(`, `a list goes in square brackets`},
	{`^[^"'#]*=\s*\pL`, `text goes in quotes`},
	{`^[^=#]*,[^=#]*,`, `is this a table, given where a TOML file belongs?`},
}

func syntaxError(path, text string, err error) error {
	parse, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return &Error{File: path, Err: err}
	}
	line, hint := parse.Position.Line, ""
	if lines := strings.Split(text, "\n"); line >= 1 && line <= len(lines) {
		for _, h := range syntaxHints {
			if regexp.MustCompile(h[0]).MatchString(lines[line-1]) {
				hint = "; " + h[1]
				break
			}
		}
	}
	return &Error{File: path, Line: line, Key: parse.LastKey, Err: errors.New(parse.Message + hint)}
}

func badValue(format string, a ...any) *Error { return &Error{Err: fmt.Errorf(format, a...)} }

// under puts the error's key inside the table key or list index given.
func (e *Error) under(key string) *Error {
	if !strings.HasPrefix(key, "[") {
		key = "." + key
	}
	e.Key = key + e.Key
	return e
}

// describe names a parsed TOML value for a message.
func describe(v any) string {
	switch v := v.(type) {
	case string:
		return fmt.Sprintf("the text %q", excerpt(v))
	case int64, float64:
		return fmt.Sprintf("the number %v", v)
	case bool:
		return strconv.FormatBool(v)
	case []any:
		return "a list"
	case []map[string]any:
		return "a list of [[tables]]"
	case map[string]any:
		return "a table"
	}
	return "a date"
}

type tomlField struct {
	name  string
	index []int
	typ   reflect.Type
}

func tomlFields(t reflect.Type) []tomlField {
	if t.Kind() != reflect.Struct {
		return nil
	}
	var fields []tomlField
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("toml"), ",")
		if !f.IsExported() || f.Anonymous || name == "-" {
			continue
		}
		if name == "" {
			name = strings.ToLower(f.Name)
		}
		fields = append(fields, tomlField{name, f.Index, f.Type})
	}
	return fields
}

// tomlDecoder stores a parsed tree in Go values. The library's own decoder
// lets NaN and unknown keys pass, and rounds numbers given for text.
type tomlDecoder struct{ root reflect.Type }

func (d *tomlDecoder) assign(dst reflect.Value, v any) *Error {
	if x, ok := v.(float64); ok && (math.IsNaN(x) || math.IsInf(x, 0)) {
		return badValue("%v is not a finite number", x)
	}
	if dst.Kind() == reflect.Pointer {
		if dst.IsNil() {
			dst.Set(reflect.New(dst.Type().Elem()))
		}
		return d.assign(dst.Elem(), v)
	}
	var err error
	switch u := dst.Addr().Interface().(type) {
	case toml.Unmarshaler:
		err = u.UnmarshalTOML(v)
	case encoding.TextUnmarshaler:
		switch v.(type) {
		case string, int64, float64:
			err = u.UnmarshalText(fmt.Append(nil, v))
		default:
			err = fmt.Errorf("want text in quotes, found %s", describe(v))
		}
	default:
		return d.assignKind(dst, v)
	}
	if err != nil {
		return &Error{Err: err}
	}
	return nil
}

func (d *tomlDecoder) assignKind(dst reflect.Value, v any) *Error {
	number, isNumber := v.(float64)
	whole, isWhole := v.(int64)
	if isWhole {
		number, isNumber = float64(whole), true
	} else if isNumber && number == math.Trunc(number) && math.Abs(number) < 1<<53 {
		whole, isWhole = int64(number), true
	}
	want := ""
	switch kind := dst.Kind(); {
	case kind == reflect.Interface:
		dst.Set(reflect.ValueOf(v))
	case kind == reflect.String:
		s, ok := v.(string)
		if dst.SetString(strings.TrimSpace(s)); !ok {
			want = "text in quotes"
		}
	case kind == reflect.Bool:
		b, ok := v.(bool)
		if dst.SetBool(b); !ok {
			want = "true or false"
		}
	case dst.CanFloat():
		if dst.SetFloat(number); !isNumber {
			want = "a plain number"
		}
	case dst.CanInt():
		if dst.SetInt(whole); !isWhole || dst.OverflowInt(whole) {
			want = "a whole number"
		}
	case dst.CanUint():
		if dst.SetUint(uint64(whole)); !isWhole || whole < 0 || dst.OverflowUint(uint64(whole)) {
			want = "a whole number from 0"
		}
	case kind == reflect.Slice || kind == reflect.Array:
		return d.assignList(dst, v)
	default:
		table, ok := v.(map[string]any)
		if ok {
			return d.assignTable(dst, table)
		}
		want = "a table"
	}
	if want != "" {
		return badValue("want %s, found %s", want, describe(v))
	}
	return nil
}

func (d *tomlDecoder) assignList(dst reflect.Value, v any) *Error {
	list := reflect.ValueOf(v)
	switch {
	case list.Kind() == reflect.Map:
		return badValue("want a list, found a table; a list of tables is written with [[double brackets]]")
	case list.Kind() != reflect.Slice:
		return badValue("want a list in square brackets, found %s", describe(v))
	case dst.Kind() == reflect.Slice:
		dst.Set(reflect.MakeSlice(dst.Type(), list.Len(), list.Len()))
	case dst.Len() != list.Len():
		return badValue("want a list of %d, found a list of %d", dst.Len(), list.Len())
	}
	for i := range list.Len() {
		if bad := d.assign(dst.Index(i), list.Index(i).Interface()); bad != nil {
			return bad.under("[" + strconv.Itoa(i+1) + "]")
		}
	}
	return nil
}

func (d *tomlDecoder) assignTable(dst reflect.Value, table map[string]any) *Error {
	keys := slices.Sorted(maps.Keys(table))
	if dst.Kind() == reflect.Map {
		dst.Set(reflect.MakeMap(dst.Type()))
		for _, key := range keys {
			value := reflect.New(dst.Type().Elem()).Elem()
			if bad := d.assign(value, table[key]); bad != nil {
				return bad.under(key)
			}
			dst.SetMapIndex(reflect.ValueOf(key).Convert(dst.Type().Key()), value)
		}
		return nil
	}
	fields := tomlFields(dst.Type())
	given := make([]string, len(fields))
	for _, key := range keys {
		i := slices.IndexFunc(fields, func(f tomlField) bool { return f.name == key })
		if i < 0 {
			i = slices.IndexFunc(fields, func(f tomlField) bool { return strings.EqualFold(f.name, key) })
		}
		switch {
		case i < 0:
			return badValue("unknown key%s", d.advise(key, fields)).under(excerpt(key))
		case given[i] != "":
			return badValue("given twice, also as %q", given[i]).under(key)
		}
		given[i] = key
		if bad := d.assign(dst.FieldByIndex(fields[i].index), table[key]); bad != nil {
			return bad.under(key)
		}
	}
	return nil
}

// advise says what an unknown key may have been meant for.
func (d *tomlDecoder) advise(key string, here []tomlField) string {
	var names []string
	for _, f := range here {
		names = append(names, f.name)
	}
	if suggestion := Suggest(key, names); suggestion != "" {
		return suggestion
	}
	for _, top := range tomlFields(d.root) {
		if top.name == key {
			return "; it belongs at the top of the file, above every [table]"
		}
		t, header := top.typ, "["+top.name+"]"
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
			if t.Kind() == reflect.Slice {
				header = "[" + header + "]"
			}
			t = t.Elem()
		}
		if slices.ContainsFunc(tomlFields(t), func(f tomlField) bool { return f.name == key }) {
			return "; it belongs under " + header
		}
	}
	return "; the keys here are " + strings.Join(names, ", ")
}
