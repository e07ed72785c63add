package policy

import (
	"cmp"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
	"fedigate/nodeinfo"
)

// cost orders tests: a rule tries its cheaper ones first, and may never need the rest.
type cost uint8

const (
	free    cost = iota // in the Event
	stored              // in the gate's own records
	fetched             // one request, then cached
	heavy               // downloads and decodes pictures
)

func (c cost) String() string { return [...]string{"free", "stored", "fetched", "images"}[c] }

// topic is what a field speaks of, and so what must be proven before it may
// spare an item.
type topic uint8

const (
	ofContent topic = iota
	ofDelivery
	ofCarrier
	ofHost // the carrier's or the author's server
	ofAuthor
	ofInstance
	ofBehaviour
	ofReporter
)

// field is the one declaration of a name that rules can test.
type field struct {
	name  string
	kind  *kind
	cost  cost
	topic topic
	doc   string
	// read is nil for the kinds whose tests gather their own facts.
	read func(*subject) value
}

// circumstantial reports whether f can depend on who carried an item, and in what.
func (f *field) circumstantial() bool {
	switch f.topic {
	case ofAuthor, ofInstance:
		return false
	case ofContent:
		return f.name == "community" || f.name == "type" || f.name == "edited"
	default:
		return true
	}
}

type fieldSet struct {
	all    []*field
	byName map[string]*field
	// groups holds the prefixes, such as "author".
	groups map[string]bool
}

func newFieldSet() *fieldSet {
	k := newKinds()
	fs := &fieldSet{byName: map[string]*field{}, groups: map[string]bool{}}
	fs.all = slices.Concat(contentFields(k), deliveryFields(k), authorFields(k), instanceFields(k), standingFields(k), localFields(k), behaviourFields(k))
	for _, f := range fs.all {
		fs.byName[f.name] = f
		if group, _, ok := strings.Cut(f.name, "."); ok {
			fs.groups[group] = true
		}
	}
	return fs
}

// names lists the fields, and then their groups.
func (fs *fieldSet) names() []string {
	var names, groups []string
	for _, f := range fs.all {
		names = append(names, f.name)
		if group, _, ok := strings.Cut(f.name, "."); ok {
			groups = append(groups, group)
		}
	}
	return append(names, slices.Compact(groups)...)
}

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

// delivered guards a field that says nothing of what the server fetched by itself.
func delivered(read func(*inspect.Event) value) func(*subject) value {
	return func(s *subject) value {
		if s.event.Stored && !s.event.Local {
			return unknown(undelivered)
		}
		return read(s.event)
	}
}

func deliveryFields(k kinds) []*field {
	return []*field{
		{"host", k.domain, free, ofHost, "The carrier's server or the author's",
			func(s *subject) value { return texts(slices.Compact([]string{s.event.Carrier.Host, s.event.Host})...) }},
		{"carrier.host", k.domain, free, ofCarrier, "The server that signed the delivery", delivered(func(ev *inspect.Event) value { return texts(ev.Carrier.Host) })},
		{"carried", k.flag, free, ofDelivery, "Another server than the author's brought it: a group, a relay or a booster",
			delivered(func(ev *inspect.Event) value { return flag(ev.Carrier.Host != ev.Host) })},
		{"verified", k.flag, free, ofDelivery, "The signature was checked; false when the key could not be had",
			delivered(func(ev *inspect.Event) value { return flag(ev.Carrier.Verified) })},
		{"ip", k.network, free, ofDelivery, "The sender's address, or the one that an account signed up from", func(s *subject) value {
			if !s.event.Carrier.IP.IsValid() {
				return unknown("the sender's address is not known")
			}
			return texts(s.event.Carrier.IP.String())
		}},
		{"user_agent", k.text, free, ofCarrier, "The sender's User-Agent header", func(s *subject) value {
			if s.event.Stored {
				return unknown(undelivered)
			}
			return texts(s.event.Carrier.UserAgent)
		}},
	}
}

type profile = inspect.Profile

