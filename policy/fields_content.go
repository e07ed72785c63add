package policy

import (
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/prose"
)

type content = inspect.Content

// fromContent makes the reader of a field that needs only the item's Content.
func fromContent(read func(*content) value) func(*subject) value {
	return func(s *subject) value { return read(&s.event.Content) }
}

// contentFields describe what an item shows.
func contentFields(k kinds) []*field {
	return []*field{
		{
			name: "text", kind: k.text, topic: ofContent,
			doc:  "All that any server would show, with link targets",
			read: fromContent(allText),
		},
		{
			name: "prose", kind: k.text, topic: ofContent,
			doc:  "The words of `text`, without URLs and mentions. A link's label counts, unless it is the address",
			read: fromContent(proseOf),
		},
		{
			name: "title", kind: k.text, topic: ofContent,
			doc:  "The title",
			read: fromContent(func(c *content) value { return texts(c.Title...) }),
		},
		{
			name: "body", kind: k.text, topic: ofContent,
			doc:  "The main text",
			read: fromContent(func(c *content) value { return texts(c.Body...) }),
		},
		{
			name: "cw", kind: k.text, topic: ofContent,
			doc:  "The content warning or summary",
			read: fromContent(func(c *content) value { return texts(c.CW...) }),
		},
		{
			name: "alt", kind: k.text, topic: ofContent,
			doc:  "Descriptions of media",
			read: fromContent(func(c *content) value { return texts(c.Alt...) }),
		},
		{
			name: "link", kind: k.text, topic: ofContent,
			doc:  "Each link's target",
			read: fromContent(func(c *content) value { return texts(c.Links...) }),
		},
		{
			name: "url", kind: k.text, topic: ofContent,
			doc:  "The address of its first attachment, which on Lemmy is the post's URL",
			read: fromContent(func(c *content) value { return texts(c.URL) }),
		},
		{
			name: "link_domain", kind: k.domain, topic: ofContent,
			doc:  "Each link's host",
			read: fromContent(func(c *content) value { return texts(hostsOf(c.Links)...) }),
		},
		{
			name: "links", kind: k.number, topic: ofContent,
			doc:  "How many distinct links, without mentions and hashtags",
			read: fromContent(func(c *content) value { return count(len(c.Links)) }),
		},
		{
			name: "mentions", kind: k.number, topic: ofContent,
			doc:  "How many accounts are mentioned or addressed",
			read: fromContent(func(c *content) value { return count(len(c.Mentions)) }),
		},
		{
			name: "strangers", kind: k.number, cost: costStored, topic: ofContent,
			doc:  "How many of your users it mentions or addresses who have [no tie](spam.md#strangers) to its author",
			read: (*subject).strangers,
		},
		{
			name: "spam_score", kind: k.spamScore, cost: costStored, topic: ofContent,
			doc:  "How likely it is spam, by what the gate has [learnt](spam.md#learning). Unknown until it has learnt enough",
			read: (*subject).spamScore,
		},
		{
			name: "hashtag", kind: k.text, topic: ofContent,
			doc:  "Each hashtag, without `#`",
			read: fromContent(func(c *content) value { return texts(c.Hashtags...) }),
		},
		{
			name: "hashtags", kind: k.number, topic: ofContent,
			doc:  "How many distinct hashtags",
			read: fromContent(countHashtags),
		},
		{
			name: "tag", kind: k.text, topic: ofContent,
			doc:  "Each tag (flair) that a community offers",
			read: fromContent(func(c *content) value { return texts(c.Tags...) }),
		},
		{
			name: "emoji", kind: k.text, topic: ofContent,
			doc:  "Each custom emoji, as `name` and as `name@host`",
			read: fromContent(func(c *content) value { return texts(c.Emoji...) }),
		},
		{
			name: "language", kind: k.choice(), topic: ofContent,
			doc:  "The declared language; `en` covers `en-GB`",
			read: fromContent(languages),
		},
		{
			name: "visibility", kind: k.choice("public", "unlisted", "private", "direct"), topic: ofContent,
			doc:  "`public`, `unlisted`, `private` (followers) or `direct`",
			read: fromContent(func(c *content) value { return texts(string(c.Visibility)) }),
		},
		{
			name: "sensitive", kind: k.flag, topic: ofContent,
			doc:  "Marked sensitive or NSFW",
			read: fromContent(func(c *content) value { return flag(c.Sensitive) }),
		},
		{
			name: "age", kind: k.duration, topic: ofContent,
			doc:  "Time since it says it was published",
			read: fromContent(func(c *content) value { return since(c.Published) }),
		},
		{
			name: "locked", kind: k.flag, topic: ofContent,
			doc:  "Closed to replies",
			read: fromContent(func(c *content) value { return flag(c.Locked) }),
		},
		{
			name: "pinned", kind: k.flag, topic: ofContent,
			doc:  "Pinned or featured",
			read: fromContent(func(c *content) value { return flag(c.Pinned) }),
		},
	}
}

