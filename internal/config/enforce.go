package config

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/base/version"
	"fedigate/internal/match/action"
)

// Fediseer is the [fediseer] table.
type Fediseer struct{ URL, APIKey string }

// Enforce is the [enforce] table.
type Enforce struct {
	Protect                           Protect
	BansPerHour, DefederationsPerHour int
	RemovalsPerHour                   int
	UndoFor                           time.Duration
}

// Protect lists the accounts and servers that are exempt from penalties.
type Protect struct {
	domains, actorHosts []string
	// Accounts holds the actors' URLs and the handles.
	Accounts identity.Set
}

// Covers reports whether an actor's URL, or its host, is protected. Handles need a look-up.
func (p *Protect) Covers(actorID, host string) bool {
	_, listed := p.Accounts.FindID(actorID)
	return listed || slices.ContainsFunc(p.domains, func(name string) bool { return domain.Within(host, name) })
}

// ProofNeeded implements gatefacts.Protects. A handle that cannot be confirmed protects nobody.
func (p *Protect) ProofNeeded(ctx context.Context, source identity.Source, author, host string) inspect.Proof {
	if p.Covers("", host) {
		return inspect.ProvenHost
	}
	if source == nil {
		source = identity.Stated{}
	}
	entry, err := p.Accounts.Find(ctx, source, identity.Query{ActorID: author})
	if entry == "" || err != nil {
		return inspect.Unproven
	}
	return inspect.ProvenAuthor
}

// Hosts lists the protected domains, and those in the protected accounts' URLs and handles.
func (p *Protect) Hosts() []string { return slices.Concat(p.domains, p.actorHosts) }

// Strikes is the [strikes] table.
type Strikes struct {
	Expire time.Duration
	// Ladder is sorted by Count, lowest first.
	Ladder []Rung
}

// Rung is one step of the ladder: the length of the ban at a number of strikes. Zero is permanent.
type Rung struct {
	Count int
	Ban   time.Duration
}

// Rung returns the length of the ban for reaching a number of active strikes, if there is one.
// Every strike beyond the last step gets that step's ban.
func (s *Strikes) Rung(count int) (time.Duration, bool) {
	for i, r := range s.Ladder {
		if count == r.Count || count > r.Count && i == len(s.Ladder)-1 {
			return r.Ban, true
		}
	}
	return 0, false
}

func (s *Settings) readBackend(n *tomldoc.Node) {
	b := &drivers.Settings{}
	secret := func(into *string) func(*tomldoc.Node) { return func(v *tomldoc.Node) { *into, _ = readSecret(v) } }
	n.Read(tomldoc.Keys{
		"url":      func(v *tomldoc.Node) { b.URL = readUpstream(v) },
		"software": func(v *tomldoc.Node) { b.Software = v.Choice(drivers.Software()...) },
		"version": func(v *tomldoc.Node) {
			if _, err := version.Parse(v.Text()); err != nil {
				v.Errorf("%v", err)
			}
			b.Version = v.Value
		},
		"token": secret(&b.Token), "username": secret(&b.Username), "password": secret(&b.Password),
		"silence_role":       func(v *tomldoc.Node) { b.SilenceRole = v.Text() },
		"allow_irreversible": func(v *tomldoc.Node) { s.AllowIrreversible = v.Flag() },
	})
	has := func(key string) bool { return n.Get(key) != nil }
	if n.Kind == tomldoc.Table && (has("token") == has("password") || has("username") != has("password")) {
		n.Errorf(`needs either "token", or "username" and "password"`)
	}
	s.Backend = b
}

func (f *Fediseer) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"api_key": func(v *tomldoc.Node) { f.APIKey, _ = readSecret(v) },
		"url": func(v *tomldoc.Node) {
			u, err := url.Parse(v.Text())
			if err != nil || domain.Of(v.Value) == "" || u.User != nil || u.RawQuery != "" {
				v.Errorf(`must be a URL such as "https://fediseer.example"`)
			}
			f.URL = v.Value
		},
	})
}

func (e *Enforce) read(n *tomldoc.Node) {
	const maxPerHour = 1_000_000
	n.Read(tomldoc.Keys{
		"protect":                e.Protect.read,
		"bans_per_hour":          func(v *tomldoc.Node) { e.BansPerHour = v.Int(0, maxPerHour) },
		"defederations_per_hour": func(v *tomldoc.Node) { e.DefederationsPerHour = v.Int(0, maxPerHour) },
		"removals_per_hour":      func(v *tomldoc.Node) { e.RemovalsPerHour = v.Int(0, maxPerHour) },
		"undo_for":               func(v *tomldoc.Node) { e.UndoFor = v.Duration(time.Minute, 3650*span.Day) },
	})
}

func (p *Protect) read(n *tomldoc.Node) {
	for _, item := range n.Strings() {
		text := strings.TrimSpace(item.Value)
		if p.Accounts.Add(text) {
			h, _ := identity.ParseHandle(text)
			p.actorHosts = append(p.actorHosts, cmp.Or(h.Domain, domain.Of(text)))
			continue
		}
		name := domain.Normal(strings.TrimLeft(text, "*."))
		if name == "" {
			item.Errorf(`%q is not a domain, a "name@host" or an actor's URL`, item.Value)
			continue
		}
		p.domains = append(p.domains, name)
	}
}

func (s *Strikes) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"expire": func(v *tomldoc.Node) { s.Expire = v.Duration(time.Second, 3650*span.Day) },
		"ladder": func(v *tomldoc.Node) {
			s.Ladder = nil
			for _, item := range v.Tables() {
				var r Rung
				item.Read(tomldoc.Keys{
					"count": func(v *tomldoc.Node) { r.Count = v.Int(1, 1000) },
					"ban":   func(v *tomldoc.Node) { r.Ban = action.ReadDuration(v) },
				})
				if item.Get("count") == nil || item.Get("ban") == nil {
					item.Errorf(`each rung needs "count" and "ban", as in { count = 6, ban = "7d" }`)
				} else if len(s.Ladder) > 0 && r.Count <= s.Ladder[len(s.Ladder)-1].Count {
					item.Errorf("the counts must rise")
				}
				s.Ladder = append(s.Ladder, r)
			}
		},
	})
}
