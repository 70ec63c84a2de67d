#include "go_asm.h"
#include "textflag.h"

#define SYS_exit_group 231
#define SI_TKILL -6

#define INVOKE(c) \
	MOVQ	call_trap(c), AX; \
	MOVQ	(call_args+0)(c), DI; \
	MOVQ	(call_args+8)(c), SI; \
	MOVQ	(call_args+16)(c), DX; \
	MOVQ	(call_args+24)(c), R10; \
	MOVQ	(call_args+32)(c), R8; \
	MOVQ	(call_args+40)(c), R9; \
	SYSCALL

// RUN works through the calls at R12.
#define RUN \
next: \
	INVOKE(R12); \
	MOVQ	AX, call_result(R12); \
	MOVQ	call_mayFail(R12), BX; \
	ADDQ	$call__size, R12; \
	TESTQ	AX, AX; \
	JGE	next; \
	TESTQ	BX, BX; \
	JNE	next; \
	MOVQ	$127, DI; \
	MOVQ	$SYS_exit_group, AX; \
	SYSCALL

TEXT ·fork(SB), NOSPLIT, $0-16
	CALL	runtime·entersyscall(SB)
	MOVQ	clone+0(FP), R13
	MOVQ	script+8(FP), R12
	INVOKE(R13)
	TESTQ	AX, AX
	JNE	parent
	RUN
parent:
	MOVQ	AX, call_result(R13)
	CALL	runtime·exitsyscall(SB)
	RET

// The kernel calls the handlers with a siginfo in SI. Its code is positive if the kernel sent the signal.
TEXT fault<>(SB), NOSPLIT|NOFRAME, $0
	CMPL	8(SI), $0
	JLE	drop
	MOVQ	·goHandler(SB), AX
	JMP	AX
drop:
	RET

TEXT abort<>(SB), NOSPLIT|NOFRAME, $0
	CMPL	8(SI), $SI_TKILL
	JNE	drop
	CMPL	16(SI), $1
	JNE	drop
	MOVQ	·abortCalls(SB), R12
	RUN
drop:
	RET

TEXT ·handlers(SB), NOSPLIT, $0-16
	LEAQ	fault<>(SB), AX
	MOVQ	AX, fault+0(FP)
	LEAQ	abort<>(SB), AX
	MOVQ	AX, abort+8(FP)
	RET
