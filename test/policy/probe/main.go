// Command probe puts a file of requests to the kernel's selinuxfs, and prints one line for each.
// It runs in a guest, and shares no code with what it is compared to.
//
//	load FILE
//	bool NAME 0|1
//	perms CLASS                    prints the permissions by number
//	context CONTEXT
//	access SCON TCON CLASS
//	create SCON TCON CLASS [NAME]
package main

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// classes caches the numbers of the policy in force.
var classes = map[string]string{}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: probe REQUESTS")
	}
	requests := read(os.Args[1])
	check(os.Chdir("/sys/fs/selinux"))
	out := bufio.NewWriterSize(os.Stdout, 1<<20)
	for line := range strings.Lines(requests) {
		fmt.Fprintln(out, answer(strings.Fields(line)))
	}
	check(out.Flush())
}

func answer(words []string) string {
	switch verb, args := words[0], words[1:]; verb {
	case "load":
		clear(classes)
		check(os.WriteFile("load", []byte(read(args[0])), 0))
	case "bool":
		check(os.WriteFile("booleans/"+args[0], []byte(args[1]), 0))
		check(os.WriteFile("commit_pending_bools", []byte("1"), 0))
	case "perms":
		dir := "class/" + args[0] + "/perms/"
		entries, err := os.ReadDir(dir)
		check(err)
		names := make([]string, len(entries))
		for _, entry := range entries {
			n, err := strconv.Atoi(read(dir + entry.Name()))
			check(err)
			names[n-1] = entry.Name()
		}
		return strings.Join(names, " ")
	case "context":
		return transact(verb, args[0])
	default:
		if classes[args[2]] == "" {
			classes[args[2]] = read("class/" + args[2] + "/index")
		}
		args[2] = classes[args[2]]
		return transact(verb, strings.Join(args, " "))
	}
	return "done"
}

func transact(file, request string) string {
	fd, err := unix.Open(file, unix.O_RDWR, 0)
	check(err)
	defer unix.Close(fd)
	if _, err := unix.Write(fd, []byte(request)); errors.Is(err, unix.EINVAL) {
		return "EINVAL"
	} else if err != nil {
		log.Fatalf("%s %s: %v", file, request, err)
	}
	var reply [4096]byte
	n, err := unix.Read(fd, reply[:])
	check(err)
	return strings.TrimRight(string(reply[:n]), "\x00")
}

func read(path string) string {
	data, err := os.ReadFile(path)
	check(err)
	return string(data)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
