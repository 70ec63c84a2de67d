package fstab

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/textfile"
)

const sample = `# comment
/dev/a /data/ ext4 noatime,nosuid,rootcontext=u:r:t:s0,errors=panic wait,check,latemount,quota,slotselect
/dev/zram0 none swap defaults zramsize=50%,swapprio=3
/devices/usb* auto auto defaults voldmanaged=usb:auto,encryptable=userdata
`

func at(line int) textfile.Pos { return textfile.Pos{File: "fstab", Line: line} }

func parse(t testing.TB, text string) ([]Entry, textfile.Problems) {
	t.Helper()
	f, err := textfile.Decode("fstab", []byte(text))
	if err != nil {
		t.Skip(err) // only a fuzzer's input gets here
	}
	return Parse(f)
}

func TestEveryWayOfSavingGivesTheSameEntries(t *testing.T) {
	want := []Entry{
		{
			Pos: at(2), Source: "/dev/a", Dir: "/data", Type: "ext4", Flags: unix.MS_NOATIME | unix.MS_NOSUID,
			Options: "rootcontext=u:r:t:s0,errors=panic", Wait: true, Check: true, Late: true, Slot: CurrentSlot,
			SwapPriority: -1, Skipped: []string{"quota"},
		},
		{Pos: at(3), Source: "/dev/zram0", Dir: "none", Type: "swap", ZramPercent: 50, SwapPriority: 3},
		{
			Pos: at(4), Source: "/devices/usb*", Dir: "auto", Type: "auto",
			Foreign: true, Refused: "encryptable", SwapPriority: -1,
		},
	}
	for name, text := range map[string]string{
		"plain":            sample,
		"CRLF and mark":    "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":           "\xff\xfe" + strings.Join(strings.Split(sample, ""), "\x00") + "\x00",
		"tabs, no newline": strings.TrimSpace(strings.NewReplacer(" ", "\t", "\n", " \n").Replace(sample)),
		"comments":         strings.Replace(sample, "comment", "分区 \xe9\xa0", 1),
	} {
		got, problems := parse(t, text)
		if diff := cmp.Diff(want, got); diff != "" || problems != nil {
			t.Errorf("%s: %v\n%s", name, problems, diff)
		}
	}
}

func TestABadLineCostsOnlyItself(t *testing.T) {
	for line, want := range map[string]string{
		"/dev/a /a ext4 ro": "fstab:1: error: want SOURCE MOUNTPOINT TYPE MOUNT_FLAGS MANAGER_FLAGS, " +
			"but the line has 4 fields",
		"LABEL= /a ext4 ro wait":            "fstab:1: error: no value follows LABEL=",
		"/dev/a a ext4 ro wait":             `fstab:1: error: mount point "a" is not an absolute path`,
		"/dev/a none swap ro swapprio=-1":   "fstab:1: error: swapprio=-1: want a number from 0 to 32767",
		"/dev/a none swap ro zramsize=101%": "fstab:1: error: zramsize=101%: want a number from 0 to 100",
		"/dev/a\u00a0/a ext4 ro wait":       "fstab:1: error: no-break space (U+00A0)",
	} {
		entries, problems := parse(t, line+"\n"+sample)
		if len(entries) != 3 || len(problems) != 1 || !strings.HasPrefix(problems.Error(), want) {
			t.Errorf("%s: %d entries and %v", line, len(entries), problems)
		}
	}
}

func TestProtectionIsNeverLost(t *testing.T) {
	for _, flags := range []string{
		"ro wait,verify",
		"ro avb=vbmeta",
		"ro forceencrypt=footer",
		"ro wait, avb",
		"ro,avb wait",
		"ro keydirectory=/k",
	} {
		if entries, _ := parse(t, "/dev/a /a ext4 "+flags); entries[0].Refusal() == nil {
			t.Errorf("%s would be mounted", flags)
		}
	}
}

func TestLinesAsLinuxHasThem(t *testing.T) {
	const rbind, ro = unix.MS_BIND | unix.MS_REC, unix.MS_RDONLY
	for end, want := range map[string]Entry{
		"defaults 0 0":                        {},
		"defaults 0":                          {},
		"discard,nofail,x-gvfs-show,auto 1 2": {Options: "discard", NoFail: true, Check: true, CheckerOptional: true},
		"noauto 0 0":                          {Foreign: true},
		"rbind,ro=recursive defaults":         {Flags: rbind | ro},
		"bind,rro,nodev=recursive defaults":   {Flags: unix.MS_BIND | ro | unix.MS_NODEV},
		"remount,bind,ro=recursive defaults":  {Flags: unix.MS_REMOUNT | rbind | ro},
	} {
		want.Pos, want.Source, want.Dir, want.Type, want.SwapPriority = at(1), "/a b", "/c d", "none", -1
		got, problems := parse(t, `/a\040b /c\040d none `+end)
		if diff := cmp.Diff([]Entry{want}, got); diff != "" || problems != nil {
			t.Errorf("%s: %v\n%s", end, problems, diff)
		}
	}
}

