// Package randomseed carries entropy from one boot to the next.
package randomseed

import (
	"crypto/sha512"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/sys/durable"
)

// Command is the program randomseed.
var Command = command.Command{Run: run, Help: `
usage: randomseed

Mixes the seed in /data/entropy into the kernel's random pool, and saves a new one.
Init runs it once /data is mounted and at shutdown, if ro.randomseed.enable is 1.`}

const (
	seedPath = "/data/entropy/seed"
	header   = "seinit-seed 1\n"
	maxRead  = 4096
)

func run(args []string) error {
	if len(args) > 0 {
		return command.UsageError("too many arguments")
	}
	if err := machine.Require(); err != nil {
		return err
	}
	// Unlike getrandom, this device does not wait for a pool that is still empty.
	pool, err := os.OpenFile("/dev/urandom", os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer pool.Close()
	return renew(seedPath, pool)
}

// renew feeds the pool whatever the file holds, since no content can weaken it. The kernel gets no credit for it:
// a /data that was copied to many machines gives each the same seed.
func renew(path string, pool io.ReadWriter) error {
	old, readErr := readSeed(path)
	if _, err := pool.Write(old); err != nil {
		return err
	}
	fresh := make([]byte, sha512.Size)
	if _, err := io.ReadFull(pool, fresh); err != nil {
		return err
	}
	// With the old seed in it, the new one is no weaker even if the pool has not yet taken that in.
	seed := sha512.Sum512(append(old, fresh...))
	return errors.Join(readErr, durable.WriteFile(path, append([]byte(header), seed[:]...), 0o600))
}

func readSeed(path string) ([]byte, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxRead))
}
