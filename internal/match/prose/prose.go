// Package prose takes the URLs and the mentions out of what a post shows, and leaves its words.
//
// It works on text that is already rendered, so one pass serves HTML, Markdown and MFM. A link's
// label stays, unless the label is itself the address: Mastodon shows a link without its scheme
// and cut short, so such a label is known by comparing it with the post's links.
package prose

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/base/domain"
	"fedigate/internal/match/fold"
)

const (
	// compared is how many bytes of an address are compared with the links.
	compared = 512
	// cutHost is the fewest bytes of a long host that count as a label cut short. Mastodon shows 30.
	cutHost = 20
)

// Of returns the distinct texts that are not empty without their URLs and mentions.
// links holds the targets of the links in them.
func Of(texts, links []string) []string {
	known := labelsOf(links)
	var all []string
	seen := make(map[string]bool, len(texts))
	for _, text := range texts {
		s := scanner{text: text, known: known}
		words := s.words()
		if words != "" && !seen[words] {
			all, seen[words] = append(all, words), true
		}
	}
	return all
}

// labels holds, in order, the ways in which links are shown: without a scheme and "www.", and in small letters.
type labels []string

func labelsOf(links []string) (all labels) {
	for _, link := range links {
		_, rest, ok := strings.Cut(link, "://")
		if !ok {
			continue
		}
		rest = strings.TrimPrefix(lower(rest), "www.")
		all = append(all, rest)
		decoded, err := url.PathUnescape(rest)
		if err == nil && decoded != rest {
			all = append(all, lower(decoded))
		}
		if host, _, _ := strings.Cut(rest, "/"); strings.Contains(host, "xn--") {
			all = append(all, domain.Unicode(host)+rest[len(host):])
		}
	}
	slices.Sort(all)
	return all
}

// lower changes only ASCII, so that offsets stay as they are.
func lower(s string) string {
	b := []byte(s)
	for i, c := range b {
		if c >= 'A' && c <= 'Z' {
			b[i] = c + 'a' - 'A'
		}
	}
	return string(b)
}

// shared returns the most bytes that s has in common with the start of a label, and whether they are all of it.
func (l labels) shared(s string) (most int, whole bool) {
	s = lower(s[:min(len(s), compared)])
	at, _ := slices.BinarySearch(l, s)
	for _, label := range l[max(0, at-1):min(len(l), at+1)] {
		n := 0
		for n < len(s) && n < len(label) && s[n] == label[n] {
			n++
		}
		if n > most {
			most, whole = n, n == len(label)
		}
	}
	return most, whole
}

type scanner struct {
	text  string
	known labels
	// urlEnd is where the last URL could have ended at most. It keeps any text from being searched twice.
	urlEnd int
}

func (s *scanner) words() string {
	var out []byte
	copied, before := 0, ' '
	for i := 0; i < len(s.text); {
		r, size := utf8.DecodeRuneInString(s.text[i:])
		end := s.skip(i, before, r)
		if end == i {
			i, before = i+size, r
			continue
		}
		// One space stands for it, so that the words around it neither join nor drift apart.
		out = append(out, s.text[copied:i]...)
		if len(out) > 0 && out[len(out)-1] > ' ' {
			out = append(out, ' ')
		}
		i = len(s.text) - len(strings.TrimLeft(s.text[end:], " "))
		copied, before = i, ' '
	}
	if copied == 0 {
		return strings.TrimSpace(s.text)
	}
	return strings.TrimSpace(string(out) + s.text[copied:])
}

// skip returns the end of the URL or the mention that starts at an offset, or that offset.
func (s *scanner) skip(at int, before, first rune) int {
	rest := s.text[at:]
	if n := schemeLength(rest, before); n > 0 {
		return s.endOfURL(at + n)
	}
	switch {
	case first == '(' && before == ']' && (strings.HasPrefix(rest, "(/") || strings.HasPrefix(rest, "(mailto:")):
		return s.endOfURL(at + 1) // a target in Markdown's source
	case isASCIIWord(before) || before == '@':
		return at
	case first == '@' || first == '!':
		return at + mentionLength(rest)
	case first == '/' && unicode.IsSpace(before) && (strings.HasPrefix(rest, "/u/") || strings.HasPrefix(rest, "/c/")):
		return s.endOfURL(at) // Lemmy links these
	case inHost(first) && (!inHost(before) || isASCIIWord(first) && fold.ClassOf(before) == fold.Unspaced) && s.isAddress(rest):
		return s.endOfURL(at)
	}
	return at
}

