package ueventd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/config/ueventdrc"
)

// handlerTimeout is half of the minute for which the kernel waits.
const handlerTimeout = 30 * time.Second

// tellKernelOfFirmware adds the first firmware folder to the kernel's own search.
// Most kernels are built never to ask for firmware, and so would not find it otherwise.
func (d *daemon) tellKernelOfFirmware() {
	const parameter = "/sys/module/firmware_class/parameters/path"
	if dirs := d.Config.FirmwareDirs; len(dirs) > 0 && readSmall(parameter) == "" {
		if err := os.WriteFile(parameter, []byte(dirs[0]), 0); !vanished(err) {
			d.report(err, "firmware_directories")
		}
	}
}

// sendFirmware answers a request in the background, as the file may be large or its handler slow.
func (d *daemon) sendFirmware(e event) {
	if e.subsystem != "firmware" || e.firmware == "" || d.sending[e.devpath] {
		return
	}
	d.sending[e.devpath] = true
	go func() {
		name := d.firmwareName(e)
		dirs := append(slices.Clone(d.Config.FirmwareDirs), "/lib/firmware")
		file, err := loadFirmware("/sys"+e.devpath, name, dirs, func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			delete(d.sending, e.devpath)
		})
		if err != nil {
			d.Log.Errorf("firmware %s for %s: %v", name, e.devpath, err)
		} else {
			d.Log.Infof("firmware: sent %s to %s", file, e.devpath)
		}
	}()
}

// firmwareName lets an external handler choose another file than the driver asked for.
func (d *daemon) firmwareName(e event) string {
	for _, h := range d.Config.FirmwareHandlers {
		if !h.Devpath.Match(e.devpath) {
			continue
		}
		name, err := d.askHandler(h, e)
		if err != nil {
			d.Log.Errorf("%v", h.Pos.Errorf("%s: %v; loading %s", h.Program, err, e.firmware))
			break
		}
		return name
	}
	return e.firmware
}

func (d *daemon) askHandler(h ueventdrc.FirmwareHandler, e event) (string, error) {
	uid, gid, err := d.Owner(h.User, h.Group)
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(context.Background(), handlerTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, h.Program)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "FIRMWARE=" + e.firmware, "DEVPATH=" + e.devpath}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: gid}}
	cmd.Stderr, cmd.WaitDelay = os.Stderr, time.Second
	out, err := cmd.Output()
	name := string(bytes.TrimSpace(out))
	if err == nil && !filepath.IsLocal(name) {
		err = fmt.Errorf("it printed %q, which is no name inside a firmware folder", name)
	}
	return name, err
}

// loadFirmware speaks the kernel's protocol: 1 to "loading", the bytes to "data", then 0, or -1 to give up.
// The driver may ask again as soon as it has the last of these, so finishing is called before that.
func loadFirmware(request, name string, dirs []string, finishing func()) (string, error) {
	loading, err := os.OpenFile(request+"/loading", os.O_WRONLY, 0)
	if err != nil {
		finishing()
		return "", err
	}
	defer loading.Close()
	file, err := copyFirmware(loading, request+"/data", name, dirs)
	verdict := "0"
	if err != nil {
		verdict = "-1"
	}
	finishing()
	_, writeErr := loading.WriteString(verdict)
	return file, errors.Join(err, writeErr)
}

func copyFirmware(loading *os.File, data, name string, dirs []string) (string, error) {
	if !filepath.IsLocal(name) {
		return "", errors.New("the name leads out of the firmware folders")
	}
	for _, dir := range dirs {
		from, err := os.Open(filepath.Join(dir, name))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return "", err
		}
		defer from.Close()
		to, err := os.OpenFile(data, os.O_WRONLY, 0)
		if err != nil {
			return "", err
		}
		_, err = loading.WriteString("1")
		if err == nil {
			_, err = io.Copy(to, from)
		}
		return from.Name(), errors.Join(err, to.Close())
	}
	return "", fmt.Errorf("not found in %s", strings.Join(dirs, ", "))
}
