package electrodes

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// electronMass is in u, from CODATA 2018.
const electronMass = 5.48579909065e-4

// Ion is a charged particle.
type Ion struct {
	Name   string  // such as "40Ca+"; may be empty
	Mass   float64 // in kg
	Charge float64 // in C
}

// atoms holds the masses of neutral atoms in u, from the Atomic Mass Evaluation.
var atoms = map[string]float64{
	"9Be":  9.01218307,
	"24Mg": 23.98504170, "25Mg": 24.98583698, "26Mg": 25.98259297,
	"27Al": 26.98153853,
	"40Ca": 39.96259085, "42Ca": 41.95861783, "43Ca": 42.95876644, "44Ca": 43.9554816, "46Ca": 45.953689, "48Ca": 47.9525228,
	"64Zn": 63.9291420, "66Zn": 65.9260338, "67Zn": 66.9271278,
	"84Sr": 83.913419, "86Sr": 85.9092606, "87Sr": 86.9088775, "88Sr": 87.9056125,
	"111Cd": 110.9041829, "112Cd": 111.9027629, "113Cd": 112.9044081, "114Cd": 113.9033651,
	"115In": 114.9038788,
	"133Ba": 132.906007, "134Ba": 133.9045082, "135Ba": 134.9056884, "136Ba": 135.9045757, "137Ba": 136.9058271, "138Ba": 137.9052470,
	"168Yb": 167.93389, "170Yb": 169.934766, "171Yb": 170.936330, "172Yb": 171.936386, "173Yb": 172.938215, "174Yb": 173.938866, "176Yb": 175.942576,
	"175Lu": 174.940775, "176Lu": 175.942690,
	"198Hg": 197.966769, "199Hg": 198.968281, "202Hg": 201.970643,
	"226Ra": 226.025410,
	"229Th": 229.03176, "232Th": 232.038056,
}

var (
	massFirst   = regexp.MustCompile(`^(\d+)[- ]?([A-Za-z]{1,2}) ?(\d?\+|\++|)$`)
	symbolFirst = regexp.MustCompile(`^([A-Za-z]{1,2})[- ]?(\d+)( \d\+| ?\++|)$`)
	byMass      = regexp.MustCompile(`^([\d.,]+(?:[eE]-?\d+)? ?(?:u|amu|Da|kg))(?: +(\S+ ?[eC]))?$`)
	superscript = strings.NewReplacer("⁰", "0", "¹", "1", "²", "2", "³", "3", "⁴", "4", "⁵", "5", "⁶", "6", "⁷", "7", "⁸", "8", "⁹", "9",
		"⁺", "+", "^", "", "\u2013", "-", "\u2011", "-", "\u00a0", " ")
)

// ParseIon returns the ion of a species written as "40Ca+", "Ca40", "Ca-40" or
// "40Ca2+". Without a charge it is singly charged. Its mass is the atom's less
// the missing electrons. Any other ion is given by its mass, as "171.94 u", or
// by its mass and charge, as "171.94 u 2 e".
func ParseIon(species string) (Ion, error) {
	s := strings.TrimSpace(superscript.Replace(species))
	if m := byMass.FindStringSubmatch(s); m != nil {
		return ionOfMass(s, m[1], cmp.Or(m[2], "1 e"))
	}
	var number, symbol, sign string
	if m := massFirst.FindStringSubmatch(s); m != nil {
		number, symbol, sign = m[1], m[2], m[3]
	} else if m := symbolFirst.FindStringSubmatch(s); m != nil {
		symbol, number, sign = m[1], m[2], strings.TrimSpace(m[3])
	} else {
		return Ion{}, input.Errorf("", 0, `%q is not a species; write the mass number and the element, as in "40Ca+"`+otherIons, species)
	}
	symbol = strings.ToUpper(symbol[:1]) + strings.ToLower(symbol[1:])
	mass, ok := atoms[number+symbol]
	if !ok {
		var isotopes, all []string
		for _, atom := range slices.Sorted(maps.Keys(atoms)) {
			all = append(all, atom+"+")
			if strings.TrimLeft(atom, "0123456789") == symbol {
				isotopes = append(isotopes, atom+"+")
			}
		}
		hint := input.Suggest(number+symbol+"+", all)
		if isotopes != nil {
			hint = "; it has " + strings.Join(isotopes, ", ")
		}
		return Ion{}, input.Errorf("", 0, "%q is not in the table of ions%s"+otherIons, species, hint)
	}
	charge := max(1, len(sign))
	if n, err := strconv.Atoi(strings.TrimSuffix(sign, "+")); err == nil {
		charge = n
	}
	if charge == 0 {
		return Ion{}, input.Errorf("", 0, "%q has no charge, so no trap holds it", species)
	}
	name := number + symbol + "+"
	if charge > 1 {
		name = number + symbol + strconv.Itoa(charge) + "+"
	}
	q := float64(charge)
	return Ion{Name: name, Mass: (mass - q*electronMass) * units.Dalton, Charge: q * units.ElementaryCharge}, nil
}

const otherIons = ` (for a molecule or any other ion, write its mass, as "172 u", or "172 u 2 e" with a charge; a job's [ion] also takes mass = "172 u" and charge = "1 e")`

func ionOfMass(name, mass, charge string) (Ion, error) {
	m, errMass := units.Parse(mass, units.Kilogram)
	q, errCharge := units.Parse(charge, units.Coulomb)
	if err := cmp.Or(errMass, errCharge); err != nil {
		return Ion{}, input.Errorf("", 0, "%w", err)
	}
	if !(m > 0) || q == 0 {
		return Ion{}, input.Errorf("", 0, "%q has no mass or no charge, so no trap holds it", name)
	}
	return Ion{Name: name, Mass: m, Charge: q}, nil
}
