package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/seinit/seinit/app/apk"
)

// Record is what is remembered of an installed package. It holds the certificates and not the
// seinfo, so that a new mac_permissions.xml applies to what is already installed.
type Record struct {
	apk.Manifest
	UID          uint32
	Certificates [][]byte
}

const recordHeader = "seinit-package 1"

var errDamaged = errors.New("its record is damaged")

func (r Record) encode() []byte {
	text := fmt.Appendf(nil, "%s\nname %s\nuid %d\nuser %s\nversion %d\ntargetSdkVersion %d\nprogram %s\n",
		recordHeader, r.Name, r.UID, r.User, r.Version, r.TargetSDK, r.Program)
	for _, der := range r.Certificates {
		text = fmt.Appendf(text, "signer %x\n", der)
	}
	return append(text, checksumLine(text)...)
}

// A changed digit in the uid would hand one app another's identity.
func checksumLine(text []byte) string { return fmt.Sprintf("crc32 %08x\n", crc32.ChecksumIEEE(text)) }

func decode(data []byte) (Record, error) {
	end := len(data) - len("crc32 00000000\n")
	if end < 0 || string(data[end:]) != checksumLine(data[:end]) {
		return Record{}, errDamaged
	}
	header, body, _ := strings.Cut(string(data[:end]), "\n")
	if header != recordHeader {
		return Record{}, fmt.Errorf("its record is in the unknown format %.40q", header)
	}
	var (
		r   Record
		bad error
	)
	number := func(text string) int {
		n, err := strconv.ParseUint(text, 10, 31)
		bad = errors.Join(bad, err)
		return int(n)
	}
	for line := range strings.Lines(body) {
		switch key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " "); key {
		case "name":
			r.Name = value
		case "uid":
			r.UID = uint32(number(value))
		case "user":
			r.User = value
		case "version":
			r.Version = number(value)
		case "targetSdkVersion":
			r.TargetSDK = number(value)
		case "program":
			r.Program = value
		case "signer":
			der, err := hex.DecodeString(value)
			r.Certificates, bad = append(r.Certificates, der), errors.Join(bad, err)
		}
	}
	if bad != nil || r.UID == 0 || r.Program == "" || len(r.Certificates) == 0 {
		return Record{}, errDamaged
	}
	return r, nil
}
