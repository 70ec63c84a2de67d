package peer

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestIdentify(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(pair[0])
	conn := os.NewFile(uintptr(pair[1]), "socket")
	defer conn.Close()
	want := Identity{PID: int32(os.Getpid()), UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	if got, err := IdentifyConn(conn, false); got != want || err != nil {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
}

func takeAll(q *Quota, uid uint32) (n int) {
	for q.Take(uid) {
		n++
	}
	return n
}

func TestOthersCannotCrowdRootOut(t *testing.T) {
	q := &Quota{PerUser: 2, Total: 5, Root: 7}
	got := [...]int{takeAll(q, 1), takeAll(q, 2), takeAll(q, 3), takeAll(q, 4), takeAll(q, 0)}
	if want := [...]int{2, 2, 1, 0, 7}; got != want {
		t.Errorf("admitted %v, want %v", got, want)
	}
	q.Release(0)
	if n := takeAll(q, 4); n != 0 {
		t.Errorf("a release by root made room for %d of another user", n)
	}
	q.Release(1)
	if n := takeAll(q, 4); n != 1 {
		t.Errorf("a release made room for %d", n)
	}
}

func TestRootWithoutAnAllowanceIsAnyUser(t *testing.T) {
	q := &Quota{PerUser: 2, Total: 3}
	if got := [...]int{takeAll(q, 0), takeAll(q, 1)}; got != [...]int{2, 1} {
		t.Errorf("admitted %v", got)
	}
}
