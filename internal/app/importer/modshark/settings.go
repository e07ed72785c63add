package modshark

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tailscale/hujson"

	"fedigate/internal/base/textfile"
)

const (
	maxBytes = 4 << 20
	// maxDepth is the limit of .NET's JSON reader.
	maxDepth = 64
)

// settings holds the merged files as .NET's configuration does: flat, under lower-case keys
// such as "modshark:rules:flaggeduser:ageranges:0". So a later file replaces the items of an
// array one by one, and never shortens it.
type settings struct {
	values map[string]*setting
	// errors describes the values with which ModShark would refuse to start.
	errors []error
}

type setting struct {
	// path is the key as it was written, with dots.
	path, file, text string
	isRead           bool
}

func (s *settings) readFile(file string) error {
	text, err := textfile.Read(file, maxBytes)
	if err != nil {
		return err
	}
	if err := s.merge(file, text); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return nil
}

// merge adds the settings in text, which override those of earlier files.
func (s *settings) merge(file string, text []byte) error {
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("the file is empty")
	}
	root, err := hujson.Parse(append(slices.Clip(text), '\n')) // a comment on the last line needs a newline
	if err != nil {
		// Keep only the position, because the rest of the message may quote a secret.
		position := regexp.MustCompile(`line \d+, column \d+: `).FindString(err.Error())
		return fmt.Errorf("%sthis is not JSON, even with comments and trailing commas", position)
	}

	if root.Value.Kind() != '{' {
		return errors.New("this is not a JSON object")
	}
	layer := map[string]*setting{}
	if err := flatten(root, nil, layer); err != nil {
		return err
	}

	for key, value := range layer {
		value.file = file
		s.values[key] = value
	}
	return nil
}

func flatten(v hujson.Value, path []string, into map[string]*setting) error {
	if len(path) > maxDepth {
		return fmt.Errorf("it is nested more than %d deep", maxDepth)
	}
	switch v := v.Value.(type) {
	case *hujson.Object:
		for _, m := range v.Members {
			name, _ := m.Name.Value.(hujson.Literal)
			if err := flatten(m.Value, append(path, strings.Split(name.String(), ":")...), into); err != nil {
				return err
			}
		}
	case *hujson.Array:
		for i, item := range v.Elements {
			if err := flatten(item, append(path, strconv.Itoa(i)), into); err != nil {
				return err
			}
		}
	case hujson.Literal:
		key := strings.ToLower(strings.Join(path, ":"))
		value := &setting{path: strings.Join(path, ".")}
		if into[key] != nil {
			return fmt.Errorf("%.100q is set twice", value.path)
		}
		into[key] = value
		if v.Kind() != 'n' { // not null
			value.text = v.String()
		}
	}
	return nil
}

// section is the settings below a key.
type section struct {
	*settings
	// name is its key below "ModShark", with dots.
	name string
}

func (s section) sub(name string) section {
	return section{s.settings, strings.TrimPrefix(s.name+"."+name, ".")}
}

func (s section) key() string {
	return strings.TrimSuffix("modshark:"+strings.ToLower(strings.ReplaceAll(s.name, ".", ":")), ":")
}

func (s section) get(name string) *setting {
	v := s.values[s.sub(name).key()]
	if v != nil {
		v.isRead = true
	}
	return v
}

// text returns a setting's value. The fallback is the default in ModShark's own appsettings.json.
func (s section) text(name, fallback string) string {
	if v := s.get(name); v != nil {
		return v.text
	}
	return fallback
}

// choice returns one of words. .NET accepts an enum's name in any case, or its number, but no
// number for a boolean.
func (s section) choice(name, fallback string, words ...string) string {
	v := s.get(name)
	if v == nil || v.text == "" {
		return fallback
	}
	word := strings.ToLower(strings.TrimSpace(v.text))
	i, err := strconv.Atoi(word)
	if err == nil && i >= 0 && i < len(words) && words[0] != "false" {
		return words[i]
	}
	if !slices.Contains(words, word) {
		s.errors = append(s.errors,
			fmt.Errorf("%s: %s is %.40q; it must be %s", v.file, v.path, v.text, strings.Join(words, " or ")))
	}
	return word
}

func (s section) flag(name string, fallback bool) bool {
	return s.choice(name, strconv.FormatBool(fallback), "false", "true") == "true"
}

// items returns the sections of an array, in their order.
func (s section) items() []section {
	indexes := map[int]bool{}
	for key := range s.values {
		if rest, ok := strings.CutPrefix(key, s.key()+":"); ok {
			first, _, _ := strings.Cut(rest, ":")
			if i, err := strconv.Atoi(first); err == nil {
				indexes[i] = true
			}
		}
	}
	var items []section
	for _, i := range slices.Sorted(maps.Keys(indexes)) {
		items = append(items, s.sub(strconv.Itoa(i)))
	}
	return items
}

func (s section) texts(name string) (all []string) {
	if v := s.values[s.sub(name).key()]; v != nil && v.text == "" {
		v.isRead = true
	}
	for _, item := range s.sub(name).items() {
		if v := s.values[item.key()]; v != nil {
			v.isRead = true
			all = append(all, v.text)
		}
	}
	return all
}

// takeUnread returns the settings in a section that nothing has read, and marks them as read.
func (s section) takeUnread() (all []*setting) {
	for _, key := range slices.Sorted(maps.Keys(s.values)) {
		v := s.values[key]
		if !v.isRead && strings.HasPrefix(key+":", s.key()+":") {
			v.isRead = true
			all = append(all, v)
		}
	}
	return all
}