func TestAMisspeltFlagOfABindIsReported(t *testing.T) {
	_, problems := parse(t, "/a /b none bind,readonly defaults")
	const want = `fstab:1: warning: ignoring "readonly": a bind takes only mount flags, such as ro`
	if problems.Error() != want {
		t.Error(problems)
	}
}

func TestLimit(t *testing.T) {
	entries, problems := parse(t, strings.Repeat("a /a b c defaults\n", MaxEntries+5))
	want := "fstab:10001: error: more entries than the limit of 10000"
	if len(entries) != MaxEntries || problems.Error() != want {
		t.Errorf("%d entries and %v", len(entries), problems)
	}
}

func TestParseMount(t *testing.T) {
	got, err := ParseMount(strings.Fields("tmpfs none /a nodev wait shared mode=0700,ro"))
	want := Entry{
		Type:    "tmpfs",
		Source:  "none",
		Dir:     "/a",
		Wait:    true,
		Flags:   unix.MS_NODEV | unix.MS_SHARED | unix.MS_RDONLY,
		Options: "mode=0700",
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestWordsOfAMountCommand(t *testing.T) {
	for words, want := range map[string]Entry{
		"nodve mode=0700":            {Options: "mode=0700", Stray: []string{"nodve"}},
		"nosuid noload discard wait": {Flags: unix.MS_NOSUID, Wait: true, Stray: []string{"noload", "discard"}},
		"size=1m wait":               {Options: "size=1m", Wait: true},
		"ro,size=1m nodev":           {Flags: unix.MS_RDONLY | unix.MS_NODEV, Stray: []string{"size=1m"}},
		"avb ro":                     {Flags: unix.MS_RDONLY, Refused: "avb"},
		"avb noauto":                 {Refused: "avb"},
		"tmpcopyup size=1m":          {CopyUp: true, Options: "size=1m"},
		"rbind rslave":               {Flags: unix.MS_BIND | unix.MS_REC | unix.MS_SLAVE},
	} {
		want.Type, want.Source, want.Dir = "tmpfs", "none", "/a"
		got, err := ParseMount(strings.Fields("tmpfs none /a " + words))
		if diff := cmp.Diff(want, got); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", words, err, diff)
		}
	}
}

func TestTags(t *testing.T) {
	const label, uuid = "my data", "0a1b-2c3d"
	for source, want := range map[string]bool{
		"LABEL=my data": true, `PARTLABEL="my data"`: true, "UUID=0A1B-2C3D": true, "PARTUUID=" + uuid: true,
		"LABEL=MY DATA": false, "LABEL=" + uuid: false, "UUID=0a1b": false,
	} {
		if tag, ok := (Entry{Source: source}).Tag(); !ok || tag.Matches(label, uuid) != want {
			t.Errorf("%s gives %v, %t; want a match: %t", source, tag, ok, want)
		}
	}
	if tag, ok := (Entry{Source: "/dev/LABEL=a"}).Tag(); ok {
		t.Errorf("a path gives the tag %v", tag)
	}
}

func TestSelection(t *testing.T) {
	entries := []Entry{{Dir: "early"}, {Dir: "late", Late: true}, {Dir: "foreign", Foreign: true}}
	for args, want := range map[string]string{
		"": "early late", "/f --early": "early", "--late /f": "late", "--early --late": "", "/f /g": "",
	} {
		var got []string
		s, err := ParseSelection(strings.Fields(args))
		for _, e := range entries {
			if err == nil && s.Includes(e) {
				got = append(got, e.Dir)
			}
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%q selects %v, %v", args, got, err)
		}
	}
	paths := DefaultPaths(func(name string) string { return map[string]string{"ro.boot.hardware": "x"}[name] })
	want := []string{"/odm/etc/fstab.x", "/vendor/etc/fstab.x", "/system/etc/fstab.x", "/fstab.x", "/fstab"}
	if !slices.Equal(paths, want) {
		t.Error(paths)
	}
}

func TestCorpus(t *testing.T) {
	for _, path := range corpus.Glob(t, "*/*fstab*") {
		f, err := textfile.Read(path)
		if entries, problems := Parse(f); err != nil || len(entries) == 0 || problems != nil {
			t.Errorf("%s: %d entries, %v, %v", path, len(entries), err, problems)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := parse(t, text)
		for _, e := range entries {
			if !e.Foreign && e.Type != "swap" && e.Dir[0] != '/' {
				t.Errorf("relative mount point: %+v", e)
			}
		}
		if e, err := ParseMount(strings.Fields(text)); err == nil && e.Dir == "" {
			t.Errorf("no mount point: %+v", e)
		}
	})
}
