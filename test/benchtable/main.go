// Command benchtable prints the results that the benchmarks recorded, as one Markdown table.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/seinit/seinit/internal/testenv/ratio"
)

func main() {
	if err := table(os.Stdout, os.Stdin); err != nil {
		fmt.Fprintln(os.Stderr, "benchtable:", err)
		os.Exit(1)
	}
}

func table(w io.Writer, results io.Reader) error {
	var rows []ratio.Result
	for in := json.NewDecoder(results); in.More(); {
		var r ratio.Result
		if err := in.Decode(&r); err != nil {
			return err
		}
		rows = append(slices.DeleteFunc(rows, func(old ratio.Result) bool { return old.Work == r.Work }), r)
	}
	fmt.Fprintln(w, "| Work | seinit | Peer | Peer's figure | Ratio | Target | Met |")
	fmt.Fprintln(w, "|---|---|---|---|---|---|---|")
	for _, r := range rows {
		got, target := fmt.Sprintf("%.2f×", r.Ratio()), fmt.Sprintf("at most %g×", r.AtMost)
		if r.FasterBy != 0 {
			got, target = fmt.Sprintf("%.1f× faster", r.Ratio()), fmt.Sprintf("%g× faster", r.FasterBy)
		}
		met := "**no**"
		if r.Met() {
			met = "yes"
		}
		fmt.Fprintf(w, "| %s | %s | %s | %s | %s | %s | %s |\n",
			r.Work, figure(r.Ours, r.Unit), r.Peer, figure(r.Theirs, r.Unit), got, target, met)
	}
	return nil
}

func figure(value float64, unit string) string {
	if unit == "ns" {
		for _, larger := range []string{"µs", "ms", "s"} {
			if value >= 999.5 {
				value, unit = value/1000, larger
			}
		}
	}
	if value >= 100 {
		return fmt.Sprintf("%.0f %s", value, unit)
	}
	return fmt.Sprintf("%.3g %s", value, unit)
}
