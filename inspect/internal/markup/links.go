package markup

import (
	"strings"
	"unicode"
)

// Target returns where a browser goes for href (WHATWG URL §4.4), or "" if that
// is a page of the reader's own server.
func Target(href string) string {
	href = strings.TrimFunc(href, func(r rune) bool { return r <= ' ' })
	if strings.ContainsAny(href, "\t\r\n") {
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

func (t *Text) addLink(href string, tag bool) {
	href = Target(href)
	if href != "" {
		t.Links = append(t.Links, Link{URL: href, Tag: tag})
	}
}

func (t *Text) addImage(src string) {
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
			t.addLink(link, false)
		}
		text = text[end:]
	}
}

// schemeStart returns the offset of the "http" or "https" that before ends with, or -1.
func schemeStart(before string) int {
	for _, scheme := range [...]string{"https", "http"} {
		if start := len(before) - len(scheme); start >= 0 && strings.EqualFold(before[start:], scheme) {
			return start
		}
	}
	return -1
}

// urlLength returns the length of the URL that text starts with. A URL ends at a space, a quote or a
// closing bracket that it did not open.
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
