#include "textflag.h"

// MATCH leaves in X a zero byte for each of the 16 positions from off(DI) at
// which 00 00 01 begins, then turns those into set bytes.
#define MATCH(off, X) \
	MOVOU   (off+2)(DI), X \
	MOVOU   (off+1)(DI), X4 \
	MOVOU   (off+0)(DI), X5 \
	PXOR    X1, X \
	POR     X4, X \
	POR     X5, X \
	PCMPEQB X0, X

// func searchVectors(p []byte) int
TEXT ·searchVectors(SB), NOSPLIT, $0-32
	MOVQ    p_base+0(FP), SI
	MOVQ    p_len+8(FP), DX
	LEAQ    -34(SI)(DX*1), DX // the last window, which may overlap the one before
	MOVQ    SI, DI
	PXOR    X0, X0
	PCMPEQB X2, X2
	PXOR    X1, X1
	PSUBB   X2, X1            // sixteen ones

window:
	MATCH(0, X2)
	MATCH(16, X3)
	PMOVMSKB X2, AX
	PMOVMSKB X3, BX
	SHLL     $16, BX
	ORL      BX, AX
	JNZ      found
	CMPQ     DI, DX
	JEQ      none
	ADDQ     $32, DI
	CMPQ     DI, DX
	CMOVQHI  DX, DI
	JMP      window

found:
	BSFL AX, AX
	SUBQ SI, DI
	ADDQ DI, AX
	MOVQ AX, ret+24(FP)
	RET

none:
	MOVQ $-1, ret+24(FP)
	RET
