// Command probe does for the tests what the shell cannot.
//
//	probe launch N      starts the package a N times, and prints the error of each launch that ends
//	probe fill FILE...  leaves no room for another extended attribute
//	probe acl FILE      the same, with an access control list
//	probe shuffle       moves the files 1 to 20 into the folder sub and back, for ever
//	probe refill        makes files until it may not
package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app"
)

func main() {
	switch os.Args[1] {
	case "fill":
		for _, path := range os.Args[2:] {
			fill(path)
		}
	case "acl":
		fillACL(os.Args[2])
	case "shuffle":
		shuffle()
	case "refill":
		for n := 0; os.WriteFile(strconv.Itoa(n%100), nil, 0o600) == nil; n++ {
		}
	case "launch":
		count, err := strconv.Atoi(os.Args[2])
		if err != nil {
			log.Fatal(err)
		}
		launch(count)
	}
}

func shuffle() {
	for n := 0; ; n++ {
		name := strconv.Itoa(n%20 + 1)
		if os.Rename(name, "sub/"+name) != nil {
			_ = os.Rename("sub/"+name, name) // a relabel may have put it out of reach
		}
	}
}

func fillACL(path string) {
	const version, owner, user, group, mask, others = 2, 0x1, 0x2, 0x4, 0x10, 0x20
	for users := uint32(512); ; users-- {
		acl := binary.LittleEndian.AppendUint32(nil, version)
		add := func(tag, id uint32) {
			acl = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(acl, tag), id)
		}
		add(owner, 0)
		for id := range users {
			add(user, id)
		}
		add(group, 0)
		add(mask, 0)
		add(others, 0)
		if err := unix.Setxattr(path, "system.posix_acl_access", acl, 0); err == nil {
			return
		} else if !errors.Is(err, unix.ENOSPC) {
			log.Fatal(err)
		}
	}
}

// launch makes all its requests from one process, as so many copies of pm would need gigabytes.
func launch(count int) {
	ended := make(chan error)
	for range count {
		go func() {
			_, err := app.RunAs("a", "sleep", "600")
			ended <- err
		}()
	}
	for err := range ended {
		fmt.Println(err)
	}
}

func fill(path string) {
	for n, size := 0, 2048; size > 0; n++ {
		err := unix.Setxattr(path, fmt.Sprint("user.", n), make([]byte, size), 0)
		if errors.Is(err, unix.ENOSPC) {
			size /= 2
		} else if err != nil {
			log.Fatal(err)
		}
	}
}
