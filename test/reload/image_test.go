package reload_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// This needs no kernel: a context file of its own is an override too.
func TestAnOverrideBelongsToItsImage(t *testing.T) {
	t.Parallel()
	first, data := rig.System(t, nil), t.TempDir()
	next := rig.System(t, map[string]string{"sepolicy/x.te": "bool added true;\n"})
	const (
		state = `o=/data/security/current
			state() { echo $(getprop selinux.policy.prop_contexts) $(getprop selinux.policy.reason); }
			reload() { setprop selinux.reload_policy 1 2>/dev/null; state; }
			`
		inForce    = "/data/security/current/property_contexts"
		passedOver = "/property_contexts the override " + inForce + " belongs to another image's policy"
	)
	boot := func(system, script string) rig.Result {
		t.Helper()
		return rig.Container(t, state+script, system, "--data", data)
	}
	boot(first, "cp /property_contexts $o; reload").Want(t, inForce)

	r := boot(next, "state; ls $o; reload")
	r.Want(t, passedOver+"\nproperty_contexts\n"+passedOver)
	rig.Contains(t, r.Console, "belongs to another image's policy", "write anew or remove: "+inForce)

	// Each file of a copy is a new one, but nobody has written the override anew.
	original := data
	data = filepath.Join(t.TempDir(), "copy")
	rig.Run(t, exec.Command("cp", "-a", original, data)).OK(t)
	boot(next, "state").Want(t, passedOver)

	// The first image again, with other keys and another rc file.
	must.Do(t, os.RemoveAll(filepath.Join(first, "keys")))
	rig.Append(t, first, map[string]string{"init.rc": "# changed\n"})
	boot(first, `echo == its own image takes it back
		state
		update() { echo '# changed' >>/file_contexts; reload; }
		echo == a change of the running image
		update
		echo == a new mode or name is no writing
		chmod 400 $o/property_contexts; mv $o/property_contexts $o/x; mv $o/x $o/property_contexts; reload
		echo == nor is writing another file
		cp /seapp_contexts $o; reload; rm $o/seapp_contexts
		echo == the same bytes in place
		cp /property_contexts $o; reload; update
		echo == a new file with the same bytes and time
		cp -p $o/property_contexts $o/x; mv $o/x $o/property_contexts; reload
		echo == a damaged record
		update; echo damaged >/data/security/accepted; reload; update
		echo == the record of a later release
		echo seinit-override 2 >/data/security/accepted; reload
		echo == a type that no reload could pass
		rm /data/security/accepted; echo 'selinux.reload_policy u:object_r:system_prop:s0 exact enum 0' >$o/property_contexts
		reload
	`).WantSections(t, `
== its own image takes it back
`+inForce+`
== a change of the running image
`+passedOver+`
== a new mode or name is no writing
`+passedOver+`
== nor is writing another file
`+passedOver+`
== the same bytes in place
`+inForce+"\n"+passedOver+`
== a new file with the same bytes and time
`+inForce+`
== a damaged record
`+passedOver+"\n"+inForce+"\n"+passedOver+`
== the record of a later release
/property_contexts /data/security/accepted is in a later release's format: remove it to use the override
== a type that no reload could pass
/property_contexts property_contexts:1: error: with this type, selinux.reload_policy could never be set to 1`)
}
