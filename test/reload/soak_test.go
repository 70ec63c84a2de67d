package reload_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestSoakReloadsUnderSets(t *testing.T) {
	t.Parallel()
	reloads := 12
	if os.Getenv("SEINIT_SOAK") == "1" {
		reloads = 1000
	}
	policy := func(allowed, denied string, edits ...string) string {
		edits = append(edits,
			"unconfined.te", "property_type:property_service", "{ property_type -"+denied+" }:property_service")
		return variant(t, map[string]string{
			"sepolicy/x.te": "type a_prop, property_type;\ntype b_prop, property_type;\n" +
				"dontaudit shell property_type:property_service set;\n",
			"sepolicy/property_contexts": "flip.always u:object_r:" + allowed + ":s0\n" +
				"flip.never u:object_r:" + denied + ":s0\n" +
				"flip.only_a u:object_r:a_prop:s0\n",
		}, edits...)
	}
	a := policy("a_prop", "b_prop")
	// In b both the class and its permission have other numbers.
	b := policy("b_prop", "a_prop",
		"security_classes", "class property_service", "class inserted\nclass property_service",
		"access_vectors", "class property_service { set }",
		"class inserted { set }\nclass property_service { inserted set }")
	r := rig.Guest(t, fmt.Sprint("/probe ", reloads), "--timeout", "1h",
		"--add", a+":/a", "--add", b+":/b", "--add", rig.Program(t, "./test/reload/probe")+":/probe").OK(t)

	var before, after struct{ kib, descriptors, mappings int }
	var sets int
	_, err := fmt.Sscan(r.Stdout,
		&before.kib, &before.descriptors, &before.mappings, &after.kib, &after.descriptors, &after.mappings, &sets)
	if err != nil {
		t.Fatalf("%v\n%s", err, r)
	}
	t.Logf("%d reloads, %d sets; init after a third of them: %+v, at the end: %+v", reloads, sets, before, after)
	// Each of the four writers may hold a connection, and the heap moves by a few MiB between collections.
	if sets < reloads || after.descriptors > before.descriptors+5 ||
		after.mappings > before.mappings || after.kib > before.kib+4096 {
		t.Error("init leaks, or the sets did not run")
	}
}
