package policy

import (
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/gatefacts"
)

// newcomerFields describe an author who is new to the server, or who applies for an account.
func newcomerFields(k kinds) []*field {
	email := &field{
		name: "author.email", kind: k.text, topic: ofAuthor,
		doc:  "The e-mail address, at sign-up",
		read: fromApplicant(func(a *inspect.Applicant) value { return stated(a.Email) }),
	}
	return []*field{
		{
			name: "first", kind: k.flag, cost: costFetched, topic: ofAuthor,
			doc:  "Your server has no earlier post or comment by the author (backend)",
			read: (*subject).isFirstItem,
		},
		email,
		{
			name: "author.email_domain", kind: k.domain, topic: ofAuthor,
			doc:  "The domain of the e-mail address, at sign-up",
			read: func(s *subject) value { return emailDomain(s.value(email)) },
		},
		{
			name: "author.answer", kind: k.text, topic: ofAuthor,
			doc:  "The answer in an application, at sign-up",
			read: fromApplicant(answerOf),
		},
	}
}

// reporterFields describe who made a report.
func reporterFields(k kinds) []*field {
	return []*field{
		{
			name: "reporter.id", kind: k.address, topic: ofReporter,
			doc:  "Who made the report",
			read: inReport(func(s *subject) value { return accounts(s.event.Author) }),
		},
		{
			name: "reporter.local", kind: k.flag, topic: ofReporter,
			doc:  "The reporter is a user of your server",
			read: inReport(func(s *subject) value { return flag(s.event.Local) }),
		},
		{
			name: "reporter.label", kind: k.choice(), cost: costStored, topic: ofReporter,
			doc:  "Each label that is attached to the reporter",
			read: inReport(func(s *subject) value { return s.labelsOf(s.event.Author) }),
		},
		{
			name: "reporter.staff", kind: k.flag, cost: costFetched, topic: ofReporter,
			doc:  "The reporter is an admin or moderator on your server (backend)",
			read: inReport((*subject).isReporterStaff),
		},
	}
}

// fromApplicant makes the reader of a field that only a sign-up has.
func fromApplicant(read func(*inspect.Applicant) value) func(*subject) value {
	return func(s *subject) value {
		if s.event.Applicant == nil {
			return unknown("known only at sign-up")
		}
		return read(s.event.Applicant)
	}
}

// inReport makes the reader of a field that only a report has. The Event's Author is the reporter.
func inReport(read func(*subject) value) func(*subject) value {
	return func(s *subject) value {
		if s.event.Kind != inspect.KindReport {
			return unknown("it is no report")
		}
		return read(s)
	}
}

func (s *subject) isFirstItem() value {
	return ask(s, s.facts.Gate.FirstItems, s.authorID(), func(d gatefacts.FirstItems) (value, error) {
		first, err := d.First(s.ctx, s.authorID(), s.event.ID)
		return flag(first), err
	})
}

func (s *subject) isReporterStaff() value {
	return ask(s, s.facts.Gate.Backend, s.event.Author, func(b gatefacts.Backend) (value, error) {
		staff, _, _, err := b.Account(s.ctx, s.event.Author)
		return flag(staff), err
	})
}

func answerOf(a *inspect.Applicant) value {
	if a.Pending { // in an application, an empty answer is known to be empty
		return texts(a.Answer)
	}
	return stated(a.Answer)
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
