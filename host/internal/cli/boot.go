package cli

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/container"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/textfile"
)

var bootCmd = &cobra.Command{
	Use:   "boot [DIR]",
	Short: "Build a system and boot it in QEMU or a container",
	Long: `Build the debug variant of the system in DIR, or of the default system, and boot it.

The terminal becomes a root shell in u:r:shell:s0, or in u:r:su:s0 where a foreign policy
confines that. Leaving the shell powers off, and Ctrl-] cuts the power. Meanwhile
'seinit shell', 'seinit push' and 'seinit pull' reach the system, and with --adb so does adb.
If standard input is not a terminal, the shell reads it, and the system stays up
until the shell exits, the system powers off or seinit gets SIGTERM.

With --script, the script runs in that shell once the boot has completed, and then the
system powers off. Standard output, standard error and the exit status are the
script's, except: 124 on --timeout, 125 if the system did not come up or stay up.`,
	Example: `  seinit boot
  seinit boot mysystem --data data.img --script test.sh --timeout 1m
  seinit boot --adb 6555
  seinit boot --arch arm64 --add ./mydaemon:/system/bin/mydaemon
  seinit boot --container --append androidboot.mode=test`,
	Args: cobra.MaximumNArgs(1),
}

// bootHooks let the files that add a flag to boot adjust its options.
var bootHooks []func(*cobra.Command, *boot.Options) error

type bootFlags struct {
	boot.Options
	system           systemFlags
	script, timeout  string
	adb              string
	append, forwards []string
}

func init() {
	var b bootFlags
	b.system.define(bootCmd)
	f := bootCmd.Flags()
	f.StringVar(&b.script, "script", "", "run `FILE` in the root shell, then power off (- for standard input)")
	f.StringVar(&b.timeout, "timeout", "", "cut the power after `TIME`, such as 90, 90s or 5m")
	f.StringVar(&b.Data, "data", "", "keep /data in this ext4 `FILE` (a folder with --container), made if missing")
	f.StringVar(&b.Name, "name", "", "the `NAME` by which 'seinit shell' and 'seinit push' find the system")
	f.BoolVar(&b.Container, "container", false, "run init under runc, with no SELinux, instead of in QEMU")
	f.BoolVar(&b.Console, "console", false, "attach the terminal to the serial console instead of a shell")
	f.StringVar(&b.Image, "image", "", "boot the initramfs, ext4 or disk `FILE` that 'seinit image' wrote")
	f.StringVar(&b.SecureBoot, "secure-boot", boot.SecureBootOn,
		"for a disk, `on|off|FILE`: trust the disk's own certificate, anything, or the one in FILE")
	f.StringVar(&b.adb, "adb", "", "let your adb connect to `PORT` of 127.0.0.1")
	b.defineMachine(bootCmd)
	bootCmd.RunE = b.run

	rootCmd.AddCommand(bootCmd, &cobra.Command{
		Use: container.KeeperCommand + " BUNDLE", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return exitWith(container.Keep(args[0], cmd.InOrStdin()))
		},
	})
}

// defineMachine adds the flags that say what a system runs on.
func (b *bootFlags) defineMachine(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&b.append, "append", nil, "add `ARGS` to the kernel command line (repeatable)")
	f.StringVar(&b.ConsoleLog, "console-log", "", "write the console, with the kernel's and init's log, to `FILE`")
	f.StringVar(&b.Kernel, "kernel", "", "boot the kernel in `FILE` instead of Debian's")
	f.StringVar(&b.ModuleDir, "modules", "", "the lib/modules/VERSION folder `DIR` of --kernel")
	f.StringVar(&b.Accel, "accel", "",
		"`kvm|tcg`: hardware virtualisation or emulation (default: $SEINIT_ACCEL, or kvm where it works)")
	f.IntVar(&b.CPUs, "cpus", 0, "give the machine `N` processors (default 1)")
	f.IntVar(&b.MemoryMiB, "memory", 0, "give the machine this many `MIB` (default 512, more for a large image)")
	f.BoolVar(&b.Network, "network", false, "give the machine a network, as eth0 with 10.0.2.15")
	f.StringArrayVar(&b.forwards, "forward", nil,
		"open a TCP port of the system on localhost, as `HOST:GUEST`; implies --network")
	f.StringArrayVar(&b.QEMUArgs, "qemu-arg", nil, "pass `ARG` on to QEMU (repeatable)")
	completeWith(cmd, "accel", "kvm", "tcg")
}

// exitWith ends with the status of something that ran, or with 1 if it failed and has none.
func exitWith(status int, err error) error {
	if status == 0 {
		return err
	}
	return exitError{status, err}
}