// schemeLength returns the length of the "scheme://" that s starts with, or 0.
// Servers find "http" even at the end of a word, which is then no part of the URL.
func schemeLength(s string, before rune) int {
	for _, scheme := range [...]string{"https://", "http://", "ftp://", "gemini://", "gopher://"} {
		if s[0]|0x20 == scheme[0] && len(s) > len(scheme) && strings.EqualFold(s[:len(scheme)], scheme) {
			return len(scheme)
		}
	}
	if !isASCIIWord(before) && strings.HasPrefix(s, "magnet:?") {
		return len("magnet:?")
	}
	return 0
}

func isASCIIWord(r rune) bool { return r < utf8.RuneSelf && fold.ClassOf(r) == fold.Letter }

func inHost(r rune) bool {
	class := fold.ClassOf(r)
	return r == '.' || r == '-' || class == fold.Letter || class == fold.Unspaced
}

// span returns how many bytes at the start of s, up to the longest that a host can be, are of a kind.
func span(s string, is func(rune) bool) int {
	const longest = 255
	for i, r := range s {
		if i >= longest || !is(r) {
			return i
		}
	}
	return len(s)
}

// isAddress reports whether s starts with an address that has no scheme.
func (s *scanner) isAddress(text string) bool {
	host := strings.TrimRight(text[:span(text, inHost)], ".")
	if len(host) > len("www.") && strings.EqualFold(host[:len("www.")], "www.") {
		return strings.Contains(host[len("www."):], ".")
	}
	if len(s.known) == 0 || len(host) < cutHost && !strings.Contains(host, ".") {
		return false
	}
	n, whole := s.known.shared(host)
	if n < len(host) {
		return false
	}
	withPath, _ := s.known.shared(host + "/")
	return whole || withPath > n || n >= cutHost
}

// endOfURL returns the end of a URL, given where its host starts.
func (s *scanner) endOfURL(at int) int {
	if at >= s.urlEnd {
		s.urlEnd = at + urlLength(s.text[at:])
	}
	if len(s.text)-at > len("www.") && strings.EqualFold(s.text[at:at+len("www.")], "www.") {
		at = min(s.urlEnd, at+len("www."))
	}
	// Words may follow a link without a space. The link says where it ends.
	address := s.text[at:s.urlEnd]
	for _, part := range []string{address[:fold.ASCIIPrefix(address[:min(len(address), compared)])], address} {
		n, whole := s.known.shared(part)
		next, _ := utf8.DecodeRuneInString(address[n:])
		if whole && next != utf8.RuneError && !strings.ContainsRune("/?#&=%-_.~+:", next) {
			return at + n
		}
	}
	return s.urlEnd
}

// urlLength ends a URL at a space, a quote, or a bracket that it did not open.
func urlLength(text string) int {
	open := 0
	for i, r := range text {
		switch r {
		case '(', '[':
			open++
		case ')', ']':
			open--
			if open < 0 {
				return i
			}
		case '<', '>', '"', '`', '、', '。', '，', '）', '」', '”', '…':
			return i
		default:
			if fold.ClassOf(r) == fold.Space {
				return i
			}
		}
	}
	return len(text)
}

// mentionLength returns the length of the "@name", "@name@host" or "!group@host" that s starts with, or 0.
func mentionLength(s string) int {
	inName := func(r rune) bool { return inHost(r) && fold.ClassOf(r) != fold.Unspaced }
	name := span(s[1:], inName)
	rest, ok := strings.CutPrefix(s[1+name:], "@")
	if ok && name > 0 {
		if host := strings.TrimRight(rest[:span(rest, inName)], ".-"); strings.Contains(host, ".") {
			return 1 + name + 1 + len(host)
		}
	}
	// Without a host, servers link only ASCII names.
	short := strings.TrimRight(s[1:1+name], ".-")
	if s[0] != '@' || short == "" || !isASCIIWord(rune(short[0])) {
		return 0
	}
	return 1 + fold.ASCIIPrefix(short)
}
