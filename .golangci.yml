version: "2"
run:
  allow-serial-runners: true
linters:
  default: standard
  enable: [errorlint, nolintlint, unconvert, usestdlibvars, wastedassign]
  settings:
    errcheck:
      # Closing what was only read cannot lose data. Code that writes checks Sync or Close itself.
      exclude-functions:
        - (io.Closer).Close
        - (io.ReadCloser).Close
        - (io/fs.File).Close
        - (*os.File).Close
        - (*os.Root).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*net.conn).Close
        - (*net.UnixListener).Close
        - golang.org/x/sys/unix.Close
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
