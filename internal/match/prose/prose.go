// Package prose takes the URLs and the mentions out of what a post shows, and leaves its words.
//
// It works on text that is already rendered, so one pass serves HTML, Markdown and MFM. A link's
// label stays, unless the label is itself the address: Mastodon shows a link without its scheme
// and cut short, so such a label is known by comparing it with the post's links.
//
// Start with Of, and then scanner.skip.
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
	// maxComparedLen is how many bytes of an address are compared with the links.
	maxComparedLen = 512
	// minShortenedHost is the fewest bytes of a long host that count as a label cut short. Mastodon shows 30.
	minShortenedHost = 20
)

// Of returns texts without their URLs and mentions, leaving out empty and repeated results.
// links holds the targets of the links in texts.
func Of(texts, links []string) []string {
	known := labelsOf(links)
	var all []string
	seen := make(map[string]bool, len(texts))
	for _, text := range texts {
		s := scanner{text: text, known: known}
		words := s.words()
		if words != "" && !seen[words] {
			all = append(all, words)
			seen[words] = true
		}
	}
	return all
}

// labels holds links in the forms in which they are shown: without a scheme and "www.", and in
// lower case. It is sorted.
type labels []string

func labelsOf(links []string) (all labels) {
	for _, link := range links {
		_, rest, ok := strings.Cut(link, "://")
		if !ok {
			continue
		}
		rest = strings.TrimPrefix(lowerASCII(rest), "www.")
		all = append(all, rest)
		decoded, err := url.PathUnescape(rest)
		if err == nil && decoded != rest {
			all = append(all, lowerASCII(decoded))
		}
		host, _, _ := strings.Cut(rest, "/")
		if strings.Contains(host, "xn--") {
			all = append(all, domain.Unicode(host)+rest[len(host):])
		}
	}
	slices.Sort(all)
	return all
}

// lowerASCII changes only ASCII, so that offsets stay as they are.
func lowerASCII(s string) string {
	b := []byte(s)
	for i, c := range b {
		if c >= 'A' && c <= 'Z' {
			b[i] = c + 'a' - 'A'
		}
	}
	return string(b)
}

// commonPrefix returns the length of the longest prefix that s shares with a label,
// and whether that prefix is the whole label.
func (l labels) commonPrefix(s string) (length int, whole bool) {
	s = lowerASCII(s[:min(len(s), maxComparedLen)])
	at, _ := slices.BinarySearch(l, s)
	for _, label := range l[max(0, at-1):min(len(l), at+1)] {
		n := 0
		for n < len(s) && n < len(label) && s[n] == label[n] {
			n++
		}
		if n > length {
			length, whole = n, n == len(label)
		}
	}
	return length, whole
}

// scanner finds the URLs and the mentions in one text.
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
		// One space replaces the URL or mention, so that the words around it stay one space apart.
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

// skip returns the end of the URL or the mention that starts at an offset.
// If none starts there, it returns the same offset.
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
	case mayStartHost(before, first) && s.isAddress(rest):
		return s.endOfURL(at)
	}
	return at
}

// mayStartHost reports whether a host name can start with first. In a script without
// spaces, it can follow a letter directly.
func mayStartHost(before, first rune) bool {
	if !isHostChar(first) {
		return false
	}
	return !isHostChar(before) || isASCIIWord(first) && fold.ClassOf(before) == fold.Unspaced
}

// schemeLength returns the length of the "scheme://" that s starts with, or 0.
// Servers find "http" even at the end of a word, which is then not part of the URL.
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

func isHostChar(r rune) bool {
	class := fold.ClassOf(r)
	return r == '.' || r == '-' || class == fold.Letter || class == fold.Unspaced
}

// prefixLength returns how many bytes at the start of s satisfy is, up to the maximum length of a host name.
func prefixLength(s string, is func(rune) bool) int {
	const maxHostLen = 255
	for i, r := range s {
		if i >= maxHostLen || !is(r) {
			return i
		}
	}
	return len(s)
}

// isAddress reports whether s starts with an address that has no scheme.
func (s *scanner) isAddress(text string) bool {
	host := strings.TrimRight(text[:prefixLength(text, isHostChar)], ".")
	if len(host) > len("www.") && strings.EqualFold(host[:len("www.")], "www.") {
		return strings.Contains(host[len("www."):], ".")
	}
	if len(s.known) == 0 || len(host) < minShortenedHost && !strings.Contains(host, ".") {
		return false
	}
	n, whole := s.known.commonPrefix(host)
	if n < len(host) {
		return false
	}
	withPath, _ := s.known.commonPrefix(host + "/")
	return whole || withPath > n || n >= minShortenedHost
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
	for _, part := range []string{address[:fold.ASCIIPrefix(address[:min(len(address), maxComparedLen)])], address} {
		n, whole := s.known.commonPrefix(part)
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
	inName := func(r rune) bool { return isHostChar(r) && fold.ClassOf(r) != fold.Unspaced }
	name := prefixLength(s[1:], inName)
	rest, ok := strings.CutPrefix(s[1+name:], "@")
	if ok && name > 0 {
		if host := strings.TrimRight(rest[:prefixLength(rest, inName)], ".-"); strings.Contains(host, ".") {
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
