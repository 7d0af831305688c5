package design

import (
	"cmp"
	"fmt"
	"strings"

	"ionglide/internal/mat3"
)

// Terms receives the [[objective]] and [[limit]] tables of a TOML file that
// poses them on a move along a line, as a job file does.
type Terms struct {
	Objectives []objectiveTable `toml:"objective"`
	Limits     []boundsTable    `toml:"limit"`
}

// Read converts the tables, whose quantities are in SI, for a move of this duration.
func (t *Terms) Read(duration float64) ([]Objective, []Limit, error) {
	r := &valueReader{si: true, dim: 1, duration: duration}
	objectives, limits := readObjectives(r, t.Objectives), readLimits(r, t.Limits)
	return objectives, limits, r.err
}

// termTable holds the keys that [[objective]] and [[limit]] share, in problem
// files and in jobs.
type termTable struct {
	Name      string        `toml:"name"`
	Quantity  string        `toml:"quantity"`
	Axis      string        `toml:"axis"`
	Direction []float64     `toml:"direction"`
	Mode      *int          `toml:"mode"`
	Entry     string        `toml:"entry"`
	About     []fileValue   `toml:"about"`
	Window    *[2]fileValue `toml:"window"`
	Relative  bool          `toml:"relative"`
}

type objectiveTable struct {
	termTable
	Weight *float64   `toml:"weight"`
	Scale  *fileValue `toml:"scale"`
}

type boundsTable struct {
	termTable
	Min   *fileValue `toml:"min"`
	Max   *fileValue `toml:"max"`
	Order []string   `toml:"order"`
}

// measure returns the table's measure, and a name for it such as "width x".
func (t *termTable) measure(r *valueReader, key string) (Measure, string) {
	quantity := strings.Replace(strings.ToLower(t.Quantity), "center", "centre", 1)
	m := Measure{Of: Observable(r.choose(key+".quantity", quantity, observableNames[:]...))}
	name := m.Of.String()
	switch {
	case t.Axis != "" && t.Direction != nil:
		r.fail(key+".direction", "give an axis or a direction, not both")
	case t.Axis != "":
		m.Axis[r.axis(key+".axis", t.Axis)] = 1
		name += " " + t.Axis
	case t.Direction != nil:
		m.Axis = r.direction(key+".direction", t.Direction)
		name += fmt.Sprint(" along ", t.Direction)
	}
	if t.Mode != nil {
		if m.Mode = *t.Mode; m.Mode < 1 || m.Mode > r.dim {
			r.fail(key+".mode", "is %d; modes count from 1 to %d", m.Mode, r.dim)
		}
		name += fmt.Sprint(" of mode ", m.Mode)
	}
	if t.Entry != "" {
		m.Entries = r.entry(key+".entry", t.Entry)
		name += " " + t.Entry
	}
	if t.About != nil {
		m.About = r.point(key+".about", t.About)
	}
	return m, cmp.Or(t.Name, name)
}

func (t *termTable) window(r *valueReader, key string) (w Window) {
	if t.Window == nil {
		return w
	}
	if w = (Window{r.time(key+".window", t.Window[0]), r.time(key+".window", t.Window[1])}); w[1] == 0 {
		r.fail(key+".window", "must end after time 0")
	}
	return w
}

// parser returns the reader of the term's values, and their dimension.
func (t *termTable) parser(m Measure) (siParser, string) {
	if t.Relative {
		return nil, ""
	}
	return m.Of.parser()
}

func readObjectives(r *valueReader, tables []objectiveTable) []Objective {
	var objectives []Objective
	firstDimension := ""
	for i, t := range tables {
		key := fmt.Sprintf("objective[%d]", i+1)
		m, name := t.measure(r, key)
		o := Objective{Name: name, Quantity: m, Weight: valueOr(t.Weight, 1), Window: t.window(r, key), Relative: t.Relative}
		if o.Weight <= 0 {
			r.fail(key+".weight", "must be positive")
		}
		parse, dimension := t.parser(m)
		if t.Scale != nil {
			scale := r.read(key+".scale", *t.Scale, parse)
			if o.Weight, dimension = o.Weight/scale, ""; scale <= 0 {
				r.fail(key+".scale", "must be positive")
			}
		}
		if i == 0 {
			firstDimension = dimension
		} else if r.si && dimension != firstDimension {
			r.fail(key, "cannot be added to objective 1, which has other units; give each a scale, or relative = true")
		}
		objectives = append(objectives, o)
	}
	return objectives
}

// readLimits returns a limit for each table, in the same order.
func readLimits(r *valueReader, tables []boundsTable) []Limit {
	var limits []Limit
	for i, t := range tables {
		key := fmt.Sprintf("limit[%d]", i+1)
		if t.Order != nil {
			limits = append(limits, t.order(r, key))
			continue
		}
		m, name := t.measure(r, key)
		l := Limit{Name: name, Quantity: m, Window: t.window(r, key), Relative: t.Relative}
		parse, _ := t.parser(m)
		if t.Min != nil {
			l.Min = new(r.read(key+".min", *t.Min, parse))
		}
		if t.Max != nil {
			l.Max = new(r.read(key+".max", *t.Max, parse))
		}
		limits = append(limits, l)
	}
	return limits
}

// order returns the limit that one entry of M stays at or below another.
func (t *boundsTable) order(r *valueReader, key string) Limit {
	if len(t.Order) != 2 {
		r.fail(key+".order", `want two entries of M, the smaller first, such as ["xx", "yy"]; for more, add a limit for each pair`)
		return Limit{}
	}
	if t.Min != nil || t.Max != nil || t.Axis+t.Entry != "" || t.Direction != nil || t.Mode != nil || t.About != nil || t.Relative ||
		t.Quantity != "" && !strings.EqualFold(t.Quantity, Curvature.String()) {
		r.fail(key+".order", "goes with a name and a window only")
	}
	gap := mat3.AddScaledMat(r.entry(key+".order", t.Order[0]), -1, r.entry(key+".order", t.Order[1]))
	if mat3.AddScaledMat(gap, 1, mat3.Transpose(gap)) == (mat3.Mat{}) {
		r.fail(key+".order", "names the same entry twice")
	}
	return Limit{Name: cmp.Or(t.Name, "curvature "+t.Order[0]+" - "+t.Order[1]), Window: t.window(r, key),
		Quantity: Measure{Of: Curvature, Entries: gap}, Max: new(0.0)}
}
