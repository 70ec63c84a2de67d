package fstab

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

var mountFlags = map[string]uintptr{
	"defaults": 0, "rw": 0, "exec": 0, "suid": 0, "dev": 0, "async": 0,
	"ro": unix.MS_RDONLY, "noexec": unix.MS_NOEXEC, "nosuid": unix.MS_NOSUID, "nodev": unix.MS_NODEV,
	"noatime": unix.MS_NOATIME, "nodiratime": unix.MS_NODIRATIME,
	"relatime": unix.MS_RELATIME, "strictatime": unix.MS_STRICTATIME,
	"sync": unix.MS_SYNCHRONOUS, "dirsync": unix.MS_DIRSYNC, "lazytime": unix.MS_LAZYTIME,
	"nosymfollow": unix.MS_NOSYMFOLLOW, "remount": unix.MS_REMOUNT, "rec": unix.MS_REC,

	"bind": unix.MS_BIND, "rbind": unix.MS_BIND | unix.MS_REC,
	"shared": unix.MS_SHARED, "rshared": unix.MS_SHARED | unix.MS_REC,
	"slave": unix.MS_SLAVE, "rslave": unix.MS_SLAVE | unix.MS_REC,
	"private": unix.MS_PRIVATE, "rprivate": unix.MS_PRIVATE | unix.MS_REC,
	"unbindable": unix.MS_UNBINDABLE, "runbindable": unix.MS_UNBINDABLE | unix.MS_REC,
}

// recursiveFlag reads the words with which mount(8) and container runtimes restrict a mount and those below it.
func recursiveFlag(word string) (uintptr, bool) {
	if word == "rro" {
		return unix.MS_RDONLY, true
	}
	name, isRecursive := strings.CutSuffix(word, "=recursive")
	flag, isKnown := mountFlags[name]
	return flag, isRecursive && isKnown
}

// isForMountProgram reports whether a word is one that mount(8) keeps from the kernel, and that changes nothing here.
func isForMountProgram(word string) bool {
	return slices.Contains([]string{"auto", "nouser", "_netdev", "sw"}, word) ||
		strings.HasPrefix(word, "x-") || strings.HasPrefix(word, "comment=")
}

// copyUp asks for a tmpfs that starts with the files of its mount point. Container runtimes use the same word.
const copyUp = "tmpcopyup"

func isMountFlag(word string) bool {
	_, ok := mountFlags[word]
	_, isRecursive := recursiveFlag(word)
	return ok || isRecursive || word == copyUp
}

// refused maps each manager flag that rules out mounting to the feature that it asks for.
var refused = map[string]string{
	"verify": "verity", "verifyatboot": "verity", "avb": "verity",
	"avb_keys": "verity", "avb_hashtree_digest": "verity",
	"encryptable": "encryption", "forceencrypt": "encryption", "forcefdeorfbe": "encryption",
	"fileencryption": "encryption", "keydirectory": "encryption", "metadata_encryption": "encryption",
	"logical": "a dynamic partition",
}

var androidOnly = []string{
	"nonremovable", "noemulatedsd", "notrim", "length", "quota", "first_stage_mount", "checkpoint", "fsverity",
	"metadata_csum", "fscompress", "overlayfs_remove_missing_lowerdir", "max_comp_streams", "reservedsize",
	"eraseblk", "logicalblk", "sysfs_path", "zram_backingdev_size", "device", "zoned_device",
	"zram_backing_dev_path", "zram_loopback_path", "zram_loopback_size",
}

var errUnknownFlag = errors.New("unknown flag")

// addMountWords sorts words into flags of mount(2) and options for the filesystem.
func (e *Entry) addMountWords(words []string) {
	if e.Type == "bind" || e.Type == "rbind" {
		e.Flags |= mountFlags[e.Type]
	}
	var options []string
	var recursive uintptr
	for _, word := range words {
		flag, isFlag := mountFlags[word]
		restriction, isRecursive := recursiveFlag(word)
		switch {
		case isFlag:
			e.Flags |= flag
		case isRecursive:
			recursive |= restriction
		case word == copyUp && e.Type == "tmpfs":
			e.CopyUp = true
		case word == "nofail":
			e.NoFail = true
		case word == "noauto":
			e.Foreign = true
		case word != "" && !isForMountProgram(word):
			options = append(options, word)
			e.noteRefusal(word)
		}
	}
	e.Flags |= recursive
	// The restrictions of a new bind hold for all that it binds, so only a remount has to be told.
	if recursive != 0 && e.Flags&unix.MS_REMOUNT != 0 {
		e.Flags |= unix.MS_BIND | unix.MS_REC
	}
	e.Options = strings.Join(options, ",")
}

func (e *Entry) noteRefusal(word string) bool {
	name, _, _ := strings.Cut(word, "=")
	if refused[name] != "" && e.Refused == "" {
		e.Refused = name
	}
	return refused[name] != ""
}

func (e *Entry) addManagerFlag(word string) (err error) {
	switch name, value, _ := strings.Cut(word, "="); name {
	case "", "defaults":
	case "wait":
		e.Wait = true
	case "check":
		e.Check, e.CheckerOptional = true, value == "optional"
	case "formattable":
		e.Formattable = true
	case "nofail":
		e.NoFail = true
	case "latemount":
		e.Late = true
	case "slotselect":
		e.Slot = CurrentSlot
	case "slotselect_other":
		e.Slot = OtherSlot
	case "voldmanaged", "recoveryonly":
		e.Foreign = true
	case "readahead_size_kb":
		e.ReadaheadKB, err = number(value, 1<<20)
	case "swapprio":
		var n uint64
		n, err = number(value, 32767)
		e.SwapPriority = int(n)
	case "zramsize":
		if percent, ok := strings.CutSuffix(value, "%"); ok {
			e.ZramPercent, err = number(percent, 100)
		} else {
			e.ZramBytes, err = number(value, 1<<50)
		}
	default:
		if slices.Contains(androidOnly, name) {
			e.Skipped = append(e.Skipped, name)
		} else if !e.noteRefusal(word) {
			return errUnknownFlag
		}
	}
	return err
}

func number(text string, most uint64) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > most {
		return 0, errors.New("want a number from 0 to " + strconv.FormatUint(most, 10))
	}
	return n, nil
}
