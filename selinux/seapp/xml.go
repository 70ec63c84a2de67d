package seapp

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// The limits on one XML file.
const (
	maxDepth    = 16
	maxElements = 200_000
)

// An element is an XML element that knows its line.
type element struct {
	pos        textfile.Pos
	name       string
	attributes map[string]string
	children   []*element
}

func (e *element) named(name string) []*element {
	var found []*element
	for _, child := range e.children {
		if child.name == name {
			found = append(found, child)
		}
	}
	return found
}

// parseXML returns the outermost element of a file.
func parseXML(file textfile.File) (*element, error) {
	decoder := xml.NewDecoder(strings.NewReader(file.Text))
	// The text is decoded already, and outside comments only ASCII means anything.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	document := &element{}
	open, count := []*element{document}, 0
	for {
		start := decoder.InputOffset()
		line, _ := decoder.InputPos()
		pos := textfile.Pos{File: file.Name, Line: line}
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if _, comment := token.(xml.Comment); !comment {
			// The decoder may stop inside the very character that it stumbled on.
			end := decoder.InputOffset()
			for end < int64(len(file.Text)) && file.Text[end] >= 0x80 {
				end++
			}
			if err := findLookalike(pos, file.Text[start:end]); err != nil {
				return nil, err
			}
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			pos.Line = syntax.Line
			return nil, pos.Errorf("%s", syntax.Msg)
		} else if err != nil {
			return nil, pos.Errorf("%v", err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			count++
			if count > maxElements || len(open) > maxDepth {
				return nil, pos.Errorf("more than the limit of %d elements, nested %d deep", maxElements, maxDepth)
			}
			e := &element{pos: pos, name: token.Name.Local, attributes: map[string]string{}}
			for _, a := range token.Attr {
				if _, ok := e.attributes[a.Name.Local]; ok {
					return nil, pos.Errorf("<%s> has two attributes named %s", e.name, a.Name.Local)
				}
				e.attributes[a.Name.Local] = a.Value
			}
			parent := open[len(open)-1]
			parent.children, open = append(parent.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		}
	}
	switch len(document.children) {
	case 0:
		return nil, textfile.Pos{File: file.Name}.Errorf("there is no <policy> element")
	case 1:
		return document.children[0], nil
	}
	second := document.children[1]
	return nil, second.pos.Errorf("<%s> follows the end of the outermost element", second.name)
}

func findLookalike(pos textfile.Pos, text string) error {
	for line := range strings.Lines(text) {
		if err := textfile.Lookalike(line); err != nil {
			return pos.Errorf("%v", err)
		}
		pos.Line++
	}
	return nil
}
