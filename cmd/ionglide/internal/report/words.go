package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"ionglide/internal/units"
)

var superscripts = strings.NewReplacer("-", "⁻", "0", "⁰", "1", "¹", "2", "²", "3", "³", "4", "⁴", "5", "⁵", "6", "⁶", "7", "⁷", "8", "⁸", "9", "⁹")

// number typesets x to three digits: "0.0123", "4560", "1.2×10⁻⁷".
func number(x float64) string { return rounded(x, 3) }

func rounded(x float64, digits int) string {
	text := strconv.FormatFloat(x, 'e', digits-1, 64)
	mantissa, exponent, _ := strings.Cut(text, "e")
	exp, _ := strconv.Atoi(exponent)
	if exp < -3 || exp > 4 {
		return minus(strings.TrimSuffix(strings.TrimRight(mantissa, "0"), ".")) + "×10" + superscripts.Replace(strconv.Itoa(exp))
	}
	x, _ = strconv.ParseFloat(text, 64)
	return minus(strconv.FormatFloat(x, 'f', -1, 64))
}

func threeDigits(x float64) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64)
	return x
}

func minus(s string) string { return strings.ReplaceAll(s, "-", "−") }

func quantity(x float64, d units.Dimension) string { return minus(units.Typeset(units.Format(x, d))) }

func length(x float64) string { return quantity(x, units.Metre) }

func point(p [3]float64) string { return minus(units.Typeset(units.FormatPoint(p))) }

// direction words a unit vector, turned so that its largest component is positive.
func direction(v [3]float64) string {
	sign := 1.0
	if -min(v[0], v[1], v[2]) > max(v[0], v[1], v[2]) {
		sign = -1
	}
	for i := range v {
		v[i] = math.Round(100*sign*v[i])/100 + 0
	}
	return minus(fmt.Sprintf("%g, %g, %g", v[0], v[1], v[2]))
}
