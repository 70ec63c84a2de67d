package supervisor

import (
	"os"
	"sync"
	"time"

	"github.com/seinit/seinit/init/internal/shutdown"
)

func init() {
	go func() {
		for ; os.Args[0] == "/init"; time.Sleep(50 * time.Millisecond) {
			switch fault, _ := os.ReadFile("/dev/fault"); string(fault) {
			case "guarded\n":
				var s *Supervisor
				shutdown.Go(func() { s.phase = up })
				return
			case "unguarded\n":
				var s *Supervisor
				s.phase = up
			case "fatal\n":
				new(sync.Mutex).Unlock()
			}
		}
	}()
}
