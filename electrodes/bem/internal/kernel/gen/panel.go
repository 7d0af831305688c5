package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

// The fields of a Pack, counted in rows of eight numbers.
const (
	origin   = 0
	axes     = origin + 3
	corner   = axes + 9
	tangent  = corner + 8
	length   = tangent + 8
	twice    = length + 4
	density  = twice + 2
	packRows = density + 1
	rowBytes = 64

	tiny = 1e-100
)

func (m machine) potentials() {
	m.function("potentials", "func(dst, panel, x, y, z *float64, n int)")
	dst, panel, x, y, z := param("dst"), param("panel"), param("x"), param("y"), param("z")
	consume("points", param("n"), m.bytes/8, func() {
		field := func(row int) value { return m.broadcast(at(panel, row*rowBytes)) }
		build.VMOVUPD(m.potential(field, [3]value{m.load(at(x, 0)), m.load(at(y, 0)), m.load(at(z, 0))}), at(dst, 0))
		advance(dst, m.bytes)
		advance(x, m.bytes)
		advance(y, m.bytes)
		advance(z, m.bytes)
	})
	finish()
}

func (m machine) integrals() {
	m.function("integrals", "func(dst, pack *float64, packs int, node *float64, nodes int)")
	dst, pack, first, nodes := param("dst"), param("pack"), param("node"), param("nodes")
	repeat("packs", param("packs"), func() {
		node, sum := copyOf(first), m.constant(0)
		repeat("nodes", nodes, func() {
			field := func(row int) value { return m.load(at(pack, row*rowBytes)) }
			v := m.potential(field, [3]value{m.broadcast(at(node, 0)), m.broadcast(at(node, 8)), m.broadcast(at(node, 16))})
			plus(sum, v, m.broadcast(at(node, 24)))
			advance(node, 32)
		})
		build.VMOVUPD(sum, at(dst, 0))
		advance(dst, rowBytes)
		advance(pack, packRows*rowBytes)
	})
	finish()
}

// potential follows Pack.potential.
func (m machine) potential(field func(row int) value, p [3]value) value {
	for a := range p {
		p[a] = m.sub(p[a], field(origin+a))
	}
	along := func(a int) value {
		return plus(plus(m.mul(p[0], field(axes+3*a)), p[1], field(axes+3*a+1)), p[2], field(axes+3*a+2))
	}
	u, v, z := along(0), along(1), m.abs(along(2))
	zz := m.mul(z, z)
	var x, y, r, d [4]value
	for i := range r {
		xi, yi := m.sub(field(corner+2*i), u), m.sub(field(corner+2*i+1), v)
		r[i] = m.sqrt(plus(plus(m.load(zz), xi, xi), yi, yi))
		d[i] = m.keep(minus(m.mul(xi, field(tangent+2*i+1)), yi, field(tangent+2*i)))
		x[i], y[i] = m.keep(xi), m.keep(yi)
	}

	dot := func(i, j int) value { return plus(plus(m.load(zz), m.fetch(x[i]), x[j]), m.fetch(y[i]), y[j]) }
	diagonal := plus(dot(0, 2), r[0], r[2])
	re := func(k int) value { return plus(plus(m.mul(diagonal, r[k]), dot(0, k), r[2]), dot(2, k), r[0]) }
	re1, re3, im1, im3 := re(1), re(3), m.mul(z, field(twice)), m.mul(z, field(twice+1))
	angle := m.atan2(m.abs(plus(m.mul(re1, im3), re3, im1)), minus(m.mul(re1, re3), im1, im3))

	var logs [4]value
	for i := range r {
		l := field(length + i)
		logs[i] = m.log1p(m.add(l, l), m.max(m.sub(m.add(r[i], r[(i+1)%4]), l), m.constant(tiny)))
	}
	sum := plus(plus(plus(m.mul(logs[0], d[0]), logs[1], d[1]), logs[2], d[2]), logs[3], d[3])
	return m.mul(minus(sum, m.add(z, z), angle), field(density))
}

// series returns scale (1 + s/3 + s²/5 + ...), for |s| up to 0.04, to 1e-15.
func (m machine) series(s value, scale float64) value {
	const terms = 10
	term := func(k int) value { return m.constant(scale / float64(2*k+1)) }
	square, even, odd := m.mul(s, s), term(terms-2), term(terms-1)
	for k := terms - 4; k >= 0; k -= 2 { // two chains halve the latency
		even, odd = plus(term(k), even, square), plus(term(k+1), odd, square)
	}
	return plus(even, odd, s)
}

// log1p returns ln(1 + a/b) as e ln 2 + 2 atanh(t). The difference of the bit
// patterns of a+b and b gives the power e of two that brings |t| below 0.2.
func (m machine) log1p(a, b value) value {
	const exponent, half, twoTo52 = 0x7ff << 52, 1 << 51, 0x433 << 52
	top := m.add(a, b)
	power := m.and(m.emit(build.VPADDQ, m.bits(half), m.emit(build.VPSUBQ, b, top)), m.bits(exponent))
	scaled := m.emit(build.VPADDQ, power, b)
	t := m.div(m.add(m.sub(b, scaled), a), m.add(top, scaled))
	offset := m.bits(twoTo52)
	e := m.sub(m.xor(m.emit(build.VPSRLQ, operand.U8(52), power), offset), offset)
	return plus(m.mul(e, m.constant(math.Ln2)), t, m.series(m.mul(t, t), 2))
}

// atan2 is for y ≥ 0. Halving the angle three times brings its tangent below 0.2.
func (m machine) atan2(y, x value) value {
	sign := m.and(x, m.bits(1<<63))
	x, yy := m.add(m.abs(x), m.constant(tiny)), m.mul(y, y)
	for range 3 {
		x = m.add(x, m.sqrt(plus(m.load(yy), x, x)))
	}
	t := m.div(y, x)
	angle := m.mul(t, m.series(minus(m.constant(0), t, t), 8))
	right := m.constant(math.Pi / 2)
	return m.add(m.sub(right, m.xor(right, sign)), m.xor(angle, sign))
}
