// Package initctl is the protocol of init's control socket, and its client.
//
// A client sends one line, a verb, perhaps a service's name, and perhaps a signal. Init answers with one Reply as JSON.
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
	VerbActions  = "actions"
	VerbSignal   = "signal"
)

// Request is what a client asks. Only VerbSignal has a Signal.
type Request struct{ Verb, Service, Signal string }

// ParseRequest reads a request's line, without its end.
func ParseRequest(line string) (r Request) {
	r.Verb, r.Service, _ = strings.Cut(line, " ")
	if r.Verb == VerbSignal {
		r.Service, r.Signal, _ = strings.Cut(r.Service, " ")
	}
	return r
}

func (r Request) line() (string, error) {
	line := r.Verb + " " + r.Service
	if r.Verb == VerbSignal {
		line += " " + r.Signal
	}
	if strings.ContainsAny(r.Signal, " \n") {
		return "", fmt.Errorf("%q cannot be a signal", r.Signal)
	}
	if strings.ContainsAny(r.Service, " \n") || len(line) >= MaxRequest {
		return "", fmt.Errorf("%q cannot be the name of a service", r.Service)
	}
	return line + "\n", nil
}

// Reply holds Error, or the field that belongs to the verb.
type Reply struct {
	Error    string   `json:"error,omitempty"`
	Services []Status `json:"services,omitempty"`
	Log      []byte   `json:"log,omitempty"`
	Reload   *Reload  `json:"reload,omitempty"`
	Timeline []Span   `json:"timeline,omitempty"`
	Actions  []Action `json:"actions,omitempty"`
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
	Error    string  `json:"error,omitempty"`   // why the last start failed
	Warning  string  `json:"warning,omitempty"` // what was wrong with the last exit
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

// The states of an action.
const (
	Ran     = "ran"
	Running = "running"
	Queued  = "queued"
	NotRun  = "not run"
)

// Action says what has become of an "on" section.
type Action struct {
	Trigger string `json:"trigger"`
	Where   string `json:"where"`
	State   string `json:"state"`
	Runs    int    `json:"runs"`
	// Why explains every state but Ran.
	Why string `json:"why,omitempty"`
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
func Ask(request Request, timeout time.Duration) (Reply, error) {
	line, err := request.line()
	if err != nil {
		return Reply{}, err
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
	_, _ = io.WriteString(conn, line)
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
	_, err := Ask(Request{Verb: VerbPing}, timeout)
	return err
}
