// Package bootchart draws the timeline of a boot as SVG.
package bootchart

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/seinit/seinit/internal/proto/initctl"
)

// The layout, in pixels.
const (
	labelWidth = 340
	plotWidth  = 720
	margin     = 90 // to the right of the plot, for the last durations
	top        = 72
	rowHeight  = 18
	maxLabel   = 44 // characters
)

var kinds = []struct{ kind, legend, colour string }{
	{initctl.Stage, "init itself", "#7f7f7f"},
	{initctl.Command, "command", "#2a7ab9"},
	{initctl.Service, "service, until ready or done", "#e08214"},
}

// SVG returns the chart: one row a span, in order of start, with a heading for each run of an action.
func SVG(spans []initctl.Span) string {
	byStart := func(a, b initctl.Span) int { return cmp.Compare(a.Start, b.Start) }
	spans = slices.SortedStableFunc(slices.Values(spans), byStart)
	end := initctl.Seconds(0.001)
	for _, s := range spans {
		end = max(end, s.Start+s.Duration)
	}
	x := func(t initctl.Seconds) float64 { return labelWidth + float64(t/end)*plotWidth }

	var rows strings.Builder
	y, trigger := top, ""
	for _, s := range spans {
		if s.Trigger != "" && s.Trigger != trigger {
			trigger = s.Trigger
			fmt.Fprintf(&rows, `<rect y="%d" width="100%%" height="%d" fill="#000" opacity=".05"/>`, y, rowHeight)
			heading := text(trigger, 3*maxLabel)
			fmt.Fprintf(&rows, `<text x="10" y="%d" font-weight="bold">on %s</text>`+"\n", y+13, heading)
			y += rowHeight
		}
		row(&rows, s, y, x)
		y += rowHeight
	}

	var b strings.Builder
	width, height := labelWidth+plotWidth+margin, y+12
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d"`, width, height)
	b.WriteString(` font-family="sans-serif" font-size="12">` + "\n")
	b.WriteString(`<rect width="100%" height="100%" fill="#fff"/>`)
	fmt.Fprintf(&b, `<text x="10" y="28" font-size="18">Boot: %s from the start of init</text>`+"\n", end)
	for i, k := range kinds {
		left := labelWidth + 120 + i*110
		fmt.Fprintf(&b, `<rect x="%d" y="17" width="12" height="12" fill="%s"/>`, left, k.colour)
		fmt.Fprintf(&b, `<text x="%d" y="28">%s</text>`+"\n", left+17, k.legend)
	}
	for step, i := tickStep(end), 0; initctl.Seconds(i)*step <= end; i++ {
		t := initctl.Seconds(i) * step
		fmt.Fprintf(&b, `<path d="M%.1f %dV%d" stroke="#ddd"/>`, x(t), top-6, y)
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="middle" fill="#555">%s</text>`+"\n", x(t), top-10, t)
	}
	return b.String() + rows.String() + "</svg>\n"
}

func row(b *strings.Builder, s initctl.Span, y int, x func(initctl.Seconds) float64) {
	var colour string
	for _, k := range kinds {
		if k.kind == s.Kind {
			colour = k.colour
		}
	}
	indent := map[string]int{initctl.Stage: 10, initctl.Command: 22, initctl.Service: 34}[s.Kind]
	left := x(s.Start)
	width := max(1.5, x(s.Start+s.Duration)-left)
	duration := s.Duration.String()
	if s.Unfinished {
		duration += "…"
	}
	fmt.Fprintf(b, `<g><title>%s</title>`, text(s.Where+" "+s.Name, 500))
	fmt.Fprintf(b, `<text x="%d" y="%d">%s</text>`, indent, y+13, text(s.Title(), maxLabel))
	fmt.Fprintf(b, `<rect x="%.1f" y="%d" width="%.1f" height="12" fill="%s"/>`, left, y+3, width, colour)
	fmt.Fprintf(b, `<text x="%.1f" y="%d" fill="#555">%s</text></g>`+"\n", left+width+5, y+13, duration)
}

// tickStep returns 1, 2 or 5 times a power of ten that gives at most ten ticks.
func tickStep(end initctl.Seconds) initctl.Seconds {
	step := initctl.Seconds(math.Pow(10, math.Floor(math.Log10(float64(end)))-1))
	for _, factor := range []initctl.Seconds{1, 2, 5} {
		if end/(step*factor) <= 10 {
			return step * factor
		}
	}
	return step * 10
}

// text shortens s, and makes it safe in XML, which has no way to write most control characters.
func text(s string, limit int) string {
	runes := []rune(s)
	if len(runes) > limit {
		runes = append(runes[:limit-1], '…')
	}
	for i, r := range runes {
		if !unicode.IsPrint(r) {
			runes[i] = ' '
		}
	}
	return html.EscapeString(string(runes))
}
