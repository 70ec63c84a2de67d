package command

import (
	"encoding/json"
	"io"
)

// WriteJSON writes a report for --json, indented and with no escapes for HTML.
func WriteJSON(w io.Writer, report any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(report)
}
