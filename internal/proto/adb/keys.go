package adb

import (
	"crypto"
	"crypto/rsa"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// KeysFile lists the keys that may connect, from the root of a system.
const KeysFile = "adb_keys"

// maxKeys bounds the work that one signature can cause.
const maxKeys = 256

// A key is in base 64, and all its numbers are little-endian: the modulus's size in words, a word that
// follows from the modulus, the modulus, a number of its size that follows from it too, and the exponent.
const (
	modulusSize = 256
	keySize     = 4 + 4 + modulusSize + modulusSize + 4
)

// Keys are the public keys of the hosts that may connect.
type Keys []*rsa.PublicKey

// ParseKeys reads lines such as that of ~/.android/adbkey.pub: a key, and then any remark.
// It returns the good keys even if some lines are bad.
func ParseKeys(file textfile.File) (Keys, textfile.Problems) {
	var keys Keys
	var problems textfile.Problems
	for pos, line := range file.Lines() {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		key, err := parseKey(words[0])
		switch {
		case err != nil:
			problems.Errorf(pos, "this is not a key as in adbkey.pub: %v", err)
		case len(keys) == maxKeys:
			problems.Errorf(pos, "there are more than %d keys", maxKeys)
			return keys, problems
		default:
			keys = append(keys, key)
			// An adbkey.pub may end without a newline, so 'cat' joins two of them into one line.
			if len(line)-len(words[0]) > base64.StdEncoding.EncodedLen(keySize) {
				problems.Errorf(pos, "the remark seems to hold another key; give each key a line of its own")
			}
		}
	}
	return keys, problems
}

func parseKey(word string) (*rsa.PublicKey, error) {
	data, err := base64.StdEncoding.DecodeString(word)
	if err != nil {
		return nil, err
	}
	if len(data) != keySize || binary.LittleEndian.Uint32(data) != modulusSize/4 {
		return nil, fmt.Errorf("it has %d bytes, and adb's RSA keys have %d that start with 0x40", len(data), keySize)
	}
	digits := data[8 : 8+modulusSize]
	slices.Reverse(digits)
	modulus, exponent := new(big.Int).SetBytes(digits), binary.LittleEndian.Uint32(data[keySize-4:])
	if modulus.BitLen() != 8*modulusSize || modulus.Bit(0) == 0 {
		return nil, errors.New("its modulus is not an odd number of 2048 bits")
	}
	if exponent < 3 || exponent%2 == 0 || exponent > math.MaxInt32 {
		return nil, fmt.Errorf("its exponent is %d", exponent)
	}
	return &rsa.PublicKey{N: modulus, E: int(exponent)}, nil
}

// signed reports whether one of the keys has signed token. Adb signs it as if it were a SHA-1 digest.
func (keys Keys) signed(token, signature []byte) bool {
	return slices.ContainsFunc(keys, func(key *rsa.PublicKey) bool {
		return rsa.VerifyPKCS1v15(key, crypto.SHA1, token, signature) == nil
	})
}
