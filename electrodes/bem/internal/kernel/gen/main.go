// Command gen writes the vector forms of package kernel. It is a module of its
// own, so that the program does not depend on avo.
package main

import (
	"math"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func main() {
	build.ConstraintExpr("!purego")
	for _, m := range []machine{{"AVX2", 32, build.YMM}, {"AVX512", 64, build.ZMM}} {
		m.potentials()
		m.integrals()
		m.combine()
		m.mulAdd()
	}
	build.Generate()
}

// machine is one instruction set. Its methods emit arithmetic on vectors of
// float64, each result in a new register.
type machine struct {
	name   string
	bytes  int // in a vector
	vector func() reg.VecVirtual
}

type value = operand.Op

func (m machine) function(name, signature string) {
	build.TEXT(name+m.name, 0, signature)
	build.Pragma("noescape")
}

func param(name string) reg.Register { return build.Load(build.Param(name), build.GP64()) }

func copyOf(r reg.Register) reg.Register {
	c := build.GP64()
	build.MOVQ(r, c)
	return c
}

func at(base reg.Register, offset int) operand.Mem { return operand.Mem{Base: base, Disp: offset} }

func advance(r reg.Register, bytes int) { build.ADDQ(operand.U32(bytes), r) }

// repeat emits a loop that runs count times, at least once.
func repeat(label string, count reg.Register, body func()) {
	left := copyOf(count)
	build.Label(label)
	body()
	build.DECQ(left)
	build.JNZ(operand.LabelRef(label))
}

// consume emits a loop that takes step from left for as long as it holds that much.
func consume(label string, left reg.Register, step int, body func()) {
	build.Label(label)
	build.CMPQ(left, operand.U32(step))
	build.JL(operand.LabelRef(label + "_end"))
	body()
	build.SUBQ(operand.U32(step), left)
	build.JMP(operand.LabelRef(label))
	build.Label(label + "_end")
}

func finish() {
	build.VZEROUPPER()
	build.RET()
}

var (
	table   = build.GLOBL("constants", attr.RODATA|attr.NOPTR)
	offsets = map[uint64]int{}
)

func (m machine) bits(pattern uint64) value {
	if _, ok := offsets[pattern]; !ok {
		offsets[pattern] = 8 * len(offsets)
		build.DATA(offsets[pattern], operand.U64(pattern))
	}
	return m.broadcast(table.Offset(offsets[pattern]))
}

func (m machine) constant(x float64) value { return m.bits(math.Float64bits(x)) }

func (m machine) emit(instruction func(...operand.Op), operands ...value) value {
	r := m.vector()
	instruction(append(operands, r)...)
	return r
}

func (m machine) broadcast(a operand.Mem) value { return m.emit(build.VBROADCASTSD, a) }
func (m machine) load(a value) value            { return m.emit(build.VMOVUPD, a) }
func (m machine) sqrt(a value) value            { return m.emit(build.VSQRTPD, a) }

// Of the two operands, only b may be in memory.
func (m machine) add(a, b value) value { return m.emit(build.VADDPD, b, a) }
func (m machine) sub(a, b value) value { return m.emit(build.VSUBPD, b, a) }
func (m machine) mul(a, b value) value { return m.emit(build.VMULPD, b, a) }
func (m machine) div(a, b value) value { return m.emit(build.VDIVPD, b, a) }
func (m machine) max(a, b value) value { return m.emit(build.VMAXPD, b, a) }
func (m machine) and(a, b value) value { return m.emit(build.VANDPD, b, a) }
func (m machine) xor(a, b value) value { return m.emit(build.VXORPD, b, a) }
func (m machine) abs(a value) value    { return m.and(a, m.bits(1<<63-1)) }

// plus adds a b to sum, in place.
func plus(sum, a, b value) value {
	build.VFMADD231PD(b, a, sum)
	return sum
}

// minus takes a b from sum, in place.
func minus(sum, a, b value) value {
	build.VFNMADD231PD(b, a, sum)
	return sum
}

// keep moves a value to the stack where registers are few.
func (m machine) keep(a value) value {
	if m.bytes == 64 {
		return a
	}
	slot := build.AllocLocal(m.bytes)
	build.VMOVUPD(a, slot)
	return slot
}

// fetch returns a kept value in a register.
func (m machine) fetch(a value) value {
	if operand.IsMem(a) {
		return m.load(a)
	}
	return a
}
