package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/store"
)

const (
	noticePrefix = "notice/"
	noticeKept   = time.Minute
	noticeLines  = 8
)

// notice tells a moderator, on the next page, what became of a form. It waits in the
// store, so that no link can make the console say something.
type notice struct {
	Text  string   `json:"text"`
	Lines []string `json:"lines,omitempty"`
	Bad   bool     `json:"bad,omitempty"`
}

// question is returned as an error by a deed that must be confirmed first.
type question struct {
	Title, Text, Button string
	Lines               []string
	// Final is set for what cannot be undone.
	Final bool
	// GateOnly names the field that keeps the form to the gate, if that is on offer.
	GateOnly string
	// Action and Fields repeat the form.
	Action string
	Fields url.Values
}

func (q question) Error() string { return q.Title }

// mendable is an error that shows its form again, with all that was typed.
type mendable struct {
	error
	form view
}

// deed carries out a form.
type deed func(context.Context, *visit) (notice, error)

// confirmed reports whether the moderator has answered the form's question.
func (v *visit) confirmed() bool { return v.field("confirmed") != "" }

// act returns the handler of a deed, which leads back to the page that it came from.
func (c *Console) act(do deed) handler {
	return func(ctx context.Context, v *visit) error {
		// A phone that loses its signal must not leave a deed half done.
		ctx = context.WithoutCancel(ctx)
		n, err := do(ctx, v)
		if q, ok := errors.AsType[question](err); ok {
			return c.ask(ctx, v, q)
		}
		if err != nil {
			n.Text, n.Bad = sentence(clip.Start(err.Error(), 1000)), true
		}
		c.src.Log.Info("console", "moderator", v.session.Name, "did", v.r.URL.Path,
			"to", clip.Start(cmp.Or(strings.Join(v.r.PostForm["id"], " "), v.field("who"), v.field("target"), v.field("rule")), 200), "result", n.Text)
		if p, ok := errors.AsType[errorPage](err); ok {
			return p
		}
		if m, ok := errors.AsType[mendable](err); ok {
			m.form.Notice, m.form.status = &n, http.StatusUnprocessableEntity
			return c.show(ctx, v, m.form)
		}
		if more := len(n.Lines) - noticeLines; more > 1 {
			n.Lines = append(n.Lines[:noticeLines], "and "+count(more)+" more")
		}
		change := store.Change{Bucket: store.Logins, Key: noticePrefix + v.session.ID, Expires: c.src.Now().Add(noticeKept)}
		if err := store.PutJSON(ctx, c.src.Store, store.Lazy, change, n); err != nil {
			return errorPage{http.StatusInternalServerError, "The gate's store is failing", n.Text}
		}
		v.w.Header().Set("Location", v.back())
		v.w.WriteHeader(http.StatusSeeOther)
		return nil
	}
}

func (c *Console) ask(ctx context.Context, v *visit, q question) error {
	q.Action, q.Fields = v.r.URL.RequestURI(), v.r.PostForm
	return c.show(ctx, v, view{name: "question", Title: q.Title, Data: q})
}

func (c *Console) takeNotice(ctx context.Context, v *visit) *notice {
	key := noticePrefix + v.session.ID
	n, err := store.GetJSON[*notice](ctx, c.src.Store, store.Logins, key)
	if err == nil {
		_ = c.src.Store.Write(ctx, store.Lazy, store.Change{Bucket: store.Logins, Key: key}) // it expires anyway
	}
	return n
}
