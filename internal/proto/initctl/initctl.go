// Package initctl is the protocol of init's control socket, and its client.
//
// A client sends one line, a verb and perhaps a service's name. Init answers with one Reply as JSON.
package initctl

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"time"
)

// Socket is where init listens.
const Socket = "/dev/socket/initctl"

// MaxRequest is the longest request, in bytes.
const MaxRequest = 256

// The verbs.
const (
	VerbPing     = "ping"
	VerbStatus   = "status"
	VerbLog      = "log"
	VerbReload   = "reload"
	VerbTimeline = "timeline"
)

// Reply holds Error, or the field that belongs to the verb.
type Reply struct {
	Error    string   `json:"error,omitempty"`
	Services []Status `json:"services,omitempty"`
	Log      []byte   `json:"log,omitempty"`
	Reload   *Reload  `json:"reload,omitempty"`
	Timeline []Span   `json:"timeline,omitempty"`
}

// Seconds is a length of time, or a moment counted from the start of init.
type Seconds float64

// String gives about three significant digits.
func (s Seconds) String() string {
	if s < 0.9995 {
		return fmt.Sprintf("%.3g ms", math.Round(float64(s)*1e6)/1e3)
	}
	return fmt.Sprintf("%.2f s", float64(s))
}

// Status describes a service.
type Status struct {
	Name     string  `json:"name"`
	State    string  `json:"state"`
	PID      int     `json:"pid,omitempty"`
	Domain   string  `json:"domain,omitempty"`
	Restarts int     `json:"restarts"`
	LastExit string  `json:"last_exit,omitempty"`
	Error    string  `json:"error,omitempty"` // why the last start failed
	Defined  string  `json:"defined"`
	Events   []Event `json:"events"`
}

// Event is something that happened to a service.
type Event struct {
	Time Seconds `json:"time"`
	Text string  `json:"text"`
}

// Reload says what a reload did. If Applied is false, it did nothing.
type Reload struct {
	Applied  bool     `json:"applied"`
	Added    []string `json:"added"`
	Changed  []string `json:"changed"`
	Removed  []string `json:"removed"`
	Problems []string `json:"problems"`
}

// The kinds of span.
const (
	Stage   = "stage"   // init's own work
	Command = "command" // of an action
	Service = "service" // from its start until it was ready, or a oneshot until it ended
)

// Span is one part of the boot.
type Span struct {
	Kind     string  `json:"kind"`
	Name     string  `json:"name"`
	Trigger  string  `json:"trigger,omitempty"`
	Where    string  `json:"where,omitempty"`
	Start    Seconds `json:"start"`
	Duration Seconds `json:"duration"`
	// Unfinished is set if it is still going on.
	Unfinished bool `json:"unfinished,omitempty"`
}

// Title names the span for a reader.
func (s Span) Title() string {
	if s.Kind == Service {
		return "service " + s.Name
	}
	return s.Name
}

// Ask sends a request and waits for the reply.
func Ask(verb, service string, timeout time.Duration) (Reply, error) {
	if strings.ContainsAny(service, " \n") || len(verb)+len(service)+len(" \n") > MaxRequest {
		return Reply{}, fmt.Errorf("%q cannot be the name of a service", service)
	}
	conn, err := net.DialTimeout("unix", Socket, timeout)
	if err != nil {
		return Reply{}, fmt.Errorf("cannot reach init: %w", err)
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return Reply{}, err
	}
	// If init refuses the connection at once, its reason says more than the failed write.
	_, _ = io.WriteString(conn, verb+" "+service+"\n")
	var reply Reply
	if err := json.NewDecoder(conn).Decode(&reply); err != nil {
		return Reply{}, fmt.Errorf("init did not answer: %w", err)
	}
	if reply.Error != "" {
		return Reply{}, errors.New(reply.Error)
	}
	return reply, nil
}

// Ping succeeds only if init's loop answers in time.
func Ping(timeout time.Duration) error {
	_, err := Ask(VerbPing, "", timeout)
	return err
}
