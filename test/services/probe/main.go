// Command probe does for the tests of init what a shell cannot.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/property"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func number(word string) int { return must(strconv.Atoi(word)) }

func main() {
	if os.Getpid() == 1 {
		carelessRuntime()
	}
	switch args := os.Args[2:]; os.Args[1] {
	case "notify":
		notify(args[0])
	case "notify-as":
		check(syscall.Setuid(number(args[0])))
		notify("READY=1")
		fmt.Println("sent")
		time.Sleep(time.Hour)
	case "freeze", "thaw":
		const freeze, thaw = 0xc0045877, 0xc0045878
		request := map[string]uint{"freeze": freeze, "thaw": thaw}[os.Args[1]]
		check(unix.IoctlSetInt(must(unix.Open(args[0], unix.O_RDONLY, 0)), request, 0))
	case "crashes":
		crashes(args[0], args[1], number(args[2]))
	case "serve":
		listener := must(net.FileListener(os.NewFile(uintptr(number(os.Getenv(args[0]))), "")))
		for {
			conn := must(listener.Accept())
			must(io.WriteString(conn, "hello\n"))
			conn.Close()
		}
	case "call":
		conn := must(net.Dial("unix", args[0]))
		must(io.Copy(os.Stdout, conn))
		if len(args) > 1 {
			file := must(conn.(*net.UnixConn).File())
			fmt.Println(must(unix.GetsockoptString(int(file.Fd()), unix.SOL_SOCKET, unix.SO_PEERSEC)))
		}
	case "zone":
		var zone [2]int32
		_, _, _ = unix.Syscall(unix.SYS_GETTIMEOFDAY, 0, uintptr(unsafe.Pointer(&zone)), 0)
		fmt.Println(zone[0])
	case "signals":
		signals()
	case "orphans":
		orphans(number(args[0]))
	case "nofile":
		var limit unix.Rlimit
		check(unix.Prlimit(1, unix.RLIMIT_NOFILE, nil, &limit))
		limit.Cur = uint64(number(args[0]))
		check(unix.Prlimit(1, unix.RLIMIT_NOFILE, &limit, nil))
	case "sets":
		for i := range number(args[1]) {
			check(property.Set(context.Background(), args[0], strconv.Itoa(i)))
		}
	case "restarts":
		restarts(args[0], number(args[1]))
	case "stall":
		stall(number(args[0]))
	case "request":
		conn := must(net.Dial("unix", initctl.Socket))
		must(io.WriteString(conn, args[0]+"\n"))
		_, _ = io.Copy(os.Stdout, conn) // what init left unread resets the connection
	case "race":
		race(number(args[0]), args[1:])
	default:
		log.Fatal("unknown command")
	}
}

func notify(message string) {
	must(io.WriteString(must(net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET"))), message))
}

// crashes kills a oneshot service n times. For each it prints the label, and the nanoseconds until init has said so.
func crashes(label, service string, n int) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	for range n {
		check(property.Set(ctx, "ctl.start", service))
		check(property.Wait(ctx, "init.svc."+service, "running"))
		pid := status(service).PID
		time.Sleep(100 * time.Millisecond) // the program's own start is no part of the figure
		start := time.Now()
		check(unix.Kill(pid, unix.SIGKILL))
		check(property.Wait(ctx, "init.svc."+service, "stopped"))
		fmt.Println(label, time.Since(start).Nanoseconds())
	}
}

func carelessRuntime() {
	runtime.LockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.SYS_CLONE3, Jt: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.SYS_CLOSE_RANGE, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, errno := unix.Syscall(unix.SYS_PRCTL,
		unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(program)))
	if errno != 0 {
		log.Fatal(errno)
	}
	signal.Ignore(unix.SIGHUP, unix.SIGINT, unix.SIGPIPE, unix.SIGCHLD, unix.SIGTSTP, unix.SIGTTOU)
	var blocked unix.Sigset_t
	blocked.Val[0] = 1<<(unix.SIGUSR1-1) | 1<<(unix.SIGCHLD-1) | 1<<(unix.SIGTERM-1)
	check(unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil))
	check(unix.Dup3(must(unix.Open("/default.prop", unix.O_RDONLY, 0)), 99, 0))
	check(unix.Exec("/system/bin/init", os.Args, os.Environ()))
}

// signals sends PID 1 every signal that does not ask for a shutdown, in each of the three ways.
func signals() {
	requests := []unix.Signal{unix.SIGINT, unix.SIGUSR1, unix.SIGUSR2}
	if os.Getenv("container") != "" {
		requests = append(requests, unix.SIGTERM, unix.SIGPWR)
	}
	for sig := 1; sig <= 64; sig++ {
		if slices.Contains(requests, unix.Signal(sig)) {
			continue
		}
		check(unix.Kill(1, unix.Signal(sig)))
		time.Sleep(time.Millisecond) // or the kernel would merge them
		check(unix.Tgkill(1, 1, unix.Signal(sig)))
		time.Sleep(time.Millisecond)
		const siQueue = -1
		info := unix.Siginfo{Signo: int32(sig), Code: siQueue}
		_, _, errno := unix.Syscall(unix.SYS_RT_SIGQUEUEINFO, 1, uintptr(sig), uintptr(unsafe.Pointer(&info)))
		if errno != 0 {
			log.Fatal(errno)
		}
	}
}

// orphans leaves n dead children to PID 1, all at the same moment.
func orphans(n int) {
	for range n {
		pid, _, errno := syscall.RawSyscall(unix.SYS_CLONE, uintptr(unix.SIGCHLD), 0, 0)
		if errno != 0 {
			log.Fatal(errno)
		} else if pid == 0 {
			_, _, _ = syscall.RawSyscall(unix.SYS_EXIT_GROUP, 9, 0, 0)
		}
	}
}

func status(service string) initctl.Status {
	return must(initctl.Ask(initctl.Request{Verb: initctl.VerbStatus, Service: service}, time.Minute)).Services[0]
}

func restarts(service string, n int) {
	for range n {
		before := status(service).Restarts
		check(property.Set(context.Background(), "ctl.restart", service))
		for status(service).Restarts == before {
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// stall opens connections to initctl, sends half a request on each, and stays.
func stall(n int) {
	for range n {
		fd := must(unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM, 0))
		check(unix.Connect(fd, &unix.SockaddrUnix{Name: initctl.Socket}))
		_, _ = unix.Write(fd, []byte("st")) // init has closed those past its limit
	}
	fmt.Println("stalling")
	time.Sleep(time.Hour)
}

// race prints the nanoseconds from starting a command until n services have each written a byte to /dev/up.
func race(n int, command []string) {
	up := must(os.OpenFile("/dev/up", os.O_RDWR, 0))
	start := time.Now()
	must(os.StartProcess(command[0], command, &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stderr, os.Stderr}}))
	must(io.ReadFull(up, make([]byte, n)))
	fmt.Println(time.Since(start).Nanoseconds())
}
