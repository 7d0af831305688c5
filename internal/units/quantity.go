package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// dashes folds the minus signs that word processors and papers supply.
var dashes = strings.NewReplacer("\u2212", "-", "\u2013", "-", "\u2011", "-")

// splitQuantity cuts s after its leading number, which is empty if there is none.
func splitQuantity(s string) (number, rest string) {
	s = dashes.Replace(strings.TrimSpace(s))
	skip := func(i int, set string) int { return len(s) - len(strings.TrimLeft(s[i:], set)) }
	end := skip(skip(0, "+-"), "0123456789.,")
	if !strings.ContainsAny(s[:end], "0123456789") {
		return "", s
	}
	if end < len(s) && (s[end] == 'e' || s[end] == 'E') {
		if digits := skip(end+1, "+-"); skip(digits, "0123456789") > digits {
			end = skip(digits, "0123456789")
		}
	}
	return s[:end], strings.TrimSpace(s[end:])
}

// Grouped reports whether the one point or comma in a number could be a
// thousands separator: true for "1,234", false for "0,234" and "1,23".
func Grouped(number string) bool {
	if len(number) > 0 && (number[0] == '-' || number[0] == '+') {
		number = number[1:]
	}
	mark := len(number) - 4
	if mark < 1 || mark > 3 || number[0] == '0' || (number[mark] != ',' && number[mark] != '.') {
		return false
	}
	for i := range len(number) {
		if i != mark && (number[i] < '0' || number[i] > '9') {
			return false
		}
	}
	return true
}

// likelyUnit is the unit to suggest for a bare number. Nobody types "4e-06 us" or
// "1000000 MHz", so a number that is far from 1 was probably meant in SI.
func likelyUnit(number string, d Dimension) string {
	x, _ := strconv.ParseFloat(number, 64)
	if x = math.Abs(x); x != 0 && (x < 1e-3 || x >= 1e4) {
		return dimensions[d].si
	}
	return dimensions[d].example
}

// Parse returns the SI value of a quantity such as "3.6 us".
func Parse(s string, d Dimension) (float64, error) {
	number, symbol := splitQuantity(s)
	switch {
	case number == "":
		return 0, fmt.Errorf("%q is not a %s; write a number and its unit, such as \"1.5 %s\"", s, d, dimensions[d].example)
	case symbol == "":
		return 0, fmt.Errorf("%s has no unit; write the %s with one, such as \"%s %s\"", number, d, number, likelyUnit(number, d))
	case strings.Contains(number, ",") && Grouped(number):
		return 0, fmt.Errorf("%q is %w: write %s or %s", s, ErrAmbiguous, strings.Replace(number, ",", ".", 1), strings.Replace(number, ",", "", 1))
	}
	u, err := lookup(symbol, d, false)
	if err != nil {
		return 0, err
	}
	mantissa, exponent, found := strings.Cut(strings.ToLower(strings.Replace(number, ",", ".", 1)), "e")
	if !found {
		exponent = "0"
	}
	exp, expErr := strconv.ParseInt(exponent, 10, 16)
	x, err := strconv.ParseFloat(mantissa+"e"+strconv.Itoa(int(exp)+u.exp), 64)
	if x *= u.scale; expErr != nil || err != nil || (x == 0 && strings.ContainsAny(mantissa, "123456789")) {
		return 0, fmt.Errorf("%q in %q is not a number that can be used", number, s)
	}
	return x, nil
}

// Display returns the unit in which people would give x, and its SI value.
func Display(x float64, d Dimension) (symbol string, factor float64) {
	u := displayUnit(x, d)
	return u.symbol, u.factor()
}

func displayUnit(x float64, d Dimension) unit {
	shown := dimensions[d].shown
	best := shown[0]
	for _, u := range shown {
		if x == 0 && u.symbol == dimensions[d].example || math.Abs(x) >= 0.99995*u.factor() {
			best = u
		}
	}
	return best
}

// Format writes x for people, to four significant digits: "3.6 us".
func Format(x float64, d Dimension) string {
	u := displayUnit(x, d)
	return strconv.FormatFloat(x/u.factor()+0, 'g', 4, 64) + " " + u.symbol
}

// Typeset puts the micro sign and superscripts into the unit that ends s, for
// pages and figures. Terminals and files keep to ASCII.
func Typeset(s string) string {
	i := strings.LastIndexByte(s, ' ') + 1
	return s[:i] + strings.NewReplacer("um", "µm", "us", "µs", "uV", "µV", "uN", "µN", "^2", "²").Replace(s[i:])
}

// Exact writes a finite x for files: Parse returns the same bits.
func Exact(x float64, d Dimension) string {
	u := displayUnit(x, d)
	if u.scale != 1 {
		short := strconv.FormatFloat(x/u.scale, 'g', 14, 64) + " " + u.symbol
		if back, err := Parse(short, d); err == nil && back == x {
			return short
		}
		u = unit{dimensions[d].si, 0, 1}
	}
	// Moving the decimal point of the shortest digits keeps them exact.
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(math.Abs(x), 'e', -1, 64), "e")
	exp, _ := strconv.Atoi(exponent)
	digits, point := strings.Replace(mantissa, ".", "", 1), exp-u.exp+1
	var number string
	switch {
	case x == 0:
		number = "0"
	case point < -3 || point > 7:
		number = mantissa + "e" + strconv.Itoa(point-1)
	case point <= 0:
		number = "0." + strings.Repeat("0", -point) + digits
	case point >= len(digits):
		number = digits + strings.Repeat("0", point-len(digits))
	default:
		number = digits[:point] + "." + digits[point:]
	}
	if x < 0 {
		number = "-" + number
	}
	return number + " " + u.symbol
}
