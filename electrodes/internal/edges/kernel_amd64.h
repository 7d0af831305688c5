// The body of both kernels. It follows portable.go, whose names the comments use,
// with g = -fq.
//
// DI is dst, SI the block, CX the blocks left, DX the block's first step, AX the
// point, and R11 is nonzero for third derivatives. R9 is the offset of the first
// lane in hand. V15 belongs to ADD and SUB.

	LEAQ 63(SP), R8
	ANDQ $-64, R8
	VBROADCASTSD 0(AX), V0
	VMOVUPD      V0, PX
	VBROADCASTSD 8(AX), V0
	VMOVUPD      V0, PY
	VBROADCASTSD 16(AX), V0
	VMOVUPD      V0, PZ
	VMULPD       V0, V0, V0
	VMOVUPD      V0, PZ2
	VBROADCASTSD numbers<>+0(SB), V0
	VMOVUPD      V0, ONE
	VBROADCASTSD numbers<>+8(SB), V0
	VMOVUPD      V0, THREE
	VBROADCASTSD numbers<>+16(SB), V0
	VMOVUPD      V0, FOUR

nextBlock:
	XORQ R9, R9

nextLanes:
	VXORPD  X0, X0, X0
	VMOVUPD V0, S_X
	VMOVUPD V0, S_Y
	VMOVUPD V0, S_Z
	VMOVUPD V0, S_XX
	VMOVUPD V0, S_XY
	VMOVUPD V0, S_YY
	VMOVUPD V0, S_XZ
	VMOVUPD V0, S_YZ
	VMOVUPD V0, S_XXX
	VMOVUPD V0, S_XXY
	VMOVUPD V0, S_XYY
	VMOVUPD V0, S_YYY
	VMOVUPD V0, S_XXZ
	VMOVUPD V0, S_XYZ
	VMOVUPD V0, S_YYZ
	VMOVUPD V0, OUT(19)

	// V0, V1 and V2 carry ax, ay and ia from each edge to the next.
	VMOVUPD     PX, V0
	VSUBPD      block_x(SI)(R9*1), V0, V0
	VMOVUPD     PY, V1
	VSUBPD      block_y(SI)(R9*1), V1, V1
	VMOVUPD     PZ2, V2
	VFMADD231PD V0, V0, V2
	VFMADD231PD V1, V1, V2
	VSQRTPD     V2, V2
	VMOVUPD     ONE, V3
	VDIVPD      V2, V3, V2
	LEAQ        (DX)(R9*1), R10
	MOVQ        block_steps(SI), BX

nextStep:
	VMOVUPD      step_tx(R10), V3    // tx
	VMOVUPD      step_ty(R10), V4    // ty
	VMULPD       V3, V0, V5
	VFMADD231PD  V4, V1, V5          // ua
	VMOVUPD      PX, V0
	VSUBPD       step_x(R10), V0, V0 // bx
	VMOVUPD      PY, V1
	VSUBPD       step_y(R10), V1, V1 // by
	VMOVUPD      PZ2, V8
	VFMADD231PD  V0, V0, V8
	VFMADD231PD  V1, V1, V8
	VSQRTPD      V8, V8              // rb
	VMULPD       V3, V0, V6
	VFMADD231PD  V4, V1, V6          // ub
	VMULPD       V3, V1, V7
	VFNMADD231PD V4, V0, V7          // n
	VMOVUPD      PZ2, V9
	VFMADD231PD  V7, V7, V9          // q
	VMULPD       V8, V9, V10
	VMOVUPD      ONE, V11
	VDIVPD       V10, V11, V10       // 1/(rb q): one division gives both reciprocals
	VMULPD       V2, V2, V11         // ia²
	VMULPD       V2, V11, V13        // ia³
	VMULPD       V10, V8, V8         // iq
	VMULPD       V10, V9, V9         // ib
	VMULPD       V5, V2, V10
	VFNMADD231PD V6, V9, V10
	VMULPD       V8, V10, V10        // f
	VMOVAPD      V9, V2
	VMULPD       V9, V9, V12         // ib²
	VMULPD       V9, V12, V14        // ib³
	VADDPD       V10, V10, V9
	VFMADD231PD  V5, V13, V9
	VFNMADD231PD V6, V14, V9
	VMULPD       V8, V9, V9          // g
	TESTQ        R11, R11
	JZ           low
	VMULPD       V13, V11, V11       // ia⁵
	VMULPD       V14, V12, V12       // ib⁵
	VMULPD       V12, V6, V6
	VFNMADD231PD V11, V5, V6
	VMULPD       THREE, V6, V6       // fuu
	VSUBPD       V11, V12, V5
	VMULPD       THREE, V5, V5       // fuq

