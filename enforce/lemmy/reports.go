package lemmy

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"fedigate/internal/backend"
)

type report struct {
	ID          id        `json:"id"`
	CreatorID   id        `json:"creator_id"`
	PostID      id        `json:"post_id"`
	CommentID   id        `json:"comment_id"`
	CommunityID id        `json:"community_id"`
	Resolved    bool      `json:"resolved"`
	Reason      string    `json:"reason"`
	Published   timestamp `json:"published"`
	PublishedAt timestamp `json:"published_at"`
}

// reportView has the reporter as its Creator.
type reportView struct {
	view
	OnPost         report  `json:"post_report"`
	OnComment      report  `json:"comment_report"`
	OnMessage      report  `json:"private_message_report"`
	OnCommunity    report  `json:"community_report"`
	Message        content `json:"private_message"`
	PostCreator    actor   `json:"post_creator"`
	CommentCreator actor   `json:"comment_creator"`
	MessageCreator actor   `json:"private_message_creator"`
}

func (v reportView) report() report { return cmp.Or(v.OnPost, v.OnComment, v.OnMessage, v.OnCommunity) }

func (s *server) reportKinds() []string {
	if s.dialect == v1 {
		return []string{postKind, commentKind, messageKind, communityKind}
	}
	return []string{postKind, commentKind, messageKind}
}

// reportKind returns the kind of the reports on a target. The only reports about an account, rather
// than an item, are those on its private messages.
func (t target) reportKind() string {
	if t.item == 0 {
		return messageKind
	}
	return t.kind()
}

// reportList lists reports, newest first. If open is true, it lists only unresolved ones, and from
// Lemmy 0.19 on, oldest first.
func (s *server) reportList(kind string, open bool) listing {
	l := listing{path: "/" + kind + "/report/list", keys: []string{kind + "_reports"}, pages: maxItemPages}
	l.query = url.Values{"unresolved_only": {strconv.FormatBool(open)}}
	if s.dialect == v1 {
		l.path = "/report/list"
		l.query.Set("type_", plural(kind))
		l.query.Set("show_community_rule_violations", "true")
	}
	return l
}

func (s *server) fileReport(ctx context.Context, t target) (backend.Receipt, error) {
	f := t.itemForm()
	f.Reason = s.dialect.reason(t.Text)
	f.ForAdmins = s.dialect == v1 // without this, Lemmy 1.0 hides the report from admins for three days
	// By default PieFed forwards the report, which would show the rule to the author's server.
	if s.dialect == piefed {
		f.ReportRemote = new(false)
	}

	var answer struct {
		Post    reportView `json:"post_report_view"`
		Comment reportView `json:"comment_report_view"`
	}

	err := s.call(ctx, request{path: "/" + t.kind() + "/report", form: &f, into: &answer})
	if hasCode(err, "couldnt_create_report", "couldnt_create") { // an account can report an item once
		err = backend.ErrAlready
	}
	return receiptOf(cmp.Or(answer.Post.OnPost.ID, answer.Comment.OnComment.ID)), err
}

// openReports returns the unresolved reports on a target. With an error, it still returns those that
// it found.
func (s *server) openReports(ctx context.Context, t target) (open []report, err error) {
	kind := t.reportKind()
	if !slices.Contains(s.reportKinds(), kind) {
		return nil, nil
	}

	l := s.reportList(kind, true)
	canFilter := kind == postKind && s.dialect != v018 || kind == commentKind && s.dialect == v019
	if canFilter {
		maps.Copy(l.query, t.itemQuery())
	}

	err = eachRow(ctx, s, l, func(v reportView) bool {
		r := v.report()
		about := cmp.Or(r.CommentID, r.PostID, r.CommunityID, v.MessageCreator.ID)
		if about == cmp.Or(t.item, t.person) && !r.Resolved {
			open = append(open, r)
		}
		return true
	})
	return open, err
}

func (s *server) setResolved(ctx context.Context, t target, report id, resolved bool) error {
	return s.call(ctx, request{
		method: http.MethodPut,
		path:   "/" + t.reportKind() + "/report/resolve",
		form:   &form{ReportID: report, Resolved: &resolved},
	})
}

// resolveReports resolves the open reports on a target. After a failure, the receipt lists those
// resolved so far.
func (s *server) resolveReports(ctx context.Context, t target) (r backend.Receipt, err error) {
	open, err := s.openReports(ctx, t)
	switch {
	case err != nil && !isIncomplete(err):
		return r, err
	case len(open) == 0 && err != nil:
		return r, refusal("the open reports: %v", err)
	case len(open) == 0:
		return r, backend.ErrAlready
	}

	for _, report := range open {
		if err := s.setResolved(ctx, t, report.ID, true); err != nil {
			return r, err
		}
		r.IDs = append(r.IDs, report.ID.String())
	}
	return r, nil
}

func (s *server) reopenReports(ctx context.Context, t target, resolved []id) error {
	if len(resolved) == 0 {
		return refusal("there is no record of which reports were resolved")
	}

	open, err := s.openReports(ctx, t)
	if ignoreMissing(err) != nil {
		return err
	}

	outcome := backend.ErrAlready
	for _, one := range resolved {
		if slices.ContainsFunc(open, func(r report) bool { return r.ID == one }) {
			continue
		}
		outcome = s.setResolved(ctx, t, one, false)
		if outcome != nil {
			break
		}
	}
	return outcome
}

// withdrawReport resolves the gate's own report, because reports cannot be deleted.
func (s *server) withdrawReport(ctx context.Context, t target, made []id) error {
	me, err := s.ownID(ctx)
	if err != nil {
		return err
	}

	open, err := s.openReports(ctx, t)
	i := slices.IndexFunc(open, func(r report) bool { return slices.Contains(made, r.ID) || me != 0 && r.CreatorID == me })
	if i >= 0 {
		return s.setResolved(ctx, t, open[i].ID, true)
	}

	switch {
	case err == nil:
		return backend.ErrAlready
	case ignoreMissing(err) != nil:
		return err
	case len(made) == 0:
		return refusal("there is no record of the report, and it is not listed")
	}
	return s.setResolved(ctx, t, made[0], true)
}
