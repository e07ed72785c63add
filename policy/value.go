package policy

import (
	"context"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/prose"
	"fedigate/nodeinfo"
)

// value is what a field holds for one Event. The field's kind says which part is set.
type value struct {
	field *field
	next  *value

	// unknown says why there is no value.
	unknown string
	// partial says why texts may lack some, so that finding no match proves nothing.
	partial string

	texts []string
	// actors is set if texts are ids of actors, and groups if those can only be groups.
	actors, groups bool

	number float64
	flag   bool
	since  time.Time
	// horizon, if set, is how far back since could have been seen to lie.
	horizon time.Time

	// Filled by the first text test, for the rest.
	prepared   []*match.Text
	candidates map[int]bool
}

const (
	unstated    = "not stated"
	undelivered = "it came in no delivery"
)

func unknown(why string) value  { return value{unknown: why} }
func texts(all ...string) value { return value{texts: all} }
func count(n int) value         { return value{number: float64(n)} }
func flag(set bool) value       { return value{flag: set} }

func since(t time.Time) value {
	if t.IsZero() {
		return unknown(unstated)
	}
	return value{since: t}
}

// stated is for what a server may leave out, which is not the same as saying "none".
func stated(all ...string) value {
	if strings.Join(all, "") == "" {
		return unknown(unstated)
	}
	return texts(all...)
}

func statedFlag(f nodeinfo.Flag) value {
	if f == nodeinfo.Unknown {
		return unknown(unstated)
	}
	return flag(f == nodeinfo.Yes)
}

func hostsOf(links []string) []string {
	hosts := make([]string, 0, len(links))
	for _, link := range links {
		if host := domain.Of(link); host != "" {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func proseOf(c *content) value {
	return texts(prose.Of(slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Hashtags, c.Tags), c.Links)...)
}

// countHashtags ignores case: Pleroma lists each hashtag again in small letters.
func countHashtags(c *content) value {
	distinct := map[string]bool{}
	for _, name := range c.Hashtags {
		distinct[strings.ToLower(name)] = true
	}
	return count(len(distinct))
}

func avatarOf(p *profile) value {
	if p.HasAvatar == nil {
		return unknown("the profile does not tell")
	}
	return flag(*p.HasAvatar)
}

// counted reads one of the author's counts.
func counted(get func(gatefacts.Counts, context.Context, string) (int, error)) func(*subject) value {
	return func(s *subject) value {
		return ask(s, s.facts.Gate.Counts, s.authorID(), func(c gatefacts.Counts) (value, error) {
			n, err := get(c, s.ctx, s.authorID())
			return count(n), err
		})
	}
}

func languages(c *content) value {
	if len(c.Languages) == 0 {
		return unknown(unstated)
	}
	all := slices.Clone(c.Languages)
	for _, tag := range c.Languages {
		if base, _, ok := strings.Cut(tag, "-"); ok { // BCP 47 §2.1
			all = append(all, base)
		}
	}
	return texts(all...)
}

func countMedia(c *content) value {
	n := 0
	for _, image := range c.Images {
		if image.Role == inspect.RoleMedia {
			n++
		}
	}
	return count(n)
}

func blurhashes(c *content) value {
	var all []string
	for _, image := range c.Images {
		if image.Blurhash != "" {
			all = append(all, image.Blurhash)
		}
	}
	return texts(all...)
}
