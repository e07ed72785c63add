package listfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// jsonEntry is an element of a list, as one of several servers and services writes it.
type jsonEntry struct {
	// Mastodon, GoToSocial, Lemmy 0.19 and Fediseer
	Domain   string `json:"domain"`
	Digest   string `json:"digest"`
	Severity string `json:"severity"`
	// Misskey's federation/instances, and IsBlocked also RapidBlock
	Host       string `json:"host"`
	IsBlocked  *bool  `json:"isBlocked"`
	IsSilenced bool   `json:"isSilenced"`
	// Lemmy 1.0's federated_instances
	Instance *struct {
		Domain string `json:"domain"`
	} `json:"instance"`
	Blocked json.RawMessage `json:"blocked"`
}

// row returns the entry as a row. severity is that of the array in which it stands.
func (e *jsonEntry) row(line int, severity string) row {
	r := row{line: line, name: cmp.Or(e.Domain, e.Host), severity: cmp.Or(e.Severity, severity), digest: e.Digest}
	isBlocked := e.IsBlocked == nil || *e.IsBlocked
	if e.Instance != nil {
		r.name, isBlocked = e.Instance.Domain, len(e.Blocked) > 0 && e.Blocked[0] == '{'
	}
	if !isBlocked && e.IsSilenced {
		r.severity = "silence"
	} else if !isBlocked {
		r.severity = "noop"
	}
	return r
}

// severityOfKey returns the severity of the entries under a key, or "" if the key holds no list.
// Lemmy's "linked" is none: it holds every server that Lemmy knows.
func severityOfKey(key string) string {
	switch key {
	case "blocks", "domains", "instances", "items", "blocked", "blocked_instances", "blockedHosts":
		return "suspend"
	case "silencedHosts":
		return "silence"
	case "allowed", "allowed_instances", "federationHosts":
		return "noop"
	}
	return ""
}

// jsonReader reads an entry at a time, to bound memory and to know its line.
type jsonReader struct {
	*json.Decoder
	text   string
	report *report
	add    func(row) error
	// lines counts the line ends before offset.
	lines, offset int
	// found is set once an array of entries has been read.
	found bool
}

// firstRow returns text from its first row on, and the number of that line.
func firstRow(text string) (rest string, line int) {
	for line = 1; text != ""; line++ {
		current, below, _ := strings.Cut(text, "\n")
		if !isBlank(current) && !isComment(current) {
			break
		}
		text = below
	}
	return strings.TrimSpace(text), line
}

// isJSON tells the start of an array from a title or an IPv6 address in brackets.
func isJSON(text string) bool {
	inner, bracket := strings.CutPrefix(text, "[")
	inner = strings.TrimSpace(inner)
	return strings.HasPrefix(text, "{") || (bracket && (inner == "" || strings.ContainsAny(inner[:1], `{"]`)))
}

// readJSON reads an array of entries or of names, bare or under a key that
// severityOfKey knows. The text starts on the given line.
func readJSON(text string, line int, r *report, add func(row) error) error {
	j := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), text: text, report: r, add: add, lines: line - 1}
	var err error
	if strings.HasPrefix(text, "[") {
		err = j.entries("suspend")
	} else if err = j.wrapper(0); err == nil && !j.found {
		err = errors.New(`this JSON is not a list: it has no "blocks", "domains", "instances", "federated_instances" or "blockedHosts"`)
	}
	if err == nil && strings.TrimSpace(text[j.InputOffset():]) != "" {
		return fmt.Errorf("line %d: text follows the end of the JSON", j.line())
	}
	_, syntax := errors.AsType[*json.SyntaxError](err)
	if syntax || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("line %d: the JSON is broken or cut off: %w", j.line(), err)
	}
	return err
}

// line returns the line on which the next value starts.
func (j *jsonReader) line() int {
	next := len(j.text) - len(strings.TrimLeft(j.text[j.InputOffset():], " \t\n,:"))
	j.lines += strings.Count(j.text[j.offset:next], "\n")
	j.offset = next
	return j.lines + 1
}

// wrapper reads an object with lists under some of its keys, at a depth in the document.
func (j *jsonReader) wrapper(depth int) error {
	if _, err := j.Token(); err != nil {
		return err
	}
	for j.More() {
		token, err := j.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // a key is always a string
		next := strings.TrimLeft(j.text[j.InputOffset():], " \t\n:")
		switch {
		case key == "federated_instances" && depth == 0 && strings.HasPrefix(next, "{"):
			err = j.wrapper(depth + 1)
		case key == "next_page" && strings.HasPrefix(next, `"`):
			j.report.note("it is only the first page of a longer list")
			err = j.Decode(new(json.RawMessage))
		case severityOfKey(key) != "" && (depth == 0 || !strings.HasPrefix(next, "null")): // Lemmy 0.17 gives null for none
			err = j.entries(severityOfKey(key))
		default:
			err = j.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	_, err := j.Token()
	return err
}

// entries reads an array of entries, or an object of them by name.
func (j *jsonReader) entries(severity string) error {
	j.found = true
	open, err := j.Token()
	if err != nil {
		return err
	}
	if open != json.Delim('[') && open != json.Delim('{') {
		return fmt.Errorf("line %d: this JSON is not a list", j.line())
	}
	for j.More() {
		if err := j.entry(open == json.Delim('{'), severity); err != nil {
			return err
		}
	}
	_, err = j.Token()
	return err
}

func (j *jsonReader) entry(named bool, severity string) error {
	line := j.line()
	var e jsonEntry
	if named {
		key, err := j.Token()
		if err != nil {
			return err
		}
		e.Domain, _ = key.(string) // a key is always a string
	}
	var raw json.RawMessage
	if err := j.Decode(&raw); err != nil {
		return err
	}
	var err error
	if raw[0] == '"' && !named {
		err = json.Unmarshal(raw, &e.Domain)
	} else {
		err = json.Unmarshal(raw, &e)
	}
	r := e.row(line, severity)
	if err != nil || r.name == "" {
		j.report.skip(line, string(raw), "is not an entry with a domain")
		return nil //nolint:nilerr // a bad row costs only itself
	}
	return j.add(r)
}
