package rig

import "testing"

// AddSetfiles returns the arguments of 'seinit boot' that give an amd64 guest /sbin/setfiles, from policycoreutils.
func AddSetfiles(t testing.TB) []string {
	t.Helper()
	return AddPrograms(t, "/sbin/setfiles")
}
