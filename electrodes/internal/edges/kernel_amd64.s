//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// Both kernels have the body in kernel_amd64.h. This file gives it its registers.

// The frame, from R8, is a list of 64-byte slots: the 20 finished derivatives of
// a block, then constants, then the sums of the AVX2 kernel.
#define OUT(i) (64*i)(R8)(R9*1)
#define PX    (64*20)(R8)
#define PY    (64*21)(R8)
#define PZ    (64*22)(R8)
#define PZ2   (64*23)(R8)
#define ONE   (64*24)(R8)
#define THREE (64*25)(R8)
#define FOUR  (64*26)(R8)

DATA numbers<>+0(SB)/8, $1.0
DATA numbers<>+8(SB)/8, $3.0
DATA numbers<>+16(SB)/8, $4.0
GLOBL numbers<>(SB), RODATA|NOPTR, $24

// LAPLACE scales the sums a and b into slots i and j, and puts V2, which is zero, less both into slot k.
#define LAPLACE(scale, a, i, b, j, k) \
	VMULPD  a, scale, V3 \
	VMOVUPD V3, OUT(i)   \
	VMULPD  b, scale, V4 \
	VMOVUPD V4, OUT(j)   \
	VSUBPD  V3, V2, V3   \
	VSUBPD  V4, V3, V3   \
	VMOVUPD V3, OUT(k)

// STORE adds derivatives 4g to 4g+3 of the two lanes at R10 to the rows at AX and BX.
#define STORE(g) \
	VMOVUPD     (256*g)(R10), X0             \
	VMOVUPD     (256*g+64)(R10), X1          \
	VINSERTF128 $1, (256*g+128)(R10), Y0, Y0 \
	VINSERTF128 $1, (256*g+192)(R10), Y1, Y1 \
	VUNPCKLPD   Y1, Y0, Y2                   \
	VUNPCKHPD   Y1, Y0, Y3                   \
	VADDPD      (32*g)(AX), Y2, Y2           \
	VMOVUPD     Y2, (32*g)(AX)               \
	VADDPD      (32*g)(BX), Y3, Y3           \
	VMOVUPD     Y3, (32*g)(BX)

// AVX2 takes a block in two halves, and keeps its sums in the frame.
#define WIDTH 32
#define ADD(a, b, sum) VMOVUPD sum, V15; VFMADD231PD a, b, V15; VMOVUPD V15, sum
#define SUB(a, b, sum) VMOVUPD sum, V15; VFNMADD231PD a, b, V15; VMOVUPD V15, sum
#define V0 Y0
#define V1 Y1
#define V2 Y2
#define V3 Y3
#define V4 Y4
#define V5 Y5
#define V6 Y6
#define V7 Y7
#define V8 Y8
#define V9 Y9
#define V10 Y10
#define V11 Y11
#define V12 Y12
#define V13 Y13
#define V14 Y14
#define V15 Y15
#define S_X (64*27)(R8)
#define S_Y (64*28)(R8)
#define S_Z (64*29)(R8)
#define S_XX (64*30)(R8)
#define S_XY (64*31)(R8)
#define S_YY (64*32)(R8)
#define S_XZ (64*33)(R8)
#define S_YZ (64*34)(R8)
#define S_XXX (64*35)(R8)
#define S_XXY (64*36)(R8)
#define S_XYY (64*37)(R8)
#define S_YYY (64*38)(R8)
#define S_XXZ (64*39)(R8)
#define S_XYZ (64*40)(R8)
#define S_YYZ (64*41)(R8)

// func addAVX2(dst *float64, blocks *block, n int, steps *step, p *[3]float64, third bool)
TEXT ·addAVX2(SB), 0, $2752-41
	MOVQ    dst+0(FP), DI
	MOVQ    blocks+8(FP), SI
	MOVQ    n+16(FP), CX
	MOVQ    steps+24(FP), DX
	MOVQ    p+32(FP), AX
	MOVBQZX third+40(FP), R11
#include "kernel_amd64.h"

#undef WIDTH
#undef ADD
#undef SUB
#undef V0
#undef V1
#undef V2
#undef V3
#undef V4
#undef V5
#undef V6
#undef V7
#undef V8
#undef V9
#undef V10
#undef V11
#undef V12
#undef V13
#undef V14
#undef V15
#undef S_X
#undef S_Y
#undef S_Z
#undef S_XX
#undef S_XY
#undef S_YY
#undef S_XZ
#undef S_YZ
#undef S_XXX
#undef S_XXY
#undef S_XYY
#undef S_YYY
#undef S_XXZ
#undef S_XYZ
#undef S_YYZ

// AVX-512 takes a block whole, and has registers for its sums.
#define WIDTH 64
#define ADD(a, b, sum) VFMADD231PD a, b, sum
#define SUB(a, b, sum) VFNMADD231PD a, b, sum
#define V0 Z0
#define V1 Z1
#define V2 Z2
#define V3 Z3
#define V4 Z4
#define V5 Z5
#define V6 Z6
#define V7 Z7
#define V8 Z8
#define V9 Z9
#define V10 Z10
#define V11 Z11
#define V12 Z12
#define V13 Z13
#define V14 Z14
#define V15 Z15
#define S_X Z16
#define S_Y Z17
#define S_Z Z18
#define S_XX Z19
#define S_XY Z20
#define S_YY Z21
#define S_XZ Z22
#define S_YZ Z23
#define S_XXX Z24
#define S_XXY Z25
#define S_XYY Z26
#define S_YYY Z27
#define S_XXZ Z28
#define S_XYZ Z29
#define S_YYZ Z30

// func addAVX512(dst *float64, blocks *block, n int, steps *step, p *[3]float64, third bool)
TEXT ·addAVX512(SB), 0, $1792-41
	MOVQ    dst+0(FP), DI
	MOVQ    blocks+8(FP), SI
	MOVQ    n+16(FP), CX
	MOVQ    steps+24(FP), DX
	MOVQ    p+32(FP), AX
	MOVBQZX third+40(FP), R11
#include "kernel_amd64.h"
