// Package mail sends alerts as e-mail, through SendGrid or any SMTP server. Each
// recipient gets a mail of their own, so that one bad address holds up no other.
package mail

import (
	"fmt"
	"html"
	"net/mail"
	"net/url"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/notify/internal/endpoint"
	"fedigate/notify/internal/render"
)

// maxText keeps the HTML near the 102 kB at which Gmail clips a mail.
const maxText = 50000

// Kinds returns the types "sendgrid" and "smtp".
func Kinds() []alert.Kind {
	return []alert.Kind{
		{Type: "sendgrid", New: func() alert.Setup { return &sendGrid{url: &url.URL{Scheme: "https", Host: "api.sendgrid.com"}} }},
		{Type: "smtp", New: func() alert.Setup { return &relay{security: startTLS} }},
	}
}

// parties are the keys that both types have.
type parties struct {
	from mail.Address
	to   []string
}

const wantedAddress = `one address, such as "mods@example.org" or "Moderators <mods@example.org>"`

// parse returns a zero Address for what is none. A part that needs quotes counts as
// none, as it would lose them on the way.
func parse(text string) mail.Address {
	a, err := mail.ParseAddress(text)
	if err != nil || strings.ContainsAny(text, "\r\n") || strings.ContainsAny(a.Name, "\r\n") {
		return mail.Address{}
	}
	if _, err := mail.ParseAddress(a.Address); err != nil {
		return mail.Address{}
	}
	return *a
}

func (p *parties) keys() tomldoc.Keys {
	return tomldoc.Keys{
		"from": func(n *tomldoc.Node) {
			p.from = parse(n.Value)
			if n.Is(tomldoc.String) && p.from.Address == "" {
				n.Errorf("%.80q is not %s", n.Value, wantedAddress)
			}
		},
		"to": func(n *tomldoc.Node) {
			p.to = endpoint.List(n, wantedAddress, func(text string) string { return parse(text).Address })
		},
	}
}

func (*parties) check(table *tomldoc.Node) {
	endpoint.Require(table, "from", "the sender's address")
	endpoint.Require(table, "to", "the addresses to write to")
}

// letter is what a mail says.
type letter struct{ subject, text, html string }

// page has no images, scripts or colours, so it loads nothing and follows the reader's theme.
const page = `<!DOCTYPE html>
<html lang="en" dir="ltr">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="format-detection" content="telephone=no, date=no, address=no, email=no">
<title>%[1]s</title>
</head>
<body>
<div role="article" lang="en" dir="ltr" aria-label="%[1]s" style="font-family: sans-serif; line-height: 1.5; overflow-wrap: anywhere">
<h1 style="font-size: 1.25em">%[1]s</h1>
<p>%[2]s</p>
</div>
</body>
</html>
`

func write(m alert.Message, home string) letter {
	lines, _ := render.Fit(m, func(lines []alert.Line) bool { return len(render.Text().Lines(lines)) <= maxText })
	title := render.Title(m)
	return letter{
		subject: "[" + home + "] " + title,
		text:    title + "\n\n" + render.Text().Lines(lines) + "\n",
		html:    fmt.Sprintf(page, html.EscapeString(title), render.HTML().Lines(lines)),
	}
}

// automatic marks a mail so that no out-of-office reply comes back (RFC 3834 §5).
const automaticHeader, automatic = "Auto-Submitted", "auto-generated"
