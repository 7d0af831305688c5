package graph

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"reflect"
	"slices"
)

// fingerprint returns a digest of the numbers and text in values, down to the last
// field of the last map. It walks them by reflection, so that no setting added to a
// job can be forgotten. A field named Path is left out, as files may move.
func fingerprint(values ...any) string {
	const digestBytes = 12 // ample against chance
	var d digest
	for _, v := range values {
		d.add(reflect.ValueOf(v), nil)
	}
	sum := sha256.Sum256(d)
	return hex.EncodeToString(sum[:digestBytes])
}

type digest []byte

func (d *digest) word(x uint64) {
	const most = 1 << 20 // bytes, beyond which a field map is folded up as it is read
	if *d = binary.LittleEndian.AppendUint64(*d, x); len(*d) > most {
		sum := sha256.Sum256(*d)
		*d = append((*d)[:0], sum[:]...)
	}
}

// add appends v. within holds the pointers that lead to it, which ends a cycle.
func (d *digest) add(v reflect.Value, within []uintptr) {
	switch kind := v.Kind(); {
	case v.CanFloat():
		d.word(math.Float64bits(v.Float()))
	case v.CanInt():
		d.word(uint64(v.Int()))
	case v.CanUint():
		d.word(v.Uint())
	case kind == reflect.Bool, kind == reflect.String, v.CanComplex():
		*d = fmt.Appendf(*d, "%q", fmt.Sprint(v))
	case kind == reflect.Slice, kind == reflect.Array:
		d.word(uint64(v.Len()))
		for i := range v.Len() {
			d.add(v.Index(i), within)
		}
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if name := v.Type().Field(i).Name; name != "Path" && !v.Field(i).IsZero() {
				*d = append(*d, name...)
				d.add(v.Field(i), within)
			}
		}
	case kind == reflect.Map:
		var entries []string
		for key, value := range v.Seq2() {
			var entry digest
			entry.add(key, within)
			entry.add(value, within)
			entries = append(entries, string(entry))
		}
		slices.Sort(entries)
		*d = fmt.Appendf(*d, "%q", entries)
	case kind == reflect.Interface:
		d.add(v.Elem(), within)
	case kind == reflect.Pointer && !slices.Contains(within, v.Pointer()):
		d.add(v.Elem(), append(within, v.Pointer()))
	}
}