func (b *bootFlags) run(cmd *cobra.Command, args []string) (err error) {
	b.System, err = b.system.options(cmd, args, image.Debug)
	if err != nil {
		return err
	}
	if err := cmp.Or(b.checkCombination(cmd, args), b.parseValues()); err != nil {
		return err
	}
	if cmd.Flags().Changed("adb") {
		if err := b.parseADB(); err != nil {
			return err
		}
	}
	for _, hook := range bootHooks {
		if err := hook(cmd, &b.Options); err != nil {
			return err
		}
	}
	if cmd.Flags().Changed("script") {
		b.Script, err = readScript(b.script)
		if err != nil {
			return exitError{boot.StatusDown, err}
		}
	}
	return exitWith(boot.Run(cmd.Context(), b.Options))
}

func (b *bootFlags) checkCombination(cmd *cobra.Command, args []string) error {
	var errs []error
	if b.Container {
		errs = append(errs, refuseWith(cmd, "--container",
			"console", "image", "kernel", "modules", "module", "extra-module",
			"accel", "cpus", "memory", "network", "forward", "qemu-arg"))
	}
	if b.Console {
		errs = append(errs, refuseWith(cmd, "--console", "script"))
	}
	if b.Image != "" {
		errs = append(errs, refuseWith(cmd, "--image, which is built already",
			append([]string{"add", "extra-module", "shell"}, policyInputFlags...)...))
		if len(args) > 0 {
			errs = append(errs, usagef("give either DIR or --image"))
		}
	}
	if boot.IsDisk(b.Image) {
		errs = append(errs, refuseWith(cmd, "a disk, which has its own kernel, command line and /data",
			"kernel", "modules", "module", "busybox", "append", "data"))
	} else if cmd.Flags().Changed("secure-boot") {
		errs = append(errs, usagef("--secure-boot needs a disk as --image"))
	}
	if b.ModuleDir != "" && b.Kernel == "" {
		errs = append(errs, usagef("--modules needs the --kernel that they belong to"))
	}
	return cmp.Or(errs...)
}

func (b *bootFlags) parseValues() error {
	b.Accel = cmp.Or(b.Accel, os.Getenv("SEINIT_ACCEL"))
	if b.Accel != "" && b.Accel != "kvm" && b.Accel != "tcg" {
		return usagef("--accel %s: choose kvm or tcg", b.Accel)
	}
	if b.CPUs < 0 || b.MemoryMiB < 0 {
		return usagef("--cpus and --memory cannot be negative")
	}
	if err := remote.CheckName(cmp.Or(b.Name, "default")); err != nil {
		return usageError{err}
	}
	if b.timeout != "" {
		text := b.timeout
		if strings.Trim(text, "0123456789.") == "" {
			text += "s"
		}
		var err error
		b.Timeout, err = time.ParseDuration(text)
		if err != nil || b.Timeout < 0 {
			return usagef("--timeout %s: expected a time such as 90, 90s or 5m", b.timeout)
		}
	}
	for _, pair := range b.forwards {
		hostText, guestText, _ := strings.Cut(pair, ":")
		host, hostErr := strconv.ParseUint(hostText, 10, 16)
		guest, guestErr := strconv.ParseUint(guestText, 10, 16)
		if errors.Join(hostErr, guestErr) != nil || host == 0 || guest == 0 {
			return usagef("--forward %s: expected two ports, such as 8080:80", pair)
		}
		b.Network, b.Forwards = true, append(b.Forwards, qemu.Forward{Host: uint16(host), Guest: uint16(guest)})
	}
	b.Append = strings.Join(b.append, " ")
	b.System.Exclude = []string{b.Data, b.ConsoleLog}
	return nil
}

func (b *bootFlags) parseADB() error {
	port, err := strconv.ParseUint(b.adb, 10, 16)
	if err != nil || port == 0 {
		return usagef("--adb %s: expected a port, such as 6555", b.adb)
	}
	b.ADBPort = uint16(port)
	if slices.ContainsFunc(b.Forwards, func(f qemu.Forward) bool { return f.Host == b.ADBPort }) {
		return usagef("--adb and --forward both name the port %d", port)
	}
	b.System.ADBKey, err = boot.UsersADBKey()
	if err != nil && b.script != "" {
		return exitError{boot.StatusDown, err}
	}
	return err
}

func readScript(path string) ([]byte, error) {
	var script textfile.File
	var err error
	if path == "-" {
		script, err = textfile.ReadFrom("standard input", os.Stdin)
	} else {
		script, err = textfile.Read(path)
	}
	if err != nil {
		return nil, err
	}
	return boot.PrepareScript(script)
}
