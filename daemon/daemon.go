// Package daemon holds the main functions of the daemons that init starts.
//
// Each takes the arguments of its program, the name first, and returns the exit status.
package daemon

import (
	"github.com/seinit/seinit/daemon/internal/adbd"
	"github.com/seinit/seinit/daemon/internal/logcat"
	"github.com/seinit/seinit/daemon/internal/logd"
	"github.com/seinit/seinit/daemon/internal/networkd"
	"github.com/seinit/seinit/daemon/internal/randomseed"
	"github.com/seinit/seinit/daemon/internal/secmark"
	"github.com/seinit/seinit/daemon/internal/timed"
	"github.com/seinit/seinit/daemon/internal/ueventd"
	"github.com/seinit/seinit/daemon/internal/watchdogd"
)

// Adbd serves the link to the host.
func Adbd(args []string) int { return adbd.Command.Main(args) }

// Logcat prints the log that Logd keeps.
func Logcat(args []string) int { return logcat.Command.Main(args) }

// Logd keeps the system's log.
func Logd(args []string) int { return logd.Command.Main(args) }

// Networkd gives network interfaces their addresses.
func Networkd(args []string) int { return networkd.Command.Main(args) }

// Randomseed carries entropy from one boot to the next, and exits.
func Randomseed(args []string) int { return randomseed.Command.Main(args) }

// Secmark labels network packets, and exits.
func Secmark(args []string) int { return secmark.Command.Main(args) }

// Timed saves the clock, and sets it by NTP.
func Timed(args []string) int { return timed.Command.Main(args) }

// Ueventd keeps /dev and /sys as ueventd.rc says.
func Ueventd(args []string) int { return ueventd.Command.Main(args) }

// Watchdogd feeds the hardware watchdog.
func Watchdogd(args []string) int { return watchdogd.Command.Main(args) }
