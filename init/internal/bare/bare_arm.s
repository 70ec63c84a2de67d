#include "go_asm.h"
#include "textflag.h"

#define SYS_exit_group 248
#define SI_TKILL -6

#define INVOKE(c) \
	MOVW	call_trap(c), R7; \
	MOVW	(call_args+0)(c), R0; \
	MOVW	(call_args+4)(c), R1; \
	MOVW	(call_args+8)(c), R2; \
	MOVW	(call_args+12)(c), R3; \
	MOVW	(call_args+16)(c), R4; \
	MOVW	(call_args+20)(c), R5; \
	SWI	$0

// RUN works through the calls at R6.
#define RUN \
next: \
	INVOKE(R6); \
	MOVW	R0, call_result(R6); \
	MOVW	call_mayFail(R6), R1; \
	ADD	$call__size, R6; \
	CMP	$0, R0; \
	BGE	next; \
	CMP	$0, R1; \
	BNE	next; \
	MOVW	$127, R0; \
	MOVW	$SYS_exit_group, R7; \
	SWI	$0

TEXT ·fork(SB), NOSPLIT, $0-8
	BL	runtime·entersyscall(SB)
	MOVW	clone+0(FP), R8
	MOVW	script+4(FP), R6
	INVOKE(R8)
	CMP	$0, R0
	BNE	parent
	RUN
parent:
	MOVW	R0, call_result(R8)
	BL	runtime·exitsyscall(SB)
	RET

// The kernel calls the handlers with a siginfo in R1. Its code is positive if the kernel sent the signal.
TEXT fault<>(SB), NOSPLIT|NOFRAME, $0
	MOVW	8(R1), R3
	CMP	$0, R3
	BLE	drop
	MOVW	·goHandler(SB), R3
	B	(R3)
drop:
	RET

TEXT abort<>(SB), NOSPLIT|NOFRAME, $0
	MOVW	8(R1), R3
	CMP	$SI_TKILL, R3
	BNE	drop
	MOVW	12(R1), R3
	CMP	$1, R3
	BNE	drop
	MOVW	·abortCalls(SB), R6
	RUN
drop:
	RET

TEXT ·handlers(SB), NOSPLIT, $0-8
	MOVW	$fault<>(SB), R0
	MOVW	R0, fault+0(FP)
	MOVW	$abort<>(SB), R0
	MOVW	R0, abort+4(FP)
	RET
