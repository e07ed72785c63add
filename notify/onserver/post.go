package onserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/notify/internal/endpoint"
	"fedigate/notify/internal/render"
)

const (
	// maxWarning is Misskey's limit on a content warning, the lowest of all servers.
	maxWarning  = 100
	maxTemplate = 2000
)

// post is both the settings of one table of type "post" and its only channel.
type post struct {
	visibility        backend.Visibility
	audience          []string
	community         string
	warning, template string
	localOnly         bool
	env               alert.Env
}

var placeholder = regexp.MustCompile(`\{\w+\}`)

func (p *post) Keys(endpoint.Secret) tomldoc.Keys {
	return tomldoc.Keys{
		"visibility": func(n *tomldoc.Node) {
			p.visibility = backend.Visibility(
				n.Choice(string(backend.Direct), string(backend.Followers), string(backend.Unlisted), string(backend.Public)),
			)
		},
		"audience":   func(n *tomldoc.Node) { p.audience = userNames(n) },
		"local_only": func(n *tomldoc.Node) { p.localOnly = n.Flag() },
		"community": func(n *tomldoc.Node) {
			p.community = localName.FindString(strings.TrimPrefix(n.Value, "!"))
			if n.Is(tomldoc.String) && p.community == "" {
				n.Errorf(`%.80q is not the name of a community on this server, such as "moderation", without a host`, n.Value)
			}
		},
		"cw": func(n *tomldoc.Node) {
			p.warning = strings.TrimSpace(n.Text())
			if render.Length(p.warning) > maxWarning || strings.ContainsAny(p.warning, "\r\n") {
				n.Errorf("must be one line of at most %d characters", maxWarning)
			}
		},
		"template": p.readTemplate,
	}
}

func (p *post) readTemplate(n *tomldoc.Node) {
	p.template = n.Text()
	if n.Kind == tomldoc.String && (strings.Count(p.template, bodyPlaceholder) != 1 || render.Length(p.template) > maxTemplate) {
		n.Errorf("must have %s once, and at most %d characters", bodyPlaceholder, maxTemplate)
	}
	for _, mark := range placeholder.FindAllString(p.template, -1) {
		if mark != titlePlaceholder && mark != bodyPlaceholder {
			n.Errorf("has %s, but only %s and %s are filled in", clip.Start(mark, 40), titlePlaceholder, bodyPlaceholder)
		}
	}
}

func (p *post) Check(table *tomldoc.Node) {
	if table.Get("community") == nil {
		p.template = cmp.Or(p.template, titlePlaceholder+"\n\n"+bodyPlaceholder)
		p.visibility = cmp.Or(p.visibility, backend.Direct)
		if p.visibility == backend.Direct {
			endpoint.Require(
				table, "audience",
				"a direct post needs the users who may read it; on Lemmy and PieFed, set community",
			)
		}
		return
	}
	p.template = cmp.Or(p.template, bodyPlaceholder) // a post there has a title of its own
	p.visibility = cmp.Or(p.visibility, backend.Followers)
	if p.visibility == backend.Direct {
		table.Get("visibility").Errorf(`a post in a community cannot be direct; use type = "message"`)
	}
	if n := table.Get("audience"); n != nil {
		n.Errorf("does not go with community, whose readers are the audience")
	}
}

func (p *post) Open(env alert.Env) ([]alert.Destination, error) {
	if env.Backend == nil {
		return nil, errNoBackend
	}
	p.env = env
	return []alert.Destination{
		{
			Name:    "post " + cmp.Or(p.community, string(p.visibility)),
			Address: fmt.Sprint(p.visibility, p.audience, p.localOnly), Channel: p,
		},
	}, nil
}

// Send makes the post, even if some users of the audience no longer exist.
func (p *post) Send(ctx context.Context, m alert.Message) (string, error) {
	server, err := p.env.Backend.Server(ctx)
	if err != nil {
		return "", withFix(err)
	}
	audience, missing, err := p.findAudience(ctx, server)
	switch {
	case err != nil:
		return "", withFix(err)
	case len(audience) == 0 && p.visibility == backend.Direct:
		return "", refusal("the server has no active user among %q; check audience", missing)
	}
	call, err := p.call(m, server.Driver, audience)
	if err != nil {
		return "", err
	}
	receipt, err := server.Do(ctx, call)
	switch {
	case errors.Is(err, backend.ErrUnknown) && p.community != "":
		return "", refusal("the server shows the account in [backend] no community %q; check community", p.community)
	case err != nil:
		return "", withFix(err)
	case len(missing) > 0:
		p.env.Log.Warn("an alert's audience has names that are no active user's", "users", missing)
	}
	return strings.Join(receipt.IDs, "\n"), nil
}

func (p *post) findAudience(ctx context.Context, server *drivers.Server) (found []backend.Account, missing []string, _ error) {
	for _, name := range p.audience {
		a, err := findActiveUser(ctx, server, name)
		switch {
		case errors.Is(err, backend.ErrUnknown):
			missing = append(missing, name)
		case err != nil:
			return nil, nil, err
		default:
			found = append(found, a)
		}
	}
	return found, missing, nil
}

func (p *post) call(m alert.Message, d backend.Driver, audience []backend.Account) (backend.Call, error) {
	draft := backend.Draft{
		Title: render.Title(m), Visibility: p.visibility, Audience: audience, Warning: p.warning,
		LocalOnly: p.localOnly,
	}
	otherText := p.warning
	for _, a := range audience {
		otherText += "@" + a.Handle + " "
	}
	text, err := compose(m, d, p.env.Domain, p.template, otherText)
	call := backend.Call{
		Op: backend.Post, Draft: draft, Text: text,
		Key: callKey(m, fmt.Sprint(p.visibility, p.audience, p.localOnly)),
	}
	if p.community != "" {
		call.Community = "https://" + p.env.Domain + "/c/" + p.community
	}
	return call, err
}
