package policy

import (
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/gatefacts"
)

// localFields are those of sign-ups and reports, and of what only the server itself knows.
func localFields(k kinds) []*field {
	applicant := func(name, doc string, read func(*inspect.Applicant) value) *field {
		return &field{name, k.text, free, ofAuthor, doc, func(s *subject) value {
			if s.event.Applicant == nil {
				return unknown("known only at sign-up")
			}
			return read(s.event.Applicant)
		}}
	}
	reporter := func(name string, kind *kind, c cost, doc string, read func(s *subject, id string) value) *field {
		return &field{name, kind, c, ofReporter, doc, func(s *subject) value {
			if s.event.Kind != inspect.KindReport {
				return unknown("it is no report")
			}
			return read(s, s.event.Author)
		}}
	}
	email := applicant("author.email", "The e-mail address, at sign-up", func(a *inspect.Applicant) value { return stated(a.Email) })
	return []*field{
		{"first", k.flag, fetched, ofAuthor, "Your server has no earlier post or comment by the author (backend)", func(s *subject) value {
			return ask(s, s.facts.Gate.Debuts, s.authorID(), func(d gatefacts.Debuts) (value, error) {
				first, err := d.First(s.ctx, s.authorID(), s.event.ID)
				return flag(first), err
			})
		}},
		email,
		{"author.email_domain", k.domain, free, ofAuthor, "The domain of the e-mail address, at sign-up",
			func(s *subject) value { return emailDomain(s.value(email)) }},
		applicant("author.answer", "The answer in an application, at sign-up", func(a *inspect.Applicant) value {
			if a.Pending { // an application with no answer
				return texts(a.Answer)
			}
			return stated(a.Answer)
		}),
		reporter("reporter.id", k.address, free, "Who made the report", func(_ *subject, id string) value { return accounts(id) }),
		reporter("reporter.local", k.flag, free, "The reporter is a user of your server", func(s *subject, _ string) value { return flag(s.event.Local) }),
		reporter("reporter.label", k.choice(), stored, "Each label that is attached to the reporter", func(s *subject, id string) value {
			return ask(s, s.facts.Gate.Records, id, func(r gatefacts.Records) (value, error) {
				labels, err := r.Labels(s.ctx, id)
				return texts(labels...), err
			})
		}),
		reporter("reporter.staff", k.flag, fetched, "The reporter is an admin or moderator on your server (backend)", func(s *subject, id string) value {
			return ask(s, s.facts.Gate.Backend, id, func(b gatefacts.Backend) (value, error) {
				staff, _, _, err := b.Account(s.ctx, id)
				return flag(staff), err
			})
		}),
	}
}

func emailDomain(email *value) value {
	if email.unknown != "" {
		return unknown(email.unknown)
	}
	var hosts []string
	for _, address := range email.texts {
		// The part before the domain may have an "@" of its own (RFC 5321 §4.1.2).
		if at := strings.LastIndexByte(address, '@'); at >= 0 {
			hosts = append(hosts, domain.Normal(strings.TrimSpace(address[at+1:])))
		}
	}
	return stated(hosts...)
}
