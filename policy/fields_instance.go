package policy

import (
	"cmp"
	"strings"

	"fedigate/nodeinfo"
)

type info = nodeinfo.Info

// instanceFields describe the author's server.
func instanceFields(k kinds) []*field {
	optional := unstatedFacts(&info{}).texts // an empty NodeInfo states none of them
	return []*field{
		{
			name: "instance.host", kind: k.domain, topic: ofInstance,
			doc:  "The author's server",
			read: func(s *subject) value { return texts(s.event.Host) },
		},
		{
			name: "instance.name", kind: k.text, cost: costFetched, topic: ofInstance,
			doc:  "The server's name",
			read: fromNodeInfo(func(i *info) value { return stated(i.Name) }),
		},
		{
			name: "instance.description", kind: k.text, cost: costFetched, topic: ofInstance,
			doc:  "The server's description",
			read: fromNodeInfo(func(i *info) value { return stated(i.Description) }),
		},
		{
			name: "instance.contact", kind: k.text, cost: costFetched, topic: ofInstance,
			doc:  "The name and e-mail address of its contact",
			read: fromNodeInfo(func(i *info) value { return stated(i.Contact...) }),
		},
		{
			name: "instance.software", kind: k.choice(), cost: costFetched, topic: ofInstance,
			doc:  "NodeInfo's name for its software, such as `lemmy`",
			read: fromNodeInfo(func(i *info) value { return stated(i.Software) }),
		},
		{
			name: "instance.version", kind: k.version, cost: costFetched, topic: ofInstance,
			doc:  "Its software's version",
			read: fromNodeInfo(func(i *info) value { return stated(i.Version) }),
		},
		{
			name: "instance.release", kind: k.text, cost: costFetched, topic: ofInstance,
			doc:  "Both as one text, such as `mastodon v4.3.1`, with `?` for a missing half",
			read: fromNodeInfo(releaseOf),
		},
		{
			name: "instance.open_registrations", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "It takes sign-ups, with or without approval",
			read: fromNodeInfo(func(i *info) value { return statedFlag(i.OpenRegistrations) }),
		},
		{
			name: "instance.captcha", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "Signing up needs a captcha; Mastodon does not say",
			read: fromNodeInfo(func(i *info) value { return statedFlag(i.Captcha) }),
		},
		{
			name: "instance.email_verification", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "Signing up needs a working e-mail address",
			read: fromNodeInfo(func(i *info) value { return statedFlag(i.EmailVerification) }),
		},
		{
			name: "instance.approval", kind: k.flag, cost: costFetched, topic: ofInstance,
			doc:  "Signing up needs a moderator's approval",
			read: fromNodeInfo(func(i *info) value { return statedFlag(i.Approval) }),
		},
		{
			name: "instance.unstated", kind: k.choice(optional...), cost: costFetched, topic: ofInstance,
			doc:  "Each of `" + strings.Join(optional, "`, `") + "` that a server with NodeInfo does not tell, also while its API fails",
			read: fromNodeInfo(unstatedFacts),
		},
		{
			name: "instance.users", kind: k.number, cost: costFetched, topic: ofInstance,
			doc:  "How many users it says it has",
			read: fromNodeInfo(countUsers),
		},
		{
			name: "instance.known_for", kind: k.duration, cost: costStored, topic: ofInstance,
			doc:  "Time since the gate first had proof of this server",
			read: func(s *subject) value { return s.knownFor(s.remoteHost()) },
		},
	}
}

// fromNodeInfo makes the reader of a field that needs what the author's server says about itself.
func fromNodeInfo(read func(*info) value) func(*subject) value {
	return func(s *subject) value {
		i, err := s.instance()
		if err != nil {
			return unknown("no NodeInfo: " + err.Error())
		}
		return read(i)
	}
}

func releaseOf(i *info) value {
	if i.Software == "" && i.Version == "" {
		return unknown(notStated)
	}
	return stated(cmp.Or(i.Software, "?") + " v" + cmp.Or(i.Version, "?"))
}

func countUsers(i *info) value {
	if i.Users < 0 {
		return unknown(notStated)
	}
	return count(i.Users)
}

// unstatedFacts names the facts that a server leaves out. A test of such a fact is unknown,
// and so punishes nobody. With this field a rule can decide what the omission means.
func unstatedFacts(i *info) value {
	var missing []string
	addIf := func(isMissing bool, name string) {
		if isMissing {
			missing = append(missing, name)
		}
	}
	addIf(i.Version == "", "version")
	addIf(i.OpenRegistrations == nodeinfo.Unknown, "open_registrations")
	addIf(i.Captcha == nodeinfo.Unknown, "captcha")
	addIf(i.EmailVerification == nodeinfo.Unknown, "email_verification")
	addIf(i.Approval == nodeinfo.Unknown, "approval")
	return texts(missing...)
}
