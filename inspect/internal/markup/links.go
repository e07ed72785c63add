package markup

import (
	"strings"
	"unicode"
)

// Target returns where a browser goes for href (WHATWG URL §4.4), or "" if that
// is a page of the reader's own server.
func Target(href string) string {
	href = strings.TrimFunc(href, func(r rune) bool { return r <= ' ' })
	if strings.Contains(href, "\t") || strings.Contains(href, "\r") || strings.Contains(href, "\n") { // quicker than ContainsAny
		href = strings.NewReplacer("\t", "", "\r", "", "\n", "").Replace(href)
	}
	if len(href) > 2 && strings.Trim(href[:2], `/\`) == "" {
		return "https://" + href[2:]
	}
	i := strings.IndexAny(href, ":/?#")
	if i <= 0 || href[i] != ':' {
		return ""
	}
	return href
}

func (t *Text) link(href string, tag bool) {
	href = Target(href)
	if href != "" {
		t.Links = append(t.Links, Link{href, tag})
	}
}

func (t *Text) image(src string) {
	src = Target(src)
	if src != "" {
		t.Images = append(t.Images, src)
	}
}

// findLinks adds the bare URLs in text.
func (t *Text) findLinks(text string) {
	for {
		mark := strings.Index(text, "://")
		if mark < 0 {
			return
		}
		start := schemeStart(text[:mark])
		if start < 0 {
			text = text[mark+3:]
			continue
		}
		end := mark + urlLength(text[mark:])
		if link := strings.TrimRight(text[start:end], ".,:;!?'*~"); len(link) > mark+3-start {
			t.link(link, false)
		}
		text = text[end:]
	}
}

func schemeStart(before string) int {
	for _, scheme := range [...]string{"https", "http"} {
		if start := len(before) - len(scheme); start >= 0 && strings.EqualFold(before[start:], scheme) {
			return start
		}
	}
	return -1
}

// urlLength ends a URL at a space, a quote or a bracket that it did not open.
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
		case '<', '>', '"', '`', '、', '，', '）', '」', '”', '…':
			return i
		default:
			if unicode.IsSpace(r) {
				return i
			}
		}
	}
	return len(text)
}
