package policy

import (
	"cmp"
	"strings"

	"fedigate/nodeinfo"
)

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
