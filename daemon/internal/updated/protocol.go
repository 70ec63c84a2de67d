package updated

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

const (
	service    = "updated"
	socketPath = "/dev/socket/" + service

	defaultPatience = 30 * time.Second
	maxRequest      = 256
)

// A verb is what a client asks for.
type verb string

const (
	verbApply    verb = "apply"
	verbStatus   verb = "status"
	verbConfirm  verb = "confirm"
	verbRollback verb = "rollback"
	verbReset    verb = "reset"
)

// A request is one JSON object. After that of verbApply comes the update, up to the end of the stream.
type request struct {
	Verb     verb          `json:"verb"`
	Patience time.Duration `json:"patience"` // how long the stream may bring no byte
}

// A reply is one JSON object. It may come before the whole update has been sent.
type reply struct {
	Error   string  `json:"error,omitempty"`
	Message string  `json:"message,omitempty"`
	Status  *status `json:"status,omitempty"`
}

// readRequest returns the request, and what follows it.
func readRequest(conn net.Conn) (request, io.Reader, error) {
	var r request
	decoder := json.NewDecoder(io.LimitReader(patientReader{conn, defaultPatience}, maxRequest))
	if err := decoder.Decode(&r); err != nil {
		return r, nil, fmt.Errorf("the request is malformed: %w", err)
	}
	return r, io.MultiReader(decoder.Buffered(), patientReader{conn, r.Patience}), nil
}

// A patientReader gives up on a stream that stalls.
type patientReader struct {
	conn     net.Conn
	patience time.Duration
}

func (r patientReader) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(r.patience)); err != nil {
		return 0, err
	}
	n, err := r.conn.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("the update has stalled: nothing came for %v", r.patience)
	}
	return n, err
}

// call sends a request, and after it the update if there is one.
func call(conn *net.UnixConn, r request, update io.Reader) (reply, error) {
	message, err := json.Marshal(r)
	if err != nil {
		return reply{}, err
	}
	if _, err := conn.Write(message); err != nil {
		return reply{}, err
	}
	sent := make(chan error, 1)
	if update != nil {
		go func() {
			_, err := io.Copy(conn, update)
			sent <- err
			_ = conn.CloseWrite() // the daemon may have answered and gone
		}()
	}
	var answer reply
	if err := json.NewDecoder(conn).Decode(&answer); err != nil {
		return reply{}, fmt.Errorf("%s gave no answer: %w", service, err)
	}
	if answer.Error == "" {
		return answer, nil
	}
	select {
	case err := <-sent:
		if err != nil && !errors.Is(err, syscall.EPIPE) && !errors.Is(err, syscall.ECONNRESET) {
			return reply{}, fmt.Errorf("%s (reading it: %w)", answer.Error, err)
		}
	default:
	}
	return reply{}, errors.New(answer.Error)
}
