package tomldoc

import (
	"maps"
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/suggest"
)

// Is reports an error unless n is of the given kind.
func (n *Node) Is(kind Kind) bool {
	if n.Kind != kind {
		n.Errorf("must be %s, not %s", kind, n.Kind)
	}
	return n.Kind == kind
}

// Keys maps each key that a table may have to the function that reads its value.
type Keys map[string]func(*Node)

// Read passes each value of a table to its reader, and reports unknown keys.
func (n *Node) Read(keys Keys) {
	for _, c := range n.Entries() {
		if read, ok := keys[c.Name]; ok {
			read(c)
		} else {
			c.Unknown(c.Name, slices.Sorted(maps.Keys(keys)))
		}
	}
}

// Unknown reports that n's key is not one of the known keys. name is the key as the message shows it.
func (n *Node) Unknown(name string, known []string) {
	place := ""
	if path := strings.TrimSuffix(strings.TrimSuffix(n.Path(), name), "."); path != "" {
		place = " in " + path
	}
	hint := suggest.Hint(name, known)
	if name == "include" && place != "" { // TOML gives each key to the table above it
		hint = "; move it above the first [table]"
	}
	n.report.Errorf(n.Pos, "unknown key %q%s%s", name, place, hint)
}

// Entries returns the values of a table. A nil Node has none.
func (n *Node) Entries() []*Node {
	if n == nil || !n.Is(Table) {
		return nil
	}
	return n.Children
}

// Tables returns the items of an array of tables. A nil Node has none.
func (n *Node) Tables() []*Node {
	if n == nil {
		return nil
	}
	if n.Kind == Table && n.parent.parent == nil {
		n.Errorf("write [[%s]], with double brackets", n.Name)
		return nil
	}
	if !n.Is(Array) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(n.Children), func(c *Node) bool { return !c.Is(Table) })
}

// Strings returns the items of an array of strings, or a single string as one item.
func (n *Node) Strings() []*Node {
	items := []*Node{n}
	if n.Kind == Array {
		items = slices.Clone(n.Children)
	}
	return slices.DeleteFunc(items, func(c *Node) bool { return !c.Is(String) })
}

// SomeStrings is like Strings, but an empty array is an error.
func (n *Node) SomeStrings() []*Node {
	if n.Kind == Array && len(n.Children) == 0 {
		n.Errorf("is empty")
	}
	return n.Strings()
}

// Text reads a string.
func (n *Node) Text() string {
	if !n.Is(String) {
		return ""
	}
	return n.Value
}

// FilePath reads a path, which is relative to the file that holds n.
func (n *Node) FilePath() string { return n.Resolve(n.Text()) }

// Resolve makes a relative path start at the folder of the file that holds n.
func (n *Node) Resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(n.File), path)
}

// Choice reads one of the given words, ignoring case.
func (n *Node) Choice(words ...string) string {
	if !n.Is(String) {
		return ""
	}
	word := strings.ToLower(strings.TrimSpace(n.Value))
	if !slices.Contains(words, word) {
		n.Errorf("unknown value %q%s", n.Value, suggest.Hint(word, words))
		return ""
	}
	return word
}

// Flag reads true or false.
func (n *Node) Flag() bool { return n.Is(Bool) && n.Value == "true" }

// Float reads a finite number.
func (n *Node) Float() (float64, bool) {
	if !n.Is(Number) {
		return 0, false
	}
	if i, err := strconv.ParseInt(n.Value, 0, 64); err == nil {
		return float64(i), true
	}
	f, err := strconv.ParseFloat(strings.ReplaceAll(n.Value, "_", ""), 64)
	if err != nil || math.IsInf(f, 0) || math.IsNaN(f) {
		n.Errorf("%s is not a finite number", n.Value)
		return 0, false
	}
	return f, true
}

// Int reads a whole number from minimum to maximum.
func (n *Node) Int(minimum, maximum int) int {
	f, ok := n.Float()
	if ok && (f != math.Trunc(f) || f < float64(minimum) || f > float64(maximum)) {
		n.Errorf("must be a whole number from %d to %d", minimum, maximum)
		return 0
	}
	return int(f)
}

// Duration reads a duration from minimum to maximum.
func (n *Node) Duration(minimum, maximum time.Duration) time.Duration {
	s, err := span.Parse(n.Value)
	d := s.Duration()
	switch {
	case err != nil:
		n.Errorf("%v", err)
	case d < minimum || d > maximum:
		n.Errorf("must be from %s to %s", span.Format(minimum), span.Format(maximum))
	default:
		return d
	}
	return 0
}

// Time reads a date, with or without a time, quoted or not. With no zone it is UTC.
func (n *Node) Time() time.Time {
	text := strings.ToUpper(strings.Replace(strings.TrimSpace(n.Value), " ", "T", 1))
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t
		}
	}
	n.Errorf("must be a date such as 2027-01-31 or 2027-01-31T18:00:00Z")
	return time.Time{}
}

// Prefix reads an IP address or a range of them.
func (n *Node) Prefix() netip.Prefix {
	if ip, err := netip.ParseAddr(n.Value); err == nil {
		return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())
	}
	p, err := netip.ParsePrefix(n.Value)
	if err != nil {
		n.Errorf(`%q is neither an IP address nor a range such as "192.0.2.0/24"`, n.Value)
	}
	return p.Masked()
}
