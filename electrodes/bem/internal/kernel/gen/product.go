package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func (m machine) combine() {
	m.function("combine", "func(dst *float64, n int, coefs *float64, k int, rows *float64)")
	dst, n, coefs, k, rows := param("dst"), param("n"), param("coefs"), param("k"), param("rows")
	stride := copyOf(n)
	build.SHLQ(operand.U8(3), stride)
	for _, vectors := range []int{4, 1} {
		consume(fmt.Sprint("columns", vectors), n, vectors*m.bytes/8, func() {
			sums := m.loadAll(dst, vectors)
			coef, row := copyOf(coefs), copyOf(rows)
			repeat(fmt.Sprint("terms", vectors), k, func() {
				c := m.broadcast(at(coef, 0))
				for i, sum := range sums {
					plus(sum, c, at(row, i*m.bytes))
				}
				advance(coef, 8)
				build.ADDQ(stride, row)
			})
			m.storeAll(dst, sums)
			advance(rows, vectors*m.bytes)
		})
	}
	finish()
}

func (m machine) mulAdd() {
	m.function("mulAdd", "func(dst *float32, n int, a *float32, rowStride, columnStride int, x *float32, k int)")
	dst, n, a, x, k := param("dst"), param("n"), param("a"), param("x"), param("k")
	down, across, thrice := param("rowStride"), param("columnStride"), build.GP64()
	build.SHLQ(operand.U8(2), down)
	build.SHLQ(operand.U8(2), across)
	build.LEAQ(operand.Mem{Base: down, Index: down, Scale: 2}, thrice)
	perRow := rowBytes / m.bytes
	for rows := 8 / perRow; rows > 0; rows /= 2 { // eight sums hide the latency
		consume(fmt.Sprint("rows", rows), n, rows, func() {
			sums := m.loadAll(dst, rows*perRow)
			next, fours := copyOf(x), []reg.Register{copyOf(a)}
			if rows > 4 {
				fours = append(fours, build.GP64())
				build.LEAQ(operand.Mem{Base: a, Index: down, Scale: 4}, fours[1])
			}
			// A matrix by rows is read from memory for the first time, so the rows after these are fetched.
			const lead = 2048 // bytes
			ahead := build.GP64()
			build.LEAQ(operand.Mem{Base: a, Index: down, Scale: uint8(rows), Disp: lead}, ahead)
			repeat(fmt.Sprint("terms", rows), k, func() {
				build.PREFETCHT0(at(ahead, 0))
				advance(ahead, 4*rows)
				v := m.loadAll(next, perRow)
				for i := range rows {
					b := fours[i/4]
					entry := [4]operand.Mem{{Base: b}, {Base: b, Index: down, Scale: 1}, {Base: b, Index: down, Scale: 2}, {Base: b, Index: thrice, Scale: 1}}
					c := m.emit(build.VBROADCASTSS, entry[i%4])
					for j := range v {
						build.VFMADD231PS(v[j], c, sums[i*perRow+j])
					}
				}
				advance(next, rowBytes)
				for _, b := range fours {
					build.ADDQ(across, b)
				}
			})
			m.storeAll(dst, sums)
			build.LEAQ(operand.Mem{Base: a, Index: down, Scale: uint8(rows)}, a)
		})
	}
	finish()
}

func (m machine) loadAll(from reg.Register, vectors int) []value {
	values := make([]value, vectors)
	for i := range values {
		values[i] = m.load(at(from, i*m.bytes))
	}
	return values
}

// storeAll leaves to just past what it has stored.
func (m machine) storeAll(to reg.Register, values []value) {
	for i, v := range values {
		build.VMOVUPD(v, at(to, i*m.bytes))
	}
	advance(to, len(values)*m.bytes)
}
