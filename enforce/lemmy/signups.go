package lemmy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

const (
	applicationPath = "/admin/registration_application"
	// rereadPendingEvery is how often all pending applications are read.
	rereadPendingEvery = 10 * time.Minute
	// searchPause lets the server's limit on searches, 60 in ten minutes, recover.
	searchPause = 5 * time.Minute
)

type application struct {
	Row struct {
		ID      id     `json:"id"`
		Answer  string `json:"answer"`
		AdminID id     `json:"admin_id"`
	} `json:"registration_application"`
	User    localUser `json:"creator_local_user"`
	Creator actor     `json:"creator"`

	// These are PieFed's fields. Its applications have no id of their own, and are listed only while
	// pending.
	UserID id     `json:"user_id"`
	Answer string `json:"answer"`
	Email  string `json:"email"`
	IP     string `json:"ip_address"`
}

func (a application) id() id     { return cmp.Or(a.Row.ID, a.UserID) }
func (a application) person() id { return cmp.Or(a.Creator.ID, a.UserID) }

func (a application) pending() bool { return a.id() != 0 && a.Row.AdminID == 0 && !a.User.Accepted }

// withApplication returns p with the details of its application, which may be the zero value.
func (s *server) withApplication(p backend.Person, a application) backend.Person {
	p.Email = cmp.Or(a.User.Email, a.Email, p.Email)
	p.Answer = s.plainText(cmp.Or(a.Row.Answer, a.Answer))
	p.Pending = a.pending()
	p.IP, _ = netip.ParseAddr(a.IP) // only PieFed gives the address
	if a.Row.ID != 0 {
		p.Application = a.Row.ID.String()
	}
	return p
}

func (s *server) signupEntry(who actor, email string, a application) backend.Entry {
	p := s.toPerson(who)
	p.Email = email
	return backend.Entry{
		Kind:      inspect.KindSignup,
		Author:    s.withApplication(p, a),
		Published: p.Created,
		Markup:    backend.Markdown,
	}
}

// applicationList lists applications, newest first. If pending is true, the server may leave out the
// decided ones and reverse the order. Lemmy 1.0 is not asked to, because its paging then fails.
func (s *server) applicationList(pending bool) listing {
	l := listing{path: applicationPath + "/list", keys: []string{"registration_applications"}, pages: maxSafePages}
	if s.dialect == piefed {
		l.keys, l.query = []string{"registrations"}, url.Values{"pending_only": {"true"}}
	} else if pending && s.dialect.isV3() {
		l.query = url.Values{"unread_only": {"true"}}
	}
	return l
}

// readApplication returns ErrUnsupported where there is no such route: it came with Lemmy 0.19.6.
func (s *server) readApplication(ctx context.Context, person id) (application, error) {
	if s.dialect == v018 || s.dialect == piefed {
		return application{}, backend.ErrUnsupported
	}
	var answer struct {
		View application `json:"registration_application"`
	}
	err := s.call(ctx, request{path: applicationPath, query: url.Values{"person_id": {person.String()}}, into: &answer})
	if isNotFound(err) {
		err = nil
	} else if isMissing(err) {
		err = backend.ErrUnsupported
	}
	return answer.View, err
}

// findApplication returns a person's application, or the zero value if there is none. It may also
// return the zero value for one that is already decided.
func (s *server) findApplication(ctx context.Context, person id) (application, error) {
	found, err := s.readApplication(ctx, person)
	if !errors.Is(err, backend.ErrUnsupported) {
		return found, err
	}

	visit := func(a application) bool {
		if a.person() == person {
			found = a
		}
		return found.id() == 0
	}

	err = eachRow(ctx, s, s.applicationList(true), visit)
	if errors.Is(err, errListTooLong) && s.dialect == v019 {
		err = eachRow(ctx, s, s.applicationList(false), visit)
	}
	return found, ignoreMissing(err)
}

// decideApplication approves or denies an application. It reads the state first, because Lemmy would
// overrule a moderator and send a second e-mail.
func (s *server) decideApplication(ctx context.Context, t target) error {
	a, err := s.findApplication(ctx, t.person)
	switch {
	case err != nil:
		return err
	case a.id() == 0:
		return backend.ErrUnknown
	case !a.pending():
		return backend.ErrAlready
	}
	f := form{ID: a.Row.ID, UserID: a.UserID, Approve: new(t.Op == backend.Approve)}
	if t.Op == backend.Deny && s.dialect != piefed {
		f.DenyReason = s.dialect.reason(t.Text)
	}
	return s.call(ctx, request{method: http.MethodPut, path: applicationPath + "/approve", form: &f})
}

