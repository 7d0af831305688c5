#include "textflag.h"

// Tiles of C are four rows or one, by twelve columns or by up to four under a mask.
// With AVX-512, four rows take twenty-four columns at a time first.
//
// DI: C at the tile's first row   R8:  bytes between rows of C
// SI: A at the tile's first row   R9:  bytes between rows of A, R10: between its columns
// DX: the tile's first column     R11: bytes between rows of B, R13: 3 R9
// R12: rows left                  AX, BX, CX: A, B and the count along k

DATA masks<>+0(SB)/8, $-1
DATA masks<>+8(SB)/8, $-1
DATA masks<>+16(SB)/8, $-1
DATA masks<>+24(SB)/8, $-1
GLOBL masks<>(SB), RODATA|NOPTR, $64

#define START \
	MOVQ SI, AX; MOVQ b+64(FP), BX; LEAQ (BX)(DX*8), BX; MOVQ k+16(FP), CX

#define NEXT ADDQ R10, AX; ADDQ R11, BX; DECQ CX

#define ZERO3(p, q, r) VXORPD p, p, p; VXORPD q, q, q; VXORPD r, r, r

#define LOAD3 VMOVUPD (BX), Y12; VMOVUPD 32(BX), Y13; VMOVUPD 64(BX), Y14

#define FMA3(a, p, q, r) \
	VBROADCASTSD a, Y15; VFMADD231PD Y12, Y15, p; VFMADD231PD Y13, Y15, q; VFMADD231PD Y14, Y15, r

#define STORE3(p, q, r) \
	VADDPD (AX), p, p; VADDPD 32(AX), q, q; VADDPD 64(AX), r, r; \
	VMOVUPD p, (AX); VMOVUPD q, 32(AX); VMOVUPD r, 64(AX); ADDQ R8, AX

#define FMA512(a, p, q, r) \
	VBROADCASTSD a, Z15; VFMADD231PD Z12, Z15, p; VFMADD231PD Z13, Z15, q; VFMADD231PD Z14, Z15, r

#define STORE512(p, q, r) \
	VADDPD (AX), p, p; VADDPD 64(AX), q, q; VADDPD 128(AX), r, r; \
	VMOVUPD p, (AX); VMOVUPD q, 64(AX); VMOVUPD r, 128(AX); ADDQ R8, AX

// MASK sets Y14 from the number of columns left, in CX.
#define MASK \
	MOVQ $4, AX; SUBQ CX, AX; MOVQ $0, CX; CMOVQLT CX, AX; LEAQ masks<>(SB), CX; VMOVDQU (CX)(AX*8), Y14

#define FMA1(a, p) VBROADCASTSD a, Y15; VFMADD231PD Y12, Y15, p

#define STORE1(p) VMASKMOVPD (AX), Y14, Y12; VADDPD Y12, p, p; VMASKMOVPD p, Y14, (AX); ADDQ R8, AX

#define WHOLE1(p) VADDPD (AX), p, p; VMOVUPD p, (AX); ADDQ R8, AX

// func kernel(m, n, k int, c *float64, cStride int, a *float64, down, across int, b *float64, bStride int)
TEXT ·kernel(SB), NOSPLIT, $0-80
	MOVQ m+0(FP), R12
	MOVQ c+24(FP), DI
	MOVQ cStride+32(FP), R8
	MOVQ a+40(FP), SI
	MOVQ down+48(FP), R9
	MOVQ across+56(FP), R10
	MOVQ bStride+72(FP), R11
	SHLQ $3, R8
	SHLQ $3, R9
	SHLQ $3, R10
	SHLQ $3, R11
	LEAQ (R9)(R9*2), R13

rows4:
	CMPQ R12, $4
	JLT  rows1
	XORQ DX, DX
	CMPB ·wider(SB), $0
	JEQ  wide4

widest4:
	MOVQ n+8(FP), CX
	SUBQ DX, CX
	CMPQ CX, $24
	JLT  wide4
	ZERO3(Z0, Z1, Z2)
	ZERO3(Z3, Z4, Z5)
	ZERO3(Z6, Z7, Z8)
	ZERO3(Z9, Z10, Z11)
	START

