#include "textflag.h"

// MATCH sets a bit of R for each of the 32 positions from off(DI) at which
// 00 00 01 begins. Y0 holds zeros and Y1 ones.
#define MATCH(off, Y, R) \
	VPXOR     (off+2)(DI), Y1, Y \
	VPOR      (off+1)(DI), Y, Y \
	VPOR      (off+0)(DI), Y, Y \
	VPCMPEQB  Y0, Y, Y \
	VPMOVMSKB Y, R

// func searchVectors(p []byte) int
TEXT ·searchVectors(SB), NOSPLIT, $0-32
	MOVQ     p_base+0(FP), SI
	MOVQ     p_len+8(FP), DX
	LEAQ     -66(SI)(DX*1), DX // the last window, which may overlap the one before
	MOVQ     SI, DI
	VPXOR    Y0, Y0, Y0
	VPCMPEQB Y0, Y0, Y1
	VPABSB   Y1, Y1

window:
	MATCH(0, Y2, AX)
	MATCH(32, Y3, BX)
	SHLQ    $32, BX
	ORQ     BX, AX
	JNZ     found
	CMPQ    DI, DX
	JEQ     none
	ADDQ    $64, DI
	CMPQ    DI, DX
	CMOVQHI DX, DI
	JMP     window

found:
	VZEROUPPER
	BSFQ AX, AX
	SUBQ SI, DI
	ADDQ DI, AX
	MOVQ AX, ret+24(FP)
	RET

none:
	VZEROUPPER
	MOVQ $-1, ret+24(FP)
	RET
