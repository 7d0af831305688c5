package units

// These types hold SI values, and are strings with a unit in a TOML file.
type (
	Length    float64
	Time      float64
	Frequency float64
	Voltage   float64
	SlewRate  float64
	Field     float64
	Mass      float64
	Charge    float64
	Angle     float64
)

func unmarshal[T ~float64](dst *T, text []byte, d Dimension) error {
	x, err := Parse(string(text), d)
	if err == nil {
		*dst = T(x)
	}
	return err
}

func marshal[T ~float64](x T, d Dimension) ([]byte, error) { return []byte(Exact(float64(x), d)), nil }

func (x *Length) UnmarshalText(text []byte) error { return unmarshal(x, text, Metre) }
func (x Length) MarshalText() ([]byte, error)     { return marshal(x, Metre) }

func (x *Time) UnmarshalText(text []byte) error { return unmarshal(x, text, Second) }
func (x Time) MarshalText() ([]byte, error)     { return marshal(x, Second) }

func (x *Frequency) UnmarshalText(text []byte) error { return unmarshal(x, text, Hertz) }
func (x Frequency) MarshalText() ([]byte, error)     { return marshal(x, Hertz) }

func (x *Voltage) UnmarshalText(text []byte) error { return unmarshal(x, text, Volt) }
func (x Voltage) MarshalText() ([]byte, error)     { return marshal(x, Volt) }

func (x *SlewRate) UnmarshalText(text []byte) error { return unmarshal(x, text, VoltPerSecond) }
func (x SlewRate) MarshalText() ([]byte, error)     { return marshal(x, VoltPerSecond) }

func (x *Field) UnmarshalText(text []byte) error { return unmarshal(x, text, VoltPerMetre) }
func (x Field) MarshalText() ([]byte, error)     { return marshal(x, VoltPerMetre) }

func (x *Mass) UnmarshalText(text []byte) error { return unmarshal(x, text, Kilogram) }
func (x Mass) MarshalText() ([]byte, error)     { return marshal(x, Kilogram) }

func (x *Charge) UnmarshalText(text []byte) error { return unmarshal(x, text, Coulomb) }
func (x Charge) MarshalText() ([]byte, error)     { return marshal(x, Coulomb) }

func (x *Angle) UnmarshalText(text []byte) error { return unmarshal(x, text, Radian) }