// activityFields describe what kind of item it is, and where it is posted.
func activityFields(k kinds) []*field {
	return []*field{
		{
			name: "community", kind: k.address, topic: ofContent,
			doc:  "The group that it is posted in",
			read: func(s *subject) value { return groups(s.event.Community) },
		},
		{
			name: "target", kind: k.address, cost: costFetched, topic: ofContent,
			doc:  "The account that is followed, answered, voted on or messaged",
			read: (*subject).target,
		},
		{
			name: "id", kind: k.address, topic: ofContent,
			doc:  "The item's id. That is the sender's word, so to exempt an item also test `author.id`",
			read: func(s *subject) value { return texts(s.event.ID) },
		},
		{
			name: "edited", kind: k.flag, topic: ofContent,
			doc:  "An edit of an earlier item",
			read: func(s *subject) value { return flag(s.event.Edited) },
		},
		{
			name: "kind", kind: k.choice("post", "comment", "message"), topic: ofDelivery,
			doc:  "`post`, `comment` or `message`, for where `on` cannot say it, as in `matching`",
			read: func(s *subject) value { return texts(string(s.event.Kind)) },
		},
		{
			name: "type", kind: k.choice(), topic: ofContent,
			doc:  "The ActivityStreams types of the activity and its object, such as `Create` and `Question`",
			read: func(s *subject) value { return texts(s.event.Types...) },
		},
		{
			name: "local", kind: k.flag, topic: ofDelivery,
			doc:  "Written on this server; false for every delivery",
			read: func(s *subject) value { return flag(s.event.Local) },
		},
		{
			name: "removed", kind: k.flag, topic: ofContent,
			doc:  "Removed by a moderator here; false for every delivery",
			read: fromContent(func(c *content) value { return flag(c.Removed) }),
		},
	}
}

func imageFields(k kinds) []*field {
	return []*field{
		{
			name: "image.count", kind: k.number, topic: ofContent,
			doc:  "How many media attachments and pictures in the text",
			read: fromContent(countMedia),
		},
		{
			name: "image.like", kind: k.like, cost: costImages, topic: ofContent,
			doc: "A picture, or the author's avatar or banner, resembles a known one",
		},
		{
			name: "image.qr", kind: k.text, cost: costImages, topic: ofContent,
			doc:  "The text of each QR code in its pictures",
			read: (*subject).qrCodes,
		},
		{
			name: "image.text", kind: k.text, cost: costOCR, topic: ofContent,
			doc:  "The [text in each of its pictures](images.md#text-in-pictures), as Tesseract reads it",
			read: (*subject).pictureTexts,
		},
		{
			name: "image.blurhash", kind: k.blurhash, topic: ofContent,
			doc:  "Each blurhash that the sender declares; nothing is fetched",
			read: fromContent(blurhashes),
		},
	}
}

func allText(c *content) value {
	return texts(slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Hashtags, c.Tags)...)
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

// countHashtags ignores case, because Pleroma lists each hashtag again in lower case.
func countHashtags(c *content) value {
	distinct := map[string]bool{}
	for _, name := range c.Hashtags {
		distinct[strings.ToLower(name)] = true
	}
	return count(len(distinct))
}

// languages returns each declared language, and also its base: "en" for "en-GB".
func languages(c *content) value {
	if len(c.Languages) == 0 {
		return unknown(notStated)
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