// pollSignups polls both applications and users, because with open sign-up nobody has an application.
func (p *poll) pollSignups(ctx context.Context) error {
	applications, err := p.newApplications(ctx)
	if err != nil {
		return err
	}

	people, err := p.newPeople(ctx)
	if err != nil {
		return err
	}

	applied := map[id]application{}
	for _, a := range applications {
		applied[a.person()] = a
		if !a.pending() {
			continue
		}
		if a.Creator.ID == 0 { // PieFed names the applicant only by a display name
			full, err := p.readProfile(ctx, a.UserID)
			a.Creator = full.PersonView.Person
			if err != nil {
				return err
			}
		}
		p.addSignup(a.Creator, "", a)
	}

	asked := 0
	for _, v := range people {
		a, known := applied[v.Person.ID]
		if !v.Person.Local || a.pending() {
			continue
		}
		// An application is listed only once its e-mail address is verified. Reading
		// it now makes this entry the same as that later one.
		if !known && asked < maxPollLookUps {
			asked++
			a, err = p.readApplication(ctx, v.Person.ID)
			if err != nil && !errors.Is(err, backend.ErrUnsupported) {
				return err
			}
		}
		p.addSignup(v.Person, v.LocalUser.Email, a)
	}

	slices.SortFunc(p.batch.Entries, func(a, b backend.Entry) int { // by id, to order sign-ups with the same time
		return cmp.Or(len(a.Author.ID)-len(b.Author.ID), cmp.Compare(a.Author.ID, b.Author.ID))
	})
	return nil
}

func (p *poll) addSignup(who actor, email string, a application) {
	if who.ID != 0 && !who.Deleted {
		p.batch.Entries = append(p.batch.Entries, p.signupEntry(who, email, a))
	}
}

// newApplications returns the applications that have not been seen. From time to time it reads all
// pending ones: an application is listed only once its e-mail address is verified, but at the position
// of its creation, which may be far down the list.
func (p *poll) newApplications(ctx context.Context) ([]application, error) {
	st := stream[application]{listing: p.applicationList(false), name: "applications", id: application.id}
	first := p.cursor[st.name] == nil
	fresh, err := st.readNew(ctx, p)
	if err != nil {
		return nil, err
	}

	pos := p.cursor[st.name]
	if first && pos.High > 0 {
		pos.Holes = []hole{{From: 1, To: pos.High, Since: p.now.Unix()}}
	}
	if p.now.Unix() < pos.Wait {
		return fresh, nil
	}

	pos.Wait = p.now.Add(rereadPendingEvery).Unix()
	rows, err := allRows[application](ctx, p.server, p.applicationList(true))
	if first && errors.Is(err, errListTooLong) && p.dialect != v1 {
		p.batch.Gap = "more pending applications than the server lists"
	}

	rows = slices.DeleteFunc(rows, func(a application) bool { return !a.pending() })
	return append(fresh, st.unseen(p, pos, rows)...), ignoreMissing(err)
}

// newPeople returns the users that have not been seen. Before Lemmy 1.0 no route lists users, so it
// searches for the empty text. Before 0.19.4 the results include remote users, sorted by their own
// age.
func (p *poll) newPeople(ctx context.Context) ([]view, error) {
	st := stream[view]{name: "users", id: func(v view) id { return v.Person.ID }}
	st.listing = listing{path: "/admin/users", query: url.Values{"sort": {"new"}}}
	if p.dialect != v1 {
		query := url.Values{"q": {""}, "type_": {"Users"}, "listing_type": {"Local"}, "sort": {"New"}}
		st.listing = listing{path: "/search", query: query, keys: []string{"users"}}
	}

	var before *position
	pos := p.cursor[st.name]
	if pos != nil {
		if p.now.Unix() < pos.Wait {
			return nil, nil
		}
		startsSearch := p.dialect != v1 && pos.Page == ""
		if startsSearch && !p.hasRoom(ctx, st.path) {
			return nil, nil
		}
		before = &position{
			High:  pos.High,
			Holes: slices.Clone(pos.Holes),
			Page:  pos.Page,
			Floor: pos.Floor,
			Wait:  p.now.Add(searchPause).Unix(),
		}
	}

	people, err := st.readNew(ctx, p)
	if hasKind(err, api.Refused) {
		p.batch.Gap = "users without an application, as the server refuses " + st.path
	} else if !hasKind(err, api.RouteThrottled) {
		return people, err
	}

	// Go back to the earlier position and report no error, so that the applications are not delayed.
	if before != nil {
		p.cursor[st.name] = before
	}
	return nil, nil
}
