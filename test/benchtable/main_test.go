package main

import (
	"strings"
	"testing"
)

func TestTableShowsMissesAndKeepsTheLastResult(t *testing.T) {
	var out strings.Builder
	err := table(&out, strings.NewReader(`
		{"Work":"a","Peer":"p","Unit":"ns","Ours":1,"Theirs":1,"AtMost":1}
		{"Work":"a","Peer":"p","Unit":"ns","Ours":3e9,"Theirs":1.5e9,"AtMost":1.5}
		{"Work":"b","Peer":"q","Unit":"ns","Ours":500,"Theirs":42000,"FasterBy":40}`))
	want := "|---|\n| a | 3 s | p | 1.5 s | 2.00× | at most 1.5× | **no** |\n" +
		"| b | 500 ns | q | 42 µs | 84.0× faster | 40× faster | yes |\n"
	if err != nil || !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %v\n%s", err, &out)
	}
}