low:
	VSUBPD       V14, V13, V13 // fu
	SUB(V10, V4, S_X)
	ADD(V10, V3, S_Y)
	SUB(V10, V7, S_Z)
	VFNMADD231PD PZ2, V9, V10  // fz
	SUB(V10, V4, S_XZ)
	ADD(V10, V3, S_YZ)
	VMULPD       V7, V9, V14   // -fn
	VMULPD       V13, V3, V10
	VFMADD231PD  V14, V4, V10  // fx
	VMULPD       V13, V4, V11
	VFNMADD231PD V14, V3, V11  // fy
	SUB(V10, V4, S_XX)
	SUB(V11, V4, S_XY)
	ADD(V11, V3, S_YY)
	TESTQ        R11, R11
	JZ           stepDone

	VMULPD       V7, V8, V8
	VMOVAPD      V6, V10
	VFMSUB231PD  FOUR, V9, V10
	VMULPD       V10, V8, V8   // nqq
	VFMADD231PD  PZ2, V5, V13  // along
	VFMSUB231PD  PZ2, V8, V14  // across
	VMULPD       V13, V3, V10
	VFNMADD231PD V14, V4, V10  // fxz
	VMULPD       V13, V4, V11
	VFMADD231PD  V14, V3, V11  // fyz
	SUB(V10, V4, S_XXZ)
	SUB(V11, V4, S_XYZ)
	ADD(V11, V3, S_YYZ)
	VMULPD       V7, V5, V5    // tn
	VFMSUB231PD  V7, V8, V9    // nn
	VMULPD       V6, V4, V10
	VFMADD231PD  V5, V3, V10   // fuy = fuu ty + tn tx
	VMULPD       V5, V4, V11
	VFMADD231PD  V9, V3, V11   // fny = tn ty + nn tx
	VMULPD       V10, V4, V12
	VFMADD231PD  V11, V3, V12  // fyy
	VMULPD       V10, V3, V13
	VFNMADD231PD V11, V4, V13  // fxy
	VADDPD       V6, V9, V14
	VSUBPD       V12, V14, V14 // fxx
	SUB(V14, V4, S_XXX)
	SUB(V13, V4, S_XXY)
	SUB(V12, V4, S_XYY)
	ADD(V12, V3, S_YYY)

stepDone:
	ADDQ $step__size, R10
	DECQ BX
	JNZ  nextStep

	// Scale the sums into the order of a taylor.Cubic.
	VMOVUPD block_weight(SI)(R9*1), V0
	VMULPD  PZ, V0, V1
	VXORPD  X2, X2, X2
	VMULPD  S_X, V1, V3
	VMOVUPD V3, OUT(0)
	VMULPD  S_Y, V1, V3
	VMOVUPD V3, OUT(1)
	VMULPD  S_Z, V0, V3
	VMOVUPD V3, OUT(2)
	LAPLACE(V1, S_XX, 3, S_YY, 4, 5)
	VMULPD  S_XY, V1, V3
	VMOVUPD V3, OUT(6)
	VMULPD  S_XZ, V0, V3
	VMOVUPD V3, OUT(7)
	VMULPD  S_YZ, V0, V3
	VMOVUPD V3, OUT(8)
	LAPLACE(V1, S_XXX, 9, S_XYY, 14, 16)
	LAPLACE(V1, S_XXY, 12, S_YYY, 10, 17)
	LAPLACE(V0, S_XXZ, 13, S_YYZ, 15, 11)
	VMULPD  S_XYZ, V0, V3
	VMOVUPD V3, OUT(18)
	ADDQ    $WIDTH, R9
	MOVQ    block_pairs(SI), R12
	SHLQ    $4, R12
	CMPQ    R9, R12
	JLT     nextLanes

	// Transpose them into the rows, two lanes at a time.
	IMUL3Q $step__size, block_steps(SI), BX
	ADDQ   BX, DX
	XORQ   R9, R9

nextPair:
	LEAQ  (R8)(R9*1), R10
	MOVQ  block_offset(SI)(R9*1), AX
	MOVQ  (block_offset+8)(SI)(R9*1), BX
	ADDQ  DI, AX
	ADDQ  DI, BX
	STORE(0)
	STORE(1)
	STORE(2)
	TESTQ R11, R11
	JZ    pairDone
	STORE(3)
	STORE(4)

pairDone:
	ADDQ $16, R9
	CMPQ R9, R12
	JLT  nextPair

	ADDQ $block__size, SI
	DECQ CX
	JNZ  nextBlock
	VZEROUPPER
	RET
