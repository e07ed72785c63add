package mastodon

import (
	"context"
	"encoding/json"
	"errors"
	"html"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"fedigate/internal/backend"
)

const (
	akkomaAdmin = "/api/v1/pleroma/admin"
	// With these tags, TagPolicy keeps an account's posts off the public timelines. The gate sets the
	// first, which is milder.
	unlistedTag, sandboxTag = "mrf_tag:force-unlisted", "mrf_tag:sandbox"
)

// akkoma implements server for Akkoma and Pleroma.
type akkoma struct {
	*client
	// editing keeps the gate's own changes to the blocklist from overwriting each other.
	editing sync.Mutex
}

func openAkkoma(c *client) {
	c.server = &akkoma{client: c}
	c.quirks = quirks{
		maxStatusLength:        5000,
		profileHidesBan:        true,
		resolvesReportMentions: true,
		listsPrivate:           true,
		localOnly:              byVisibility,
		urlSearch:              findsOwn,
	}
	c.pace(akkomaLimits())
}

func hasSilenceTag(tags []string) bool {
	return slices.Contains(tags, unlistedTag) || slices.Contains(tags, sandboxTag)
}

// findStored tries the handle first, because a search is slower and leaves out deactivated accounts.
func (a *akkoma) findStored(ctx context.Context, who backend.Who) (profile, error) {
	p, err := a.findByHandles(ctx, who, a.isLikelyActor)
	if !errors.Is(err, backend.ErrUnknown) {
		return p, err
	}
	found, err := a.search(ctx, who, false)
	if err != nil {
		return profile{}, ifMissing(err, backend.ErrUnknown)
	}
	return firstMatch(found, who, a.isLikelyActor)
}

// akkomaUser is the admin API's account.
type akkomaUser struct {
	ID, Nickname, Email string
	// URL is the actor id of a local account.
	URL      string
	Local    bool
	Active   *bool       `json:"is_active"`
	Approved *bool       `json:"is_approved"`
	Answer   string      `json:"registration_reason"`
	Created  lenientTime `json:"created_at"`
	Roles    struct{ Admin, Moderator bool }
	Tags     []string
}

func (u akkomaUser) accountState() accountState {
	banned := u.Active != nil && !*u.Active
	return accountState{
		handle:       u.Nickname,
		staff:        u.Roles.Admin || u.Roles.Moderator,
		admin:        u.Roles.Admin,
		banned:       banned,
		silenced:     hasSilenceTag(u.Tags),
		tags:         u.Tags,
		fromAdminAPI: true,
		signup: signup{
			email:   u.Email,
			answer:  u.Answer,
			sent:    u.Created.Time,
			erased:  banned && u.Email == "",
			pending: u.Local && !banned && u.Approved != nil && !*u.Approved,
		},
	}
}

// accountState asks by id, because Akkoma would fetch a nickname that it does not know.
func (a *akkoma) accountState(ctx context.Context, id string) (accountState, error) {
	var user akkomaUser
	err := a.get(ctx, pathWithID(akkomaAdmin+"/users/%s", id), nil, &user)
	return user.accountState(), err
}

func (a *akkoma) decideApplication(ctx context.Context, call backend.Call, applicant accountState) error {
	if call.Op == backend.Approve {
		return a.writeUser(ctx, http.MethodPatch, "/users/approve", applicant.handle)
	}
	return a.writeUser(ctx, http.MethodDelete, "/users", applicant.handle)
}

// setAdmin grants the admin role if method is POST, and removes it if method is DELETE.
func (a *akkoma) setAdmin(ctx context.Context, method string, account backend.Account) error {
	s, err := a.accountState(ctx, account.ID)
	switch {
	case err != nil:
		return ifMissing(err, backend.ErrUnknown)
	case s.admin == (method == http.MethodPost):
		return backend.ErrAlready
	case strings.Contains(s.handle, "@"):
		return refused(string(backend.Admin), "only a local account can be an admin")
	default:
		return a.writeUser(ctx, method, "/users/permission_group/admin", s.handle)
	}
}

func (*akkoma) addressTo(s *newStatus, recipient backend.Account) {
	s.To, s.ContentType = []string{recipient.Handle}, "text/plain"
}

func (a *akkoma) do(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	switch call.Op {
	case backend.Ban, backend.Silence, backend.PurgeAccount:
		return backend.Receipt{}, a.restrict(ctx, call)
	case backend.Remove, backend.PurgeItem:
		err := a.write(ctx, http.MethodDelete, pathWithID(akkomaAdmin+"/statuses/%s", call.Item.ID), nil, nil)
		return backend.Receipt{}, ifMissing(err, backend.ErrAlready)
	case backend.Admin:
		return backend.Receipt{}, a.setAdmin(ctx, http.MethodPost, call.Account)
	case backend.BlockHost, backend.SilenceHost, backend.AllowHost:
		return a.blockDomains(ctx, call)
	default:
		return backend.Receipt{}, backend.ErrUnsupported
	}
}

