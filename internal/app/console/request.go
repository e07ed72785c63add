package console

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"time"

	"fedigate/internal/app/logins"
)

const (
	// contentPolicy allows no scripts, and nothing from another origin.
	contentPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxFormBytes = 256 << 10
	formTimeout  = 30 * time.Second
)

// request is one HTTP request with its response. Its session is empty before login.
type request struct {
	w       http.ResponseWriter
	r       *http.Request
	session logins.Session
}

// handler answers a request. It may return an error only if it has written nothing.
type handler func(context.Context, *request) error

// errorPage is an error whose page says what the visitor can do about it.
type errorPage struct {
	status      int
	Title, Text string
}

func (p errorPage) Error() string { return p.Text }

// newErrorPage returns an error that is shown as a page with this status.
func newErrorPage(status int, title, text string) errorPage {
	return errorPage{status: status, Title: title, Text: text}
}

func notFound(text string) error { return newErrorPage(http.StatusNotFound, "Not found", text) }

func withSecurityHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		// With "no-referrer", a browser would also leave the Origin header out of a POST.
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Robots-Tag", "noindex")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// serve turns a handler into an http.Handler that reads the form, and shows any error as a page.
// It does not require a session.
func (c *Console) serve(h handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, req := r.Context(), &request{w: w, r: r}
		err := c.readForm(req)
		if err == nil {
			err = h(ctx, req)
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		p, known := errors.AsType[errorPage](err)
		if !known {
			c.deps.Log.Error("a page of the console failed", "page", r.Pattern, "error", err)
			p = newErrorPage(http.StatusInternalServerError, "Something went wrong", "The gate's log has the cause.")
			if req.session.Name != "" {
				p.Text = err.Error()
			}
		}
		if err := c.render(ctx, req, view{name: "problem", status: p.status, Title: p.Title, Data: p}); err != nil {
			http.Error(w, p.Text, p.status)
		}
	})
}

func (c *Console) readForm(req *request) error {
	if req.r.Method != http.MethodPost {
		return nil
	}
	// An old browser can be checked only by comparing Origin with Host, which a proxy may have
	// rewritten. So the console's configured URL is also accepted.
	own := c.deps.Config().Console.URL
	isOwnOrigin := own != "" && req.r.Header.Get("Origin") == own
	if !isOwnOrigin && c.origins.Check(req.r) != nil {
		return newErrorPage(http.StatusForbidden, "Refused", "This form was sent from another site, so nothing was done.")
	}

	deadline := http.NewResponseController(req.w)
	_ = deadline.SetReadDeadline(time.Now().Add(formTimeout)) // fails only for a test's recorder
	req.r.Body = http.MaxBytesReader(req.w, req.r.Body, maxFormBytes)
	if err := req.r.ParseForm(); err != nil {
		return newErrorPage(http.StatusBadRequest, "Refused",
			fmt.Sprintf("This form is damaged or over %d KB, so nothing was done.", maxFormBytes>>10))
	}
	_ = deadline.SetReadDeadline(time.Time{})
	return nil
}

// requireLogin wraps a handler so that it needs a session, and for a POST the session's CSRF token.
func (c *Console) requireLogin(h handler) handler {
	return func(ctx context.Context, req *request) (err error) {
		req.session, err = c.sessionOf(ctx, req.r)
		if errors.Is(err, logins.ErrInvalid) {
			return c.render(ctx, req, view{
				name:   "login",
				status: http.StatusUnauthorized,
				Title:  "Log in",
				Data:   loginPage{},
			})
		}
		if err != nil {
			return err
		}
		isPost := req.r.Method == http.MethodPost
		if isPost && subtle.ConstantTimeCompare([]byte(req.field("csrf")), []byte(req.session.CSRF())) != 1 {
			return newErrorPage(http.StatusForbidden, "Refused",
				"This form is from an earlier login, so nothing was done. Go back, reload the page, and try again.")
		}
		return h(ctx, req)
	}
}

func (c *Console) sessionOf(ctx context.Context, r *http.Request) (logins.Session, error) {
	for _, secure := range []bool{true, false} {
		if cookie, err := r.Cookie(c.cookieName(secure)); err == nil {
			return c.logins.Session(ctx, cookie.Value)
		}
	}
	return logins.Session{}, logins.ErrInvalid
}

// cookieName returns a name that differs between gates. Cookies ignore ports, so gates reached
// through tunnels to localhost would otherwise overwrite each other's cookie.
func (c *Console) cookieName(secure bool) string {
	sum := sha256.Sum256([]byte(c.deps.Config().Server.Domain))
	name := fmt.Sprintf("fedigate-%x", sum[:4])
	if secure {
		return "__Host-" + name
	}
	return name
}

// field returns a value from the body of a POST.
func (req *request) field(name string) string { return req.r.PostForm.Get(name) }

// query returns a value from the URL.
func (req *request) query(name string) string { return req.r.URL.Query().Get(name) }
