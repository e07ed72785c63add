package block

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"fedigate/internal/base/domain"
)

// page is a link without what a spammer can vary for free: the scheme, "www.", the port,
// how the path is escaped, the order of the query, and parameters that only track the reader.
type page struct {
	host, path string
	// params has the query's "name=value" parts, sorted. On a site's front page it also has
	// the "#fragment", because there a fragment often is the real address, as on matrix.to.
	params []string
}

// parsePage returns false for what is no http or https link.
func parsePage(link string) (page, bool) {
	host := domain.Of(link)
	if host == "" {
		return page{}, false
	}

	// This is cut by hand because net/url refuses some links that browsers follow.
	_, rest, _ := strings.Cut(strings.TrimSpace(link), ":")
	rest, fragment, _ := strings.Cut(rest, "#")
	rest, query, _ := strings.Cut(rest, "?")
	_, rest, _ = strings.Cut(strings.TrimLeft(strings.ReplaceAll(rest, `\`, "/"), "/"), "/")
	if decoded, err := url.PathUnescape(rest); err == nil {
		rest = decoded
	}
	escaped := (&url.URL{Path: path.Clean("/" + rest)}).EscapedPath()

	p := page{host: withoutWWW(host), path: strings.TrimSuffix(escaped, "/")}
	p.params = slices.DeleteFunc(strings.Split(query, "&"), isIgnoredParam)
	slices.Sort(p.params)
	if p.path == "" && fragment != "" {
		p.params = append(p.params, "#"+fragment)
	}
	return p, true
}

func withoutWWW(host string) string {
	for strings.HasPrefix(host, "www.") && strings.Count(host, ".") > 1 {
		host = host[len("www."):]
	}
	return host
}

func isIgnoredParam(param string) bool {
	name, _, _ := strings.Cut(strings.ToLower(param), "=")
	return name == "" || name == "si" || name == "igsh" || strings.HasPrefix(name, "utm_") || strings.HasSuffix(name, "clid")
}

func (p page) String() string {
	host := p.host
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	link, separator := "https://"+host+p.path, "?"
	for _, param := range p.params {
		if param[0] != '#' {
			link += separator
		}
		link, separator = link+param, "&"
	}
	return link
}

// covers reports whether a block of p stops other, which has the same host and path.
// Adding a parameter does not get round a block.
func (p page) covers(other page) bool {
	return !slices.ContainsFunc(p.params, func(param string) bool { return !slices.Contains(other.params, param) })
}

// normalLink returns a URL for one page, and a bare name for a whole domain.
func normalLink(text string) (string, error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r == 0x7F }) {
		return "", fmt.Errorf("%.80q is not one link: it has a space in it", text)
	}
	if domain.Of(text) == "" {
		if !strings.ContainsAny(strings.TrimSuffix(text, "/"), "/?#") {
			return normalDomain(withoutWWW(strings.ToLower(text)))
		}
		if !strings.Contains(text, "://") {
			text = "https://" + text
		}
	}
	p, ok := parsePage(text)
	if !ok || !strings.ContainsAny(p.host, ".:") {
		return "", fmt.Errorf("%.80q is not an http or https link, or a domain", text)
	}
	return p.String(), nil
}

// Domain returns the host of a Link or a Server.
func (b *Block) Domain() string {
	if host := domain.Of(b.Value); host != "" {
		return host
	}
	return b.Value
}

const (
	shorteners = " bit.ly buff.ly cutt.ly goo.gl is.gd lnkd.in ow.ly rb.gy rebrand.ly s.id shorturl.at t.co t.ly tiny.cc " +
		"tinyurl.com v.gd "
	sharedHosts = " amazon.com archive.org bsky.app catbox.moe codeberg.org discord.com discord.gg dropbox.com facebook.com " +
		"forms.gle github.com gitlab.com google.com ibb.co imgur.com instagram.com linkedin.com linktr.ee matrix.to " +
		"medium.com mega.nz pastebin.com patreon.com reddit.com substack.com t.me telegra.ph tiktok.com tumblr.com " +
		"twitter.com wa.me weebly.com whatsapp.com wikipedia.org wordpress.com x.com youtu.be youtube.com "
)

// Warning returns what a moderator should know about a block of a link shortener or
// of a host that many people share, or "".
func (b *Block) Warning() string {
	if b.Kind != Link && b.Kind != Server {
		return ""
	}
	name := b.Domain()
	suffix, _ := publicsuffix.PublicSuffix(name)
	isShortener := strings.Contains(shorteners, " "+name+" ")
	isShared := suffix == name && strings.Contains(name, ".") || strings.Contains(sharedHosts, " "+name+" ")

	switch {
	case isShortener && b.IsDomain():
		return name + " is a link shortener that honest people use too. This stops every link through it."
	case isShortener && b.Kind == Link:
		return name + " is a link shortener. This stops one short link, and a spammer can make another."
	case isShared && b.IsDomain():
		return name + " is a shared host that many people use. This stops links to all of them."
	case isShared && b.Kind == Server:
		return name + " is a shared host that many people use. This stops every server under it."
	}
	return ""
}
