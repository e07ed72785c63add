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
	ID          id     `json:"id"`
	CreatorID   id     `json:"creator_id"`
	PostID      id     `json:"post_id"`
	CommentID   id     `json:"comment_id"`
	CommunityID id     `json:"community_id"`
	Resolved    bool   `json:"resolved"`
	Reason      string `json:"reason"`
	Published   stamp  `json:"published"`
	PublishedAt stamp  `json:"published_at"`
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

// reportKind is the kind of the reports on a target. The only ones that are about an
// account, not an item, are those on its private messages.
func (t target) reportKind() string {
	if t.item == 0 {
		return messageKind
	}
	return t.kind()
}

// reportList has the newest first. With open, it has only those, and from 0.19 on, the oldest first.
func (s *server) reportList(kind string, open bool) listing {
	l := listing{path: "/" + kind + "/report/list", keys: []string{kind + "_reports"}, pages: itemPages}
	l.query = (url.Values{"unresolved_only": {strconv.FormatBool(open)}})
	if s.dialect == v1 {
		l.path = "/report/list"
		l.query.Set("type_", plural(kind))
		l.query.Set("show_community_rule_violations", "true")
	}
	return l
}

func (s *server) report(ctx context.Context, t target) (backend.Receipt, error) {
	f := t.itemForm()
	// Lemmy 1.0 keeps other reports from admins for three days.
	f.Reason, f.ForAdmins = s.dialect.reason(t.Text), s.dialect == v1
	if s.dialect == piefed { // by default it would show the author's server the rule that caught it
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

// openReports returns what it found even if the listing fell short.
func (s *server) openReports(ctx context.Context, t target) (open []report, err error) {
	kind := t.reportKind()
	if !slices.Contains(s.reportKinds(), kind) {
		return nil, nil
	}
	l := s.reportList(kind, true)
	if kind == postKind && s.dialect != v018 || kind == commentKind && s.dialect == v019 {
		maps.Copy(l.query, t.itemQuery())
	}
	err = each(ctx, s, l, func(v reportView) bool {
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
	return s.call(ctx, request{method: http.MethodPut, path: "/" + t.reportKind() + "/report/resolve", form: &form{ReportID: report, Resolved: &resolved}})
}

// resolveReports returns, beside a failure, those that it had resolved by then.
func (s *server) resolveReports(ctx context.Context, t target) (r backend.Receipt, err error) {
	open, err := s.openReports(ctx, t)
	switch {
	case err != nil && !short(err):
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
	if optional(err) != nil {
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

// withdrawReport resolves the bot's report, as none can be deleted.
func (s *server) withdrawReport(ctx context.Context, t target, made []id) error {
	me, err := s.me(ctx)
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
	case optional(err) != nil:
		return err
	case len(made) == 0:
		return refusal("there is no record of the report, and it is not listed")
	}
	return s.setResolved(ctx, t, made[0], true)
}
