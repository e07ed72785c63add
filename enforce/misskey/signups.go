package misskey

import (
	"context"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// signupStep is how far the search for new accounts moves at a time. It is less than a page, so that
// pages still overlap if accounts are deleted meanwhile.
const signupStep = smallPageSize - 5

func (s *server) pollSignups(ctx context.Context, at *position) (batch backend.Batch, err error) {
	if at.After == "" {
		return s.startSignups(ctx, at)
	}

	p := params{Origin: "local", Sort: "+createdAt", Offset: at.Offset, Limit: smallPageSize}
	after := &at.After
	if at.Applicant != "" {
		p.State, after = "approved", &at.Applicant // despite its name, this state lists unapproved accounts
	}

	var page []user
	if err := s.call(ctx, listUsers, p, &page); err != nil {
		return batch, err
	}

	// The list starts at the newest account and has no sinceId. So page down to the last account that
	// was returned, and from there back up.
	page = slices.DeleteFunc(page, func(u user) bool { return u.ID <= *after })
	batch.More = true
	if len(page) == smallPageSize {
		at.Offset += signupStep
		return batch, nil
	}

	for _, u := range slices.Backward(page) {
		*after = u.ID
		if strings.Contains(u.Username, ".") { // a system account, such as instance.actor
			continue
		}
		who, err := s.localPerson(ctx, u)
		if err != nil {
			return batch, err
		}
		if who.Pending || at.Applicant == "" {
			batch.Entries = append(batch.Entries, backend.Entry{
				Kind:      inspect.KindSignup,
				Author:    who,
				Published: who.Created,
				Markup:    backend.MFM,
			})
		}
	}

	if at.Offset == 0 {
		batch.More = at.Applicant != ""
		at.Applicant = ""
	}

	at.Offset = max(at.Offset-signupStep, 0)
	return batch, nil
}

func (s *server) startSignups(ctx context.Context, at *position) (backend.Batch, error) {
	var newest []user
	err := s.call(ctx, listUsers, params{Origin: "local", Sort: "+createdAt", Limit: 1}, &newest)
	at.After = beforeAll
	if len(newest) > 0 {
		at.After = newest[0].ID
	}
	if s.sharkey {
		at.Applicant = beforeAll
	}
	return backend.Batch{More: s.sharkey}, err
}

// localPerson returns a local user, with the fields that only moderators can see.
func (s *server) localPerson(ctx context.Context, u user) (backend.Person, error) {
	if err := s.addPrivate(ctx, &u); err != nil {
		return backend.Person{}, err
	}
	p := s.toPerson(u)
	p.Email, p.Answer = u.Email, u.SignupReason
	var err error
	p.Pending, err = s.isPending(ctx, u)
	return p, err
}

// isPending reports whether a user waits for approval. It also asks whether the server requires
// approval: if not, an unapproved account can sign in like any other (server/api/SigninApiService.ts).
func (s *server) isPending(ctx context.Context, u user) (bool, error) {
	if !s.sharkey || u.Host != "" || u.Approved == nil || *u.Approved || u.isStaff() {
		return false, nil
	}
	var meta settings
	err := s.call(ctx, "admin/meta", params{}, &meta)
	return meta.ApprovalRequiredForSignup, err
}

// decideApplication approves or denies an application. It reads the state first, because approving
// again sends another e-mail, and declining a member gives 500.
func (s *server) decideApplication(ctx context.Context, c backend.Call) error {
	if !s.sharkey {
		return backend.ErrUnsupported
	}

	u, err := s.readUser(ctx, c.Account.ID)
	if err != nil {
		return err
	}

	pending, err := s.isPending(ctx, u)
	switch {
	case err != nil:
		return err
	case !pending:
		return backend.ErrAlready
	case c.Op == backend.Approve:
		return s.call(ctx, "admin/approve-user", params{UserID: u.ID}, nil)
	}
	return s.call(ctx, "admin/decline-user", params{UserID: u.ID}, nil)
}