loopwidest4:
	VMOVUPD (BX), Z12
	VMOVUPD 64(BX), Z13
	VMOVUPD 128(BX), Z14
	FMA512((AX), Z0, Z1, Z2)
	FMA512((AX)(R9*1), Z3, Z4, Z5)
	FMA512((AX)(R9*2), Z6, Z7, Z8)
	FMA512((AX)(R13*1), Z9, Z10, Z11)
	NEXT
	JNZ  loopwidest4
	LEAQ (DI)(DX*8), AX
	STORE512(Z0, Z1, Z2)
	STORE512(Z3, Z4, Z5)
	STORE512(Z6, Z7, Z8)
	STORE512(Z9, Z10, Z11)
	ADDQ $24, DX
	JMP  widest4

wide4:
	MOVQ n+8(FP), CX
	SUBQ DX, CX
	JLE  done4
	CMPQ CX, $12
	JLT  narrow4
	ZERO3(Y0, Y1, Y2)
	ZERO3(Y3, Y4, Y5)
	ZERO3(Y6, Y7, Y8)
	ZERO3(Y9, Y10, Y11)
	START

loopwide4:
	LOAD3
	FMA3((AX), Y0, Y1, Y2)
	FMA3((AX)(R9*1), Y3, Y4, Y5)
	FMA3((AX)(R9*2), Y6, Y7, Y8)
	FMA3((AX)(R13*1), Y9, Y10, Y11)
	NEXT
	JNZ  loopwide4
	LEAQ (DI)(DX*8), AX
	STORE3(Y0, Y1, Y2)
	STORE3(Y3, Y4, Y5)
	STORE3(Y6, Y7, Y8)
	STORE3(Y9, Y10, Y11)
	ADDQ $12, DX
	JMP  wide4

narrow4:
	MASK
	ZERO3(Y0, Y1, Y2)
	VXORPD Y3, Y3, Y3
	START

loopnarrow4:
	VMASKMOVPD (BX), Y14, Y12
	FMA1((AX), Y0)
	FMA1((AX)(R9*1), Y1)
	FMA1((AX)(R9*2), Y2)
	FMA1((AX)(R13*1), Y3)
	NEXT
	JNZ  loopnarrow4
	LEAQ (DI)(DX*8), AX
	ADDQ $4, DX
	CMPQ DX, n+8(FP)
	JGT  partial4
	WHOLE1(Y0)
	WHOLE1(Y1)
	WHOLE1(Y2)
	WHOLE1(Y3)
	JMP  wide4

partial4:
	STORE1(Y0)
	STORE1(Y1)
	STORE1(Y2)
	STORE1(Y3)

done4:
	LEAQ (DI)(R8*4), DI
	LEAQ (SI)(R9*4), SI
	SUBQ $4, R12
	JMP  rows4

rows1:
	TESTQ R12, R12
	JZ    done
	XORQ  DX, DX

wide1:
	MOVQ n+8(FP), CX
	SUBQ DX, CX
	JLE  done1
	CMPQ CX, $12
	JLT  narrow1
	ZERO3(Y0, Y1, Y2)
	START

loopwide1:
	LOAD3
	FMA3((AX), Y0, Y1, Y2)
	NEXT
	JNZ  loopwide1
	LEAQ (DI)(DX*8), AX
	STORE3(Y0, Y1, Y2)
	ADDQ $12, DX
	JMP  wide1

narrow1:
	MASK
	VXORPD Y0, Y0, Y0
	START

loopnarrow1:
	VMASKMOVPD (BX), Y14, Y12
	FMA1((AX), Y0)
	NEXT
	JNZ  loopnarrow1
	LEAQ (DI)(DX*8), AX
	ADDQ $4, DX
	CMPQ DX, n+8(FP)
	JGT  partial1
	WHOLE1(Y0)
	JMP  wide1

partial1:
	STORE1(Y0)

done1:
	ADDQ R8, DI
	ADDQ R9, SI
	DECQ R12
	JMP  rows1

done:
	VZEROUPPER
	RET
