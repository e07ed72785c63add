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
	noticePrefix   = "notice/"
	noticeLifetime = time.Minute
	maxNoticeLines = 8
)

// notice tells a moderator, on the next page, what a form did. It is kept in the store and not
// in the URL, so that a crafted link cannot make the console show a message.
type notice struct {
	Text    string   `json:"text"`
	Lines   []string `json:"lines,omitempty"`
	IsError bool     `json:"bad,omitempty"`
	// Decision, if set, is the id of the decision that the notice links to.
	Decision string `json:"decision,omitempty"`
}

// confirmation is the page that asks "are you sure?". A formHandler returns it as an error.
type confirmation struct {
	Title, Text, Button string
	Lines               []string
	// Final is true for an action that cannot be undone.
	Final bool
	// GateOnly is the name of the form field that limits the action to the gate, if that is offered.
	GateOnly string
	// Action and Fields are the URL and fields of the original form, which the page sends again.
	Action string
	Fields url.Values
}

func (q confirmation) Error() string { return q.Title }

// formError is an error that shows the form again, with everything that was typed.
type formError struct {
	error
	form view
}

// formHandler carries out a submitted form, and returns the notice for the next page.
type formHandler func(context.Context, *request) (notice, error)

// isConfirmed reports whether the moderator has confirmed the form.
func (req *request) isConfirmed() bool { return req.field("confirmed") != "" }

// handleForm turns a formHandler into a handler. The handler logs what was done, and redirects
// to the page that the form was on.
func (c *Console) handleForm(do formHandler) handler {
	return func(ctx context.Context, req *request) error {
		// Finish the work even if the browser disconnects, as a phone that loses its signal does.
		ctx = context.WithoutCancel(ctx)
		n, err := do(ctx, req)
		if q, ok := errors.AsType[confirmation](err); ok {
			return c.askToConfirm(ctx, req, q)
		}
		if err != nil {
			n.Text = asSentence(clip.Start(err.Error(), 1000))
			n.IsError = true
		}

		target := cmp.Or(strings.Join(req.r.PostForm["id"], " "), req.field("who"), req.field("target"), req.field("rule"))
		c.deps.Log.Info("console", "moderator", req.session.Name, "did", req.r.URL.Path,
			"to", clip.Start(target, 200), "result", n.Text)

		if p, ok := errors.AsType[errorPage](err); ok {
			return p
		}
		if m, ok := errors.AsType[formError](err); ok {
			m.form.Notice = &n
			m.form.status = http.StatusUnprocessableEntity
			return c.render(ctx, req, m.form)
		}

		more := len(n.Lines) - maxNoticeLines
		if more > 1 {
			n.Lines = append(n.Lines[:maxNoticeLines], "and "+formatCount(more)+" more")
		}
		change := store.Change{
			Bucket:  store.Logins,
			Key:     noticePrefix + req.session.ID,
			Expires: c.deps.Now().Add(noticeLifetime),
		}
		if err := store.PutJSON(ctx, c.deps.Store, store.Lazy, change, n); err != nil {
			return newErrorPage(http.StatusInternalServerError, "The gate's store is failing", n.Text)
		}
		req.w.Header().Set("Location", req.returnPath())
		req.w.WriteHeader(http.StatusSeeOther)
		return nil
	}
}

func (c *Console) askToConfirm(ctx context.Context, req *request, q confirmation) error {
	q.Action, q.Fields = req.r.URL.RequestURI(), req.r.PostForm
	return c.render(ctx, req, view{name: "confirmation", Title: q.Title, Data: q})
}

// takeNotice returns the session's notice, or nil, and deletes it so that it is shown once.
func (c *Console) takeNotice(ctx context.Context, req *request) *notice {
	key := noticePrefix + req.session.ID
	n, err := store.GetJSON[*notice](ctx, c.deps.Store, store.Logins, key)
	if err == nil {
		// If this fails, the notice soon expires.
		_ = c.deps.Store.Write(ctx, store.Lazy, store.Change{Bucket: store.Logins, Key: key})
	}
	return n
}
