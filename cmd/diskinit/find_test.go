package main

import (
	"slices"
	"testing"
)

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
