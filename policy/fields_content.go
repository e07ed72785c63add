package policy

import (
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/prose"
)

type content = inspect.Content

func contentFields(k kinds) []*field {
	in := func(name string, kind *kind, doc string, read func(*content) value) *field {
		return &field{name, kind, free, ofContent, doc, func(s *subject) value { return read(&s.event.Content) }}
	}
	return []*field{
		in("text", k.text, "All that any server would show, with link targets", func(c *content) value {
			return texts(slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Hashtags, c.Tags)...)
		}),
		in("prose", k.text, "The words of `text`, without URLs and mentions. A link's label counts, unless it is the address", proseOf),
		in("title", k.text, "The title", func(c *content) value { return texts(c.Title...) }),
		in("body", k.text, "The main text", func(c *content) value { return texts(c.Body...) }),
		in("cw", k.text, "The content warning or summary", func(c *content) value { return texts(c.CW...) }),
		in("alt", k.text, "Descriptions of media", func(c *content) value { return texts(c.Alt...) }),
		in("link", k.text, "Each link's target", func(c *content) value { return texts(c.Links...) }),
		in("url", k.text, "The address of its first attachment, which on Lemmy is the post's URL", func(c *content) value { return texts(c.URL) }),
		in("link_domain", k.domain, "Each link's host", func(c *content) value { return texts(hostsOf(c.Links)...) }),
		in("links", k.number, "How many distinct links, without mentions and hashtags", func(c *content) value { return count(len(c.Links)) }),
		in("mentions", k.number, "How many accounts are mentioned or addressed", func(c *content) value { return count(len(c.Mentions)) }),
		in("hashtag", k.text, "Each hashtag, without `#`", func(c *content) value { return texts(c.Hashtags...) }),
		in("hashtags", k.number, "How many distinct hashtags", countHashtags),
		in("tag", k.text, "Each tag (flair) that a community offers", func(c *content) value { return texts(c.Tags...) }),
		in("emoji", k.text, "Each custom emoji, as `name` and as `name@host`", func(c *content) value { return texts(c.Emoji...) }),
		in("language", k.choice(), "The declared language; `en` covers `en-GB`", languages),
		in("visibility", k.choice("public", "unlisted", "private", "direct"), "`public`, `unlisted`, `private` (followers) or `direct`",
			func(c *content) value { return texts(string(c.Visibility)) }),
		in("sensitive", k.flag, "Marked sensitive or NSFW", func(c *content) value { return flag(c.Sensitive) }),
		in("age", k.duration, "Time since it says it was published", func(c *content) value { return since(c.Published) }),
		in("locked", k.flag, "Closed to replies", func(c *content) value { return flag(c.Locked) }),
		in("pinned", k.flag, "Pinned or featured", func(c *content) value { return flag(c.Pinned) }),
		{"community", k.address, free, ofContent, "The group that it is posted in", func(s *subject) value { return groups(s.event.Community) }},
		{"target", k.address, fetched, ofContent, "The account that is followed, answered, voted on or messaged", (*subject).target},
		{"id", k.address, free, ofContent, "The item's id. That is the sender's word, so to spare an item also test `author.id`", func(s *subject) value { return texts(s.event.ID) }},
		{"edited", k.flag, free, ofContent, "An edit of an earlier item", func(s *subject) value { return flag(s.event.Edited) }},
		{"kind", k.choice("post", "comment", "message"), free, ofDelivery, "`post`, `comment` or `message`, for where `on` cannot say it, as in `matching`",
			func(s *subject) value { return texts(string(s.event.Kind)) }},
		{"type", k.choice(), free, ofContent, "The ActivityStreams types of the activity and its object, such as `Create` and `Question`",
			func(s *subject) value { return texts(s.event.Types...) }},
		{"local", k.flag, free, ofDelivery, "Written on this server; false for every delivery", func(s *subject) value { return flag(s.event.Local) }},
		in("removed", k.flag, "Removed by a moderator here; false for every delivery", func(c *content) value { return flag(c.Removed) }),
		in("image.count", k.number, "How many media attachments and pictures in the text", countMedia),
		{"image.like", k.like, heavy, ofContent, "A picture, or the author's avatar or banner, resembles a known one", nil},
		{"image.qr", k.text, heavy, ofContent, "The text of each QR code in its pictures", (*subject).qrCodes},
		in("image.blurhash", k.blurhash, "Each blurhash that the sender declares; nothing is fetched", blurhashes),
	}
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
