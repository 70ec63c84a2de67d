package main

import (
	"os"
	"slices"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

func TestACardNamesItsDriverOnlyInItsUevent(t *testing.T) {
	card := t.TempDir()
	must.Do(t, os.WriteFile(card+"/uevent", []byte("MMC_TYPE=SD\nMODALIAS=mmc:block\n"), 0o600))
	if got := aliasOf(card); got != "mmc:block" {
		t.Errorf("got %q", got)
	}
}

func TestCopiesOfADiskAreToldApartOrRefused(t *testing.T) {
	for _, c := range []struct {
		found, started []disk
		want           disk
	}{
		{[]disk{"vda"}, nil, "vda"},
		{[]disk{"vda", "vdb"}, []disk{"vdb"}, "vdb"},
		{[]disk{"vda", "vdb"}, nil, ""},
		{[]disk{"sda", "sdb"}, []disk{"sda", "sdb"}, ""},
	} {
		got, err := choose(c.found, func(d disk) bool { return slices.Contains(c.started, d) })
		if got != c.want || (err == nil) != (c.want != "") {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}
