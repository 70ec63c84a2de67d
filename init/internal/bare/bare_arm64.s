#include "go_asm.h"
#include "textflag.h"

#define SYS_exit_group 94
#define SI_TKILL -6

#define INVOKE(c) \
	MOVD	call_trap(c), R8; \
	MOVD	(call_args+0)(c), R0; \
	MOVD	(call_args+8)(c), R1; \
	MOVD	(call_args+16)(c), R2; \
	MOVD	(call_args+24)(c), R3; \
	MOVD	(call_args+32)(c), R4; \
	MOVD	(call_args+40)(c), R5; \
	SVC

// RUN works through the calls at R9.
#define RUN \
next: \
	INVOKE(R9); \
	MOVD	R0, call_result(R9); \
	MOVD	call_mayFail(R9), R1; \
	ADD	$call__size, R9; \
	CMP	$0, R0; \
	BGE	next; \
	CBNZ	R1, next; \
	MOVD	$127, R0; \
	MOVD	$SYS_exit_group, R8; \
	SVC

TEXT ·fork(SB), NOSPLIT, $0-16
	BL	runtime·entersyscall(SB)
	MOVD	clone+0(FP), R10
	MOVD	script+8(FP), R9
	INVOKE(R10)
	CBNZ	R0, parent
	RUN
parent:
	MOVD	R0, call_result(R10)
	BL	runtime·exitsyscall(SB)
	RET

// The kernel calls the handlers with a siginfo in R1. Its code is positive if the kernel sent the signal.
TEXT fault<>(SB), NOSPLIT|NOFRAME, $0
	MOVW	8(R1), R3
	CMP	$0, R3
	BLE	drop
	MOVD	·goHandler(SB), R3
	B	(R3)
drop:
	RET

TEXT abort<>(SB), NOSPLIT|NOFRAME, $0
	MOVW	8(R1), R3
	CMP	$SI_TKILL, R3
	BNE	drop
	MOVW	16(R1), R3
	CMP	$1, R3
	BNE	drop
	MOVD	·abortCalls(SB), R9
	RUN
drop:
	RET

TEXT ·handlers(SB), NOSPLIT, $0-16
	MOVD	$fault<>(SB), R0
	MOVD	R0, fault+0(FP)
	MOVD	$abort<>(SB), R0
	MOVD	R0, abort+8(FP)
	RET
