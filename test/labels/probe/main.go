// Command probe does in a guest what the tests of labelling cannot do from a shell.
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
)

var commands = map[string]func(args []string){
	"fill": fill, "dig": dig, "sum": sum, "digests": digests, "time": timed, "terminal": onTerminal,
	"meddle": meddle, "update": update, "no-unshare": withoutUnshare,
}

func main() { commands[os.Args[1]](os.Args[2:]) }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// fill DIR N makes N empty files.
func fill(args []string) {
	check(os.MkdirAll(args[0], 0o755))
	for i := range must(strconv.Atoi(args[1])) {
		check(unix.Mknod(fmt.Sprintf("%s/file%d", args[0], i), unix.S_IFREG|0o644, 0))
	}
}

// dig DIR nests folders until their path is longer than PATH_MAX.
func dig(args []string) {
	check(os.Chdir(args[0]))
	name := strings.Repeat("d", 50)
	for range 90 {
		check(os.Mkdir(name, 0o755))
		check(os.Chdir(name))
	}
}

func eachAttribute(root, name string, do func(path string, value []byte)) {
	value := make([]byte, 256)
	check(filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if n, err := unix.Lgetxattr(path, name, value); err == nil {
			do(path, value[:n])
		}
		return err
	}))
}

// sum DIR prints the number of labels in a tree and their checksum.
func sum(args []string) {
	h, n := sha256.New(), 0
	eachAttribute(args[0], "security.selinux", func(path string, label []byte) {
		h.Write(append([]byte(path), label...))
		n++
	})
	fmt.Printf("%d:%x\n", n, h.Sum(nil))
}

// digests DIR names the folders that have one.
func digests(args []string) {
	found := []string{"digests:"}
	eachAttribute(args[0], "security.sehash", func(path string, digest []byte) {
		if len(digest) == 20 {
			found = append(found, path)
		}
	})
	fmt.Println(strings.Join(found, " "))
}

// time COMMAND... prints the nanoseconds and the most KiB that a command took.
func timed(args []string) {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	unix.Sync()
	start := time.Now()
	check(cmd.Run())
	fmt.Println(time.Since(start).Nanoseconds(), cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
}

// terminal COMMAND... prints, quoted, what a command shows on a terminal.
func onTerminal(args []string) {
	cmd := exec.Command(args[0], args[1:]...)
	shown, _ := io.ReadAll(must(pty.Start(cmd))) // ends with EIO
	check(cmd.Wait())
	fmt.Printf("%q\n", shown)
}

func printProblem(err error) { fmt.Println(err) }

// meddle RULES DIR PATTERN SCRIPT relabels DIR. Just after the first file whose name matches
// has got its label, the walk waits for a script to run.
func meddle(args []string) {
	done := false
	_, err := restorecon.Run(must(filecon.Load(args[0])), restorecon.Options{
		Recursive: true,
		Problem:   printProblem,
		Changed: func(path, _, _ string) {
			if !done && must(filepath.Match(args[2], filepath.Base(path))) {
				done = true
				check(exec.Command("sh", "-c", args[3]).Run())
			}
		},
	}, args[1])
	fmt.Println("meddled:", done, "error:", err)
}

// update OLD NEW DIR [cancel] relabels what differs, or stops after the first change.
func update(args []string) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	opts := restorecon.Options{Recursive: true, Problem: printProblem}
	if len(args) > 3 {
		opts.Changed = func(_, _, _ string) { cancel() }
	}
	stats, err := restorecon.Update(ctx, must(filecon.Load(args[0])), must(filecon.Load(args[1])), opts, args[2])
	fmt.Printf("%+v %v\n", stats, err)
}

// no-unshare PROGRAM ARG... runs a program under a filter like that of container engines.
func withoutUnshare(args []string) {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_UNSHARE, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		log.Fatal(errno)
	}
	check(unix.Exec(must(exec.LookPath(args[0])), args, os.Environ()))
}
