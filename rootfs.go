// Package seinit embeds the default system, so that the host tool needs no checkout.
package seinit

import (
	"embed"
	"io/fs"
)

// The pattern leaves out rootfs/keys, which building the tree in place creates.
//
//go:embed rootfs/[^k]*
var files embed.FS

// DefaultSystem returns the system tree that 'seinit new' copies.
func DefaultSystem() fs.FS {
	tree, err := fs.Sub(files, "rootfs")
	if err != nil {
		panic(err) // only an invalid name fails
	}
	return tree
}
