package listfile

import (
	"errors"
	"regexp"
	"strings"
)

var (
	// mrfStart matches where the settings of Pleroma's and Akkoma's SimplePolicy begin.
	mrfStart = regexp.MustCompile(`(?m)^[ \t]*config[ \t(]+:pleroma,\s*:mrf_simple\s*,`)
	// elixirToken matches a comment, a string, a list of words, a key, a bracket, or the next setting.
	elixirToken = regexp.MustCompile(`#.*|"(?:[^"\\]|\\.)*"|~w(?:\([^)]*\)|` +
		`\[[^\]]*\])|\w+:\s|[\[\]{}]|\b(?:import_)?config\b`)
)

// mrfSeverity returns the severity that is closest to one of SimplePolicy's lists. The lists
// not named here only remove images, reports or deletions, or are the allowlist.
func mrfSeverity(key string) string {
	switch key {
	case "reject":
		return "suspend"
	case "federated_timeline_removal", "followers_only":
		return "silence"
	}
	return "noop"
}

func isMRF(text string) bool {
	return strings.Contains(text, ":mrf_simple") && mrfStart.MatchString(text)
}

// readMRF reads SimplePolicy's lists from a configuration file. It looks at nothing else in
// the file, which may hold secrets.
func readMRF(text string, add func(row) error) error {
	line, offset := 1, 0
	for _, start := range mrfStart.FindAllStringIndex(text, -1) {
		if start[1] < offset {
			continue // this match is inside a string of the previous setting
		}
		line += strings.Count(text[offset:start[1]], "\n")
		setting := mrfReader{add: add, line: line, severity: "noop"}
		length, err := setting.read(text[start[1]:])
		if err != nil {
			return err
		}
		line, offset = setting.line, start[1]+length
	}
	return nil
}

// mrfReader reads one setting, such as: reject: ["a.example", {"b.example", "a reason"}].
type mrfReader struct {
	add      func(row) error
	line     int
	severity string
	// depth counts the open brackets.
	depth int
	// inPair is true inside {"domain", "reason"}, and inReason once the domain has been read.
	inPair, inReason bool
}

// read reads the setting at the start of text, and returns its length in bytes.
func (m *mrfReader) read(text string) (length int, err error) {
	for {
		at := elixirToken.FindStringIndex(text[length:])
		if at == nil {
			break
		}
		token := text[length+at[0] : length+at[1]]
		if strings.HasSuffix(token, "config") && token[0] != '#' {
			break // the next setting starts here
		}
		m.line += strings.Count(text[length:length+at[0]], "\n")
		if err := m.handleToken(token); err != nil {
			return 0, err
		}
		m.line += strings.Count(token, "\n")
		length += at[1]
	}

	if m.depth != 0 {
		return 0, errors.New("this is Pleroma's :mrf_simple setting, and it is cut off or lacks a bracket")
	}
	return length, nil
}

func (m *mrfReader) handleToken(token string) error {
	switch token[0] {
	case '#': // a comment
	case '[', '{':
		m.depth++
		m.inPair, m.inReason = token == "{", false
	case ']', '}':
		m.depth--
		m.inPair, m.inReason = false, false
	case '~':
		for name := range strings.FieldsSeq(token[len("~w(") : len(token)-1]) {
			if err := m.add(row{line: m.line, name: name, severity: m.severity}); err != nil {
				return err
			}
		}
	case '"':
		if m.inReason || m.depth == 0 {
			return nil
		}
		m.inReason = m.inPair
		return m.add(row{line: m.line, name: token[1 : len(token)-1], severity: m.severity})
	default: // a key, such as "reject: "
		m.severity = mrfSeverity(strings.TrimRight(token, ": \t\n"))
	}
	return nil
}
