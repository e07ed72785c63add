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
	// contentPolicy allows no script at all, and nothing from elsewhere.
	contentPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxForm       = 256 << 10
	formTimeout   = 30 * time.Second
)

// visit is one request. Its session is empty before login.
type visit struct {
	w       http.ResponseWriter
	r       *http.Request
	session logins.Session
}

// handler answers a visit, or returns an error before it has written anything.
type handler func(context.Context, *visit) error

// errorPage is an error whose page says what the visitor can do about it.
type errorPage struct {
	status      int
	Title, Text string
}

func (p errorPage) Error() string { return p.Text }

func notFound(text string) error { return errorPage{http.StatusNotFound, "Not found", text} }

func withPolicy(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		// With "no-referrer", a browser would not name its origin in a POST either.
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Robots-Tag", "noindex")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// open serves a page that needs no session.
func (c *Console) open(h handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, v := r.Context(), &visit{w: w, r: r}
		err := c.readForm(v)
		if err == nil {
			err = h(ctx, v)
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		p, known := errors.AsType[errorPage](err)
		if !known {
			c.src.Log.Error("a page of the console failed", "page", r.Pattern, "error", err)
			p = errorPage{http.StatusInternalServerError, "Something went wrong", "The gate's log has the cause."}
			if v.session.Name != "" {
				p.Text = err.Error()
			}
		}
		if err := c.show(ctx, v, view{name: "problem", status: p.status, Title: p.Title, Data: p}); err != nil {
			http.Error(w, p.Text, p.status)
		}
	})
}

func (c *Console) readForm(v *visit) error {
	if v.r.Method != http.MethodPost {
		return nil
	}
	// A proxy may have rewritten Host, which is all that an old browser can be checked by.
	own := c.src.Config().Console.URL
	if (own == "" || v.r.Header.Get("Origin") != own) && c.origins.Check(v.r) != nil {
		return errorPage{http.StatusForbidden, "Refused", "This form was sent from another site, so nothing was done."}
	}
	deadline := http.NewResponseController(v.w)
	_ = deadline.SetReadDeadline(time.Now().Add(formTimeout)) // only a recorder has none
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxForm)
	if err := v.r.ParseForm(); err != nil {
		return errorPage{http.StatusBadRequest, "Refused", fmt.Sprintf("This form is damaged or over %d KB, so nothing was done.", maxForm>>10)}
	}
	_ = deadline.SetReadDeadline(time.Time{})
	return nil
}

// private lets only moderators through.
func (c *Console) private(h handler) handler {
	return func(ctx context.Context, v *visit) (err error) {
		v.session, err = c.sessionOf(ctx, v.r)
		if errors.Is(err, logins.ErrInvalid) {
			return c.show(ctx, v, view{name: "login", status: http.StatusUnauthorized, Title: "Log in", Data: loginPage{}})
		}
		if err != nil {
			return err
		}
		if v.r.Method == http.MethodPost && subtle.ConstantTimeCompare([]byte(v.field("csrf")), []byte(v.session.CSRF())) != 1 {
			return errorPage{http.StatusForbidden, "Refused", "This form is from an earlier login, so nothing was done. Go back, reload the page, and try again."}
		}
		return h(ctx, v)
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

// cookieName differs between gates: cookies ignore ports, and tunnels all end on localhost.
func (c *Console) cookieName(secure bool) string {
	sum := sha256.Sum256([]byte(c.src.Config().Server.Domain))
	name := fmt.Sprintf("fedigate-%x", sum[:4])
	if secure {
		return "__Host-" + name
	}
	return name
}

// field returns a value from the body of a POST.
func (v *visit) field(name string) string { return v.r.PostForm.Get(name) }

// query returns a value from the URL.
func (v *visit) query(name string) string { return v.r.URL.Query().Get(name) }
