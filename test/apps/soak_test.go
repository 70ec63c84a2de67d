package apps

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// In turn, a is updated and b is installed or removed. After a cut the packages must be as the last
// acknowledged step left them, or the one after it; each must run, and a must still have its uid and data.
func TestSoakPowerCutsDuringInstalls(t *testing.T) {
	t.Parallel()
	s := newShelf(t, nil)
	// The line that matters comes last, so that a program cut short is noticed.
	padding := strings.Repeat("# padding\n", 5000)
	for version := range 4 {
		s.pack(fmt.Sprint("a", version), "mine", fmt.Sprint("name=a\nversion=", version), padding+fmt.Sprint("echo $USER_ID $(cat note) ", version))
	}
	s.pack("b", "mine", "name=b", padding+"touch note && echo runs")
	cuts := 2
	if os.Getenv("SEINIT_SOAK") == "1" {
		cuts = 200
	}
	rig.PowerCuts(t, cuts, []rig.Workload{{
		Name: "pm",
		Step: `case $((n % 4)) in
			1|3) pm install /apks/a$(((n + 1) / 2 % 4)).apk ;;
			2) pm install /apks/b.apk ;;
			0) pm uninstall b || [ ! -e /data/app/b ] ;;
			esac >/dev/null 2>&1`,
		Check: `if [ $acked = 0 ]; then pm install /apks/a0.apk >/dev/null; run-as a sh -c 'echo kept > note'; sync; fi
			after() { echo "10000 kept $((($1 + 1) / 2 % 4)) $([ $(($1 % 4)) -lt 2 ] || echo runs)"; }
			names=$(pm list | cut -d' ' -f1 | xargs)
			found="$(pm start a) $([ "$names" = a ] || pm start b)"
			[ "$found" = "$(after $acked)" ] || [ "$found" = "$(after $((acked + 1)))" ] || { echo "after step $acked: $found"; false; }
			[ "$(ls -A /data/app | grep -v ^.last-uid | xargs) / $(ls -A /data/data | xargs)" = "$names / $names" ] || { ls -A /data/app /data/data; false; }`,
	}}, s.bootArgs()...)
}
