// Command uevent runs in a test's guest. It has the kernel broadcast a uevent made of its arguments
// or, after -direct, sends it to the listeners itself, as only the kernel should.
package main

import (
	"encoding/binary"
	"log"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

func main() {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM, unix.NETLINK_KOBJECT_UEVENT)
	if err != nil {
		log.Fatal(err)
	}
	message := []byte(strings.Join(os.Args[1:], "\x00") + "\x00")
	to := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	if os.Args[1] == "-direct" {
		to.Groups = 1
	} else {
		header := unix.NlMsghdr{
			Len: uint32(unix.SizeofNlMsghdr + len(message)), Type: unix.NLMSG_MIN_TYPE, Flags: unix.NLM_F_REQUEST,
		}
		head, _ := binary.Append(nil, binary.NativeEndian, header) // the header has a fixed size
		message = append(head, message...)
	}
	if err := unix.Sendto(fd, message, 0, to); err != nil {
		log.Fatal(err)
	}
}
