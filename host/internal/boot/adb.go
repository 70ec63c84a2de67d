package boot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/imagefile"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// adbdPort is where adbd is told to listen.
const adbdPort = 5555

// maxTunnels bounds the processes that connections to the port can start in the system. More connections wait.
const maxTunnels = 128

// UsersADBKey returns the public key of the user's adb, without its remark.
func UsersADBKey() (string, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("cannot find your adb key: %w", err)
	}
	private := filepath.Join(home, ".android", "adbkey")
	file, err := textfile.Read(private + ".pub")
	const restore = "adb pubkey ~/.android/adbkey >~/.android/adbkey.pub"
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(private); err == nil {
			return "", fmt.Errorf("there is no %s.pub; write it with: %s", private, restore)
		}
		return "", fmt.Errorf("you have no adb key in %s.pub yet; 'adb start-server' makes one", private)
	} else if err != nil {
		return "", err
	}
	for _, line := range file.Lines() {
		if keys, _ := adb.ParseKeys(textfile.File{Name: file.Name, Text: line}); len(keys) == 1 {
			return strings.Fields(line)[0], nil
		}
	}
	return "", fmt.Errorf("%s holds no adb key; write it again with: %s", file.Name, restore)
}

func (s *system) adbAddress() string { return fmt.Sprint("127.0.0.1:", s.ADBPort) }

// openADBPort has QEMU forward the port to a network card. A container has no network, and a finished image may have
// no driver for the card, so their connections go through the link.
func (s *system) openADBPort(ctx context.Context) error {
	if s.Image != "" {
		if err := s.checkImageForADB(ctx); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp4", s.adbAddress())
	if err != nil {
		return fmt.Errorf("--adb: cannot open %s: %w; choose another port", s.adbAddress(), errors.Unwrap(err))
	}
	if s.Container || s.Image != "" && !s.Network {
		s.closers = append(s.closers, func() { listener.Close() })
		go s.serveTunnels(listener)
		return nil
	}
	s.Network, s.Forwards = true, append(s.Forwards, qemu.Forward{Host: s.ADBPort, Guest: adbdPort})
	return listener.Close()
}

func (s *system) serveTunnels(listener net.Listener) {
	request := link.Request{Args: remote.ShellArgs("exec", layout.Bin+"/adbd", "--connect", strconv.Itoa(adbdPort))}
	tunnels := make(chan struct{}, maxTunnels)
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		tunnels <- struct{}{}
		go func() {
			// However it ends, the client sees its connection close.
			_, _ = s.dial.Run(context.Background(),
				remote.Command{Request: request, Stdin: conn, Stdout: conn, Stderr: io.Discard})
			conn.Close()
			<-tunnels
		}()
	}
}

// checkImageForADB lets pass an image that cannot be read here, since the kernel unpacks more formats.
func (s *system) checkImageForADB(ctx context.Context) error {
	variantFile := strings.TrimPrefix(layout.Variant, "/")
	files, err := imagefile.Read(ctx, s.Image, []string{variantFile, layout.Policy})
	if err == nil && !layout.IsDebug(files[variantFile]) {
		return fmt.Errorf("--adb: %s is of the user variant, which has no adbd: build it with --variant debug", s.Image)
	}
	return checkPolicyForADB(files[layout.Policy])
}

func checkPolicyForADB(policy []byte) error {
	const adbd = "u:r:adbd:s0"
	db, err := policydb.Parse(policy)
	if err != nil {
		return nil //nolint:nilerr // the boot reports it
	}
	verdict, err := db.Check(adbd, adbd, "tcp_socket", "listen")
	if err == nil && !verdict.Allowed && !verdict.Permissive {
		return errors.New("--adb: the policy does not let adbd listen on a TCP port. If an earlier release wrote the " +
			"tree, take sepolicy/adbd.te from one that 'seinit new' writes today, and build again")
	}
	return nil
}

// startADB makes adbd listen, which lasts for one boot.
func (s *system) startADB(ctx context.Context) error {
	const script = `
adbd --help | grep -q -e --connect || { echo "the image's adbd is from before adb: build it again"; exit 1; }
grep -qsF "$1" /$2 || echo "$1" >>/dev/$2
setprop service.adb.tcp.port $3 || exit
tries=600
until grep -q ":$4 00000000:0000 0A" /proc/net/tcp; do
	[ $((tries -= 1)) -gt 0 ] || { echo "adbd does not listen"; dmesg | grep adbd: | tail -n 3; exit 1; }
	sleep 0.1
done`
	_, err := s.dial.Output(ctx, "sh", "-c", script, "sh",
		s.System.ADBKey, adb.KeysFile, strconv.Itoa(adbdPort), fmt.Sprintf("%04X", adbdPort))
	if err != nil {
		return fmt.Errorf("--adb: %w", err)
	}
	lineEnd := "\n"
	if remote.OnTerminal() {
		lineEnd = "\r\n" // the terminal may be raw
	}
	fmt.Fprint(os.Stderr, "seinit: to reach the system with adb, run: adb connect ", s.adbAddress(), lineEnd)
	if s.ADBPort >= 5555 && s.ADBPort <= 5585 && s.ADBPort%2 == 1 {
		fmt.Fprintf(os.Stderr, "seinit: adb looks for emulators on this port, and may list the system twice; "+
			"then choose one with -s %s%s", s.adbAddress(), lineEnd)
	}
	return nil
}
