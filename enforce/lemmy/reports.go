package lemmy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"

	"fedigate/internal/backend"
)

type report struct {
	ID        id   `json:"id"`
	CreatorID id   `json:"creator_id"`
	PostID    id   `json:"post_id"`
	CommentID id   `json:"comment_id"`
	Resolved  bool `json:"resolved"`
}

type reportView struct {
	Post    report `json:"post_report"`
	Comment report `json:"comment_report"`
}

func (s *server) report(ctx context.Context, t target) (backend.Receipt, error) {
	f := t.itemForm()
	// Lemmy 1.0 keeps other reports from admins for three days.
	f.Reason, f.ForAdmins = s.dialect.reason(t.Text), s.dialect == v1
	var answer struct {
		Post    reportView `json:"post_report_view"`
		Comment reportView `json:"comment_report_view"`
	}
	err := s.call(ctx, request{path: "/" + t.kind() + "/report", form: &f, into: &answer})
	if hasCode(err, "couldnt_create_report", "couldnt_create") { // an account can report an item once
		err = backend.ErrAlready
	}
	return receiptOf(cmp.Or(answer.Post.Post.ID, answer.Comment.Comment.ID)), err
}

// openReports returns what it found even if the listing fell short.
func (s *server) openReports(ctx context.Context, t target) (open []report, err error) {
	l := listing{path: "/" + t.kind() + "/report/list", query: url.Values{}, keys: []string{t.kind() + "_reports"}, pages: itemPages}
	if s.dialect == v019 || s.dialect == v1 && !t.Item.Comment {
		l.query = t.itemQuery()
	}
	if l.query.Set("unresolved_only", "true"); s.dialect == v1 {
		l.path = "/report/list"
		l.query.Set("type_", t.kind()+"s")
		l.query.Set("show_community_rule_violations", "true")
	}
	err = each(ctx, s, l, func(v reportView) bool {
		r, about := v.Post, v.Post.PostID
		if t.Item.Comment {
			r, about = v.Comment, v.Comment.CommentID
		}
		if about == t.item && !r.Resolved {
			open = append(open, r)
		}
		return true
	})
	return open, err
}

func (s *server) setResolved(ctx context.Context, t target, report id, resolved bool) error {
	return s.call(ctx, request{method: http.MethodPut, path: "/" + t.kind() + "/report/resolve", form: &form{ReportID: report, Resolved: &resolved}})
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
		if outcome = s.setResolved(ctx, t, one, false); outcome != nil {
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
	if i := slices.IndexFunc(open, func(r report) bool { return slices.Contains(made, r.ID) || me != 0 && r.CreatorID == me }); i >= 0 {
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