func (a *akkoma) undo(ctx context.Context, call backend.Call, r backend.Receipt) error {
	switch call.Op {
	case backend.Ban, backend.Silence:
		return a.lift(ctx, call)
	case backend.Admin:
		return a.setAdmin(ctx, http.MethodDelete, call.Account)
	case backend.BlockHost, backend.SilenceHost, backend.AllowHost:
		return a.unblockDomains(ctx, call, r)
	default:
		return backend.ErrUnsupported
	}
}

// writeUser sends an admin request that names one account by its nickname.
func (a *akkoma) writeUser(ctx context.Context, method, path, nickname string, tags ...string) error {
	return a.write(ctx, method, akkomaAdmin+path, struct {
		Nicknames []string `json:"nicknames"`
		Tags      []string `json:"tags,omitempty"`
	}{[]string{nickname}, tags}, nil)
}

// restrict bans, silences or deletes an account. It reads the nickname again, because Akkoma gives a
// nickname to the last actor that claims it (maybe_handle_clashing_nickname).
func (a *akkoma) restrict(ctx context.Context, call backend.Call) error {
	s, err := a.stateWithHandle(ctx, call.Account)
	switch {
	case err != nil:
		return err
	case call.Op == backend.PurgeAccount:
		return a.writeUser(ctx, http.MethodDelete, "/users", s.handle)
	case s.has(call.Op):
		return alreadyInForce(call)
	case call.Op == backend.Silence:
		return a.writeUser(ctx, http.MethodPut, "/users/tag", s.handle, unlistedTag)
	default:
		return a.writeUser(ctx, http.MethodPatch, "/users/deactivate", s.handle)
	}
}

// lift ends a ban or a silence.
func (a *akkoma) lift(ctx context.Context, call backend.Call) error {
	s, err := a.stateWithHandle(ctx, call.Account)
	switch {
	case errors.Is(err, backend.ErrUnknown), err == nil && s.fromAdminAPI && !s.has(call.Op):
		return backend.ErrAlready
	case err != nil:
		return err
	case call.Op == backend.Ban:
		return a.writeUser(ctx, http.MethodPatch, "/users/activate", s.handle)
	case call.ByAnyone:
		return a.writeUser(ctx, http.MethodDelete, "/users/tag", s.handle, unlistedTag, sandboxTag)
	case s.silenced && !slices.Contains(s.tags, unlistedTag):
		return backend.ErrSuperseded
	default:
		return a.writeUser(ctx, http.MethodDelete, "/users/tag", s.handle, unlistedTag)
	}
}

// akkomaReport is a report in Akkoma's admin API. Its Account is the reported account, while in
// Mastodon that is the reporter.
type akkomaReport struct {
	ID, Content, State string
	Created            lenientTime `json:"created_at"`
	Actor, Account     akkomaMember
	Statuses           []status
}

// akkomaMember is a profile and an akkomaUser in one object.
type akkomaMember member

func (m *akkomaMember) UnmarshalJSON(raw []byte) error {
	var user akkomaUser
	err := errors.Join(json.Unmarshal(raw, &m.profile), json.Unmarshal(raw, &user))
	m.state = user.accountState()
	return err
}

func (r akkomaReport) toReport() report {
	comment := html.UnescapeString(strings.NewReplacer("<br>", "\n", "<br/>", "\n").Replace(r.Content))
	return report{
		id:       r.ID,
		by:       member(r.Actor),
		about:    member(r.Account),
		comment:  comment,
		filed:    r.Created.Time,
		statuses: r.Statuses,
		resolved: r.State != "open",
	}
}

// openReports returns the open reports on all accounts, because the list cannot be filtered by
// account.
func (a *akkoma) openReports(ctx context.Context, _ string) (all []report, err error) {
	for number := 1; number <= maxReportPages*reportPageSize/akkomaPageSize; number++ {
		page, err := a.reportPage(ctx, number)
		all = append(all, page...)
		if err != nil || len(page) < akkomaPageSize {
			return all, err
		}
	}
	return all, tooLong(akkomaAdmin + "/reports")
}

func (a *akkoma) reportPage(ctx context.Context, number int) (page []report, err error) {
	var list struct{ Reports []akkomaReport }
	err = a.get(ctx, akkomaAdmin+"/reports", withPage(number, url.Values{"state": {"open"}}), &list)
	for _, r := range list.Reports {
		page = append(page, r.toReport())
	}
	return page, err
}

func (a *akkoma) report(ctx context.Context, id string) (report, error) {
	var r akkomaReport
	if err := a.get(ctx, pathWithID(akkomaAdmin+"/reports/%s", id), nil, &r); err != nil {
		return report{}, err
	}
	return r.toReport(), nil
}

func (a *akkoma) setResolved(ctx context.Context, id string, resolved bool) error {
	change := map[string]string{"id": id, "state": "open"}
	if resolved {
		change["state"] = "resolved"
	}
	return a.write(ctx, http.MethodPatch, akkomaAdmin+"/reports", map[string][]map[string]string{"reports": {change}}, nil)
}