func authorFields(k kinds) []*field {
	in := func(name string, kind *kind, doc string, read func(*profile) value) *field {
		return &field{name, kind, fetched, ofAuthor, doc, func(s *subject) value {
			p, err := s.profile()
			if err != nil {
				return unknown("no profile: " + err.Error())
			}
			return read(p)
		}}
	}
	return []*field{
		{"author.id", k.address, free, ofAuthor, "The author's actor id. A test by `name@host` may fetch the profile and ask WebFinger", func(s *subject) value { return accounts(s.authorID()) }},
		{"author.proven", k.flag, free, ofDelivery, "The author signed it, or it was fetched from the author's server",
			func(s *subject) value { return flag(s.event.Proof == inspect.ProvenAuthor) }},
		in("author.name", k.text, "The user name, without the host", func(p *profile) value { return texts(p.Name) }),
		in("author.display_name", k.text, "The display name", func(p *profile) value { return texts(p.DisplayName...) }),
		in("author.bio", k.text, "The bio, the profile's fields and their links", func(p *profile) value { return texts(p.Bio...) }),
		in("author.bot", k.flag, "The account says that it is automated", func(p *profile) value { return flag(p.Bot) }),
		in("author.avatar", k.flag, "The account has an avatar, and not its server's stock picture or identicon", avatarOf),
		{"author.followers", k.number, fetched, ofAuthor, "How many followers its server says it has; unknown if hidden, and on Lemmy", counted(gatefacts.Counts.Followers)},
		{"author.posts", k.number, fetched, ofAuthor, "How many posts its server says it has made; unknown if hidden, and on Lemmy, PieFed and Akkoma", counted(gatefacts.Counts.Posts)},
		in("author.account_age", k.duration, "Time since the account says it was made; unknown on Misskey", func(p *profile) value { return since(p.Published) }),
		in("author.age", k.lifetime, "Age by the profile's birthday; unknown without one, or for one in the future", func(p *profile) value { return since(p.Birthday) }),
		{"author.known_for", k.duration, stored, ofAuthor, "Time since the gate first had proof of this author; of a local one, the account's age", (*subject).authorKnownFor},
	}
}

type info = nodeinfo.Info

func instanceFields(k kinds) []*field {
	in := func(name string, kind *kind, doc string, read func(*info) value) *field {
		return &field{name, kind, fetched, ofInstance, doc, func(s *subject) value {
			i, err := s.instance()
			if err != nil {
				return unknown("no NodeInfo: " + err.Error())
			}
			return read(i)
		}}
	}
	return []*field{
		{"instance.host", k.domain, free, ofInstance, "The author's server", func(s *subject) value { return texts(s.event.Host) }},
		in("instance.name", k.text, "The server's name", func(i *info) value { return stated(i.Name) }),
		in("instance.description", k.text, "The server's description", func(i *info) value { return stated(i.Description) }),
		in("instance.contact", k.text, "The name and e-mail address of its contact", func(i *info) value { return stated(i.Contact...) }),
		in("instance.software", k.choice(), "NodeInfo's name for its software, such as `lemmy`", func(i *info) value { return stated(i.Software) }),
		in("instance.version", k.version, "Its software's version", func(i *info) value { return stated(i.Version) }),
		in("instance.release", k.text, "Both as one text, such as `mastodon v4.3.1`, with `?` for a missing half", func(i *info) value {
			if i.Software == "" && i.Version == "" {
				return unknown(unstated)
			}
			return stated(cmp.Or(i.Software, "?") + " v" + cmp.Or(i.Version, "?"))
		}),
		in("instance.open_registrations", k.flag, "It takes sign-ups, with or without approval", func(i *info) value { return statedFlag(i.OpenRegistrations) }),
		in("instance.captcha", k.flag, "Signing up needs a captcha; Mastodon does not say", func(i *info) value { return statedFlag(i.Captcha) }),
		in("instance.email_verification", k.flag, "Signing up needs a working e-mail address", func(i *info) value { return statedFlag(i.EmailVerification) }),
		in("instance.approval", k.flag, "Signing up needs a moderator's approval", func(i *info) value { return statedFlag(i.Approval) }),
		unstatedField(k),
		in("instance.users", k.number, "How many users it says it has", func(i *info) value {
			if i.Users < 0 {
				return unknown(unstated)
			}
			return count(i.Users)
		}),
		{"instance.known_for", k.duration, stored, ofInstance, "Time since the gate first had proof of this server", func(s *subject) value { return s.knownFor(s.remoteHost()) }},
	}
}

// unstatedField lets a rule decide what a server's silence means. A test of the fact
// itself is then unknown, on which nobody is penalised.
func unstatedField(k kinds) *field {
	names := []string{"version", "open_registrations", "captcha", "email_verification", "approval"}
	doc := "Each of `" + strings.Join(names, "`, `") + "` that a server with NodeInfo does not tell, also while its API fails"
	return &field{"instance.unstated", k.choice(names...), fetched, ofInstance, doc, func(s *subject) value {
		i, err := s.instance()
		if err != nil {
			return unknown("no NodeInfo: " + err.Error())
		}
		var missing []string
		if i.Version == "" {
			missing = names[:1:1]
		}
		for n, f := range []nodeinfo.Flag{i.OpenRegistrations, i.Captcha, i.EmailVerification, i.Approval} {
			if f == nodeinfo.Unknown {
				missing = append(missing, names[n+1])
			}
		}
		return texts(missing...)
	}}
}

func behaviourFields(k kinds) []*field {
	return []*field{
		{"history", k.history, stored, ofBehaviour, "Counts and shares among recent items", nil},
		{"campaign", k.campaign, stored, ofBehaviour, "Near-identical text, or the same picture, from many accounts", nil},
	}
}
