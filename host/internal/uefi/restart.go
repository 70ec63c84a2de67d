package uefi

import (
	"debug/pe"
	"fmt"
)

// restartAtReturn returns systemd-boot with a new entry point, which calls the old one and then restarts the machine.
//
// When the firmware refuses a kernel image, systemd-boot has counted the try, but returns. A firmware with no other
// boot option then stays in its menu, and the other slot would never get its turn.
func restartAtReturn(loader []byte) ([]byte, error) {
	p, err := openProgram(loader)
	if err != nil {
		return nil, err
	}
	// An entry point gets the system table as its second argument. That has the runtime services at 0x58, and they
	// have ResetSystem at 0x68. With four zeros it makes a cold reset.
	address := p.nextAddress()
	toLoader := p.optional.AddressOfEntryPoint - address
	var code []byte
	switch p.header.Machine {
	case pe.IMAGE_FILE_MACHINE_AMD64:
		const afterCall = 10
		code = encode(
			[]byte{0x52},                     // push rdx
			[]byte{0x48, 0x83, 0xec, 0x20},   // sub rsp, 32
			[]byte{0xe8}, toLoader-afterCall, // call the loader
			[]byte{0x48, 0x83, 0xc4, 0x20},             // add rsp, 32
			[]byte{0x58},                               // pop rax
			[]byte{0x48, 0x8b, 0x40, 0x58},             // mov rax, [rax+0x58]
			[]byte{0x31, 0xc9, 0x31, 0xd2},             // clear rcx and rdx
			[]byte{0x45, 0x31, 0xc0, 0x45, 0x31, 0xc9}, // clear r8 and r9
			[]byte{0xff, 0x60, 0x68})                   // jmp [rax+0x68]
	case pe.IMAGE_FILE_MACHINE_ARM64:
		const atCall = 4
		code = encode([]uint32{
			0xa9bf7be1, // stp x1, x30, [sp, #-16]!
			0x94000000 | (toLoader-atCall)>>2&(1<<26-1), // bl the loader
			0xa8c17be4,                                     // ldp x4, x30, [sp], #16
			0xf9402c84,                                     // ldr x4, [x4, #0x58]
			0xf9403484,                                     // ldr x4, [x4, #0x68]
			0xd2800000, 0xd2800001, 0xd2800002, 0xd2800003, // clear x0 to x3
			0xd61f0080, // br x4
		})
	default:
		return nil, fmt.Errorf("it is for the unknown processor %#x", p.header.Machine)
	}
	p.optional.AddressOfEntryPoint = address
	if err := p.add(section{".restart", code}, pe.IMAGE_SCN_CNT_CODE|pe.IMAGE_SCN_MEM_EXECUTE); err != nil {
		return nil, err
	}
	return p.bytes(), nil
}
