package shutdown

import (
	"slices"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"
)

func TestAnUnmountThatHangsHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dataUnmounted := make(chan struct{})
		u := unmounter{unmount: func(dir string) error {
			switch dir {
			case "/dead":
				<-dataUnmounted
			case "/busy":
				return unix.EBUSY
			case "/data":
				close(dataUnmounted)
			}
			return nil
		}}
		left := slices.DeleteFunc([]string{"/dead", "/busy", "/data"}, u.finishedWith)
		u.slow.Wait()
		if !slices.Equal(left, []string{"/busy"}) {
			t.Errorf("still mounted: %v", left)
		}
	})
}
