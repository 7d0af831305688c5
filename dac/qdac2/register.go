package qdac2

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// register is a setting that the emulator stores and reads back.
type register struct {
	initial string
	parse   func(text string) (string, error) // returns the form in which it is stored
}

// registers holds the values of settings that differ from their initial ones.
type registers map[string]string

func (r registers) word(path string) string {
	if value, ok := r[path]; ok {
		return value
	}
	return registerTable[path].initial
}

func (r registers) number(path string) float64 {
	x, _ := strconv.ParseFloat(r.word(path), 64) // parse has vetted it
	return x
}

// access reads or sets the register that a command names.
func (r registers) access(c command) (reply string, err error) {
	reg, ok := registerTable[c.path]
	if !ok {
		return "", errUndefinedHeader
	}
	if c.query {
		return strings.ToUpper(r.word(c.path)), nil
	}
	value, err := c.argument()
	if err == nil {
		value, err = reg.parse(value)
	}
	if err == nil {
		r[c.path] = value
	}
	return "", err
}

// registerTable lists every plain setting by its path. Initial values that no
// source gives are those that leave a waveform undistorted.
var registerTable = func() map[string]register {
	const longestDwell, longestDelay, mostRepeats = 36000, 3600, 1<<24 - 1
	internal := numbered("int", internalTriggers)
	external := numbered("ext", 4)
	table := map[string]register{
		"sour:rang":      wordRegister("high", "low"),
		"sour:filt":      wordRegister("high", "med", "dc"),
		"sens:rang":      wordRegister("high", "low"),
		"sour:volt:mode": wordRegister("fix", "list", "swe"),
		"sour:volt:slew": slewRegister,
		"sour:list:dwel": numberRegister(1e-3, leastDwell*1e-6, longestDwell),
		"sour:list:tmod": wordRegister("auto", "step"),
		"sour:list:dir":  wordRegister("up", "down"),
		"sour:awg:scal":  numberRegister(1, -10, 10),
		"sour:awg:offs":  numberRegister(0, -10, 10),
		"sour:awg:slew":  slewRegister,
		"sour:list:coun": countRegister(0, mostRepeats),
		"sour:awg:coun":  countRegister(1, mostRepeats),
		"outp:trig:sour": wordRegister(slices.Concat([]string{"hold", "bus"}, internal, external)...),
		"outp:trig:widt": numberRegister(1e-4, 0, longestDelay),
		"outp:trig:pol":  wordRegister("norm", "inv"),
		"outp:trig:del":  numberRegister(0, 0, longestDelay),
		"syst:cloc:send": switchRegister,
		"syst:cloc:sour": wordRegister("int", "ext"),
	}
	for _, generator := range generators {
		table["sour:"+generator+":trig:sour"] = wordRegister(slices.Concat([]string{"imm", "bus", "hold"}, internal, external)...)
	}
	for generator, markers := range map[string]string{"dc": "star end pst pend sst send", "awg": "star end pst pend"} {
		prefix := "sour:" + generator
		table[prefix+":del"] = numberRegister(0, 0, longestDelay)
		table[prefix+":init:cont"] = switchRegister
		for _, marker := range strings.Fields(markers) {
			table[prefix+":mark:"+marker] = wordRegister(append([]string{"0"}, numbered("", len(internal))...)...)
		}
	}
	return table
}()

func numbered(stem string, count int) []string {
	words := make([]string, count)
	for i := range words {
		words[i] = stem + strconv.Itoa(i+1)
	}
	return words
}

// wordRegister takes one of words, and starts as the first.
func wordRegister(words ...string) register {
	return register{words[0], func(text string) (string, error) {
		if short, suffix := keyword(text); slices.Contains(words, short+suffix) {
			return short + suffix, nil
		}
		return "", errIllegalValue
	}}
}

var switchRegister = register{"off", func(text string) (string, error) {
	if value, ok := map[string]string{"on": "on", "1": "on", "off": "off", "0": "off"}[strings.ToLower(text)]; ok {
		return value, nil
	}
	return "", errIllegalValue
}}

func formatNumber(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

func numberRegister(initial, low, high float64) register {
	return register{formatNumber(initial), func(text string) (string, error) {
		x, err := parseNumber(text, low, high)
		return formatNumber(x), err
	}}
}

var slewRegister = register{"inf", func(text string) (string, error) {
	if short, _ := keyword(text); short == "inf" {
		return short, nil
	}
	return numberRegister(math.Inf(1), 0.01, 2e7).parse(text)
}}

// countRegister takes a number of repetitions, or -1 for no end.
func countRegister(least, most int) register {
	return register{"1", func(text string) (string, error) {
		if short, _ := keyword(text); short == "inf" || text == "-1" {
			return "-1", nil
		}
		n, err := parseInteger(text, least, most)
		return strconv.Itoa(n), err
	}}
}
