package console

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/app/logins"
)

// LoginLink returns the link that goes with a token, for a console at origin.
func LoginLink(origin, token string) string {
	return origin + "/login?" + url.Values{"token": {token}}.Encode()
}

type loginPage struct {
	// Name and Token are set for a link that works. Invalid is true for one that does not.
	Name, Token string
	Invalid     bool
}

// showLogin shows the button that uses a login link. It must not use the link itself, because
// chat apps and mail filters open the links that they see.
func (c *Console) showLogin(ctx context.Context, req *request) error {
	page := loginPage{Token: req.query("token")}
	if page.Token == "" {
		return c.showLoginFailure(ctx, req, page)
	}

	err := c.throttleLogin(req, func() (err error) {
		page.Name, err = c.logins.Peek(ctx, page.Token)
		return err
	})
	if errors.Is(err, logins.ErrInvalid) {
		return c.showLoginFailure(ctx, req, loginPage{Invalid: true})
	}
	if err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "login", Title: "Log in", Data: page})
}

func (c *Console) login(ctx context.Context, req *request) error {
	var session logins.Session
	err := c.throttleLogin(req, func() (err error) {
		session, err = c.logins.Redeem(ctx, req.field("token"))
		return err
	})
	if errors.Is(err, logins.ErrInvalid) {
		return c.showLoginFailure(ctx, req, loginPage{Invalid: true})
	}
	if err != nil {
		return err
	}

	c.deps.Log.Info("console: logged in", "moderator", session.Name, "ip", c.clientAddress(req.r))
	c.setCookie(req, session.Cookie, int(session.Until.Sub(c.deps.Now())/time.Second))
	http.Redirect(req.w, req.r, "/", http.StatusSeeOther)
	return nil
}

// showLoginFailure asks for a new link. A moderator who is already logged in goes to the overview
// instead, since people often open their used link again from a chat.
func (c *Console) showLoginFailure(ctx context.Context, req *request, page loginPage) error {
	if _, err := c.sessionOf(ctx, req.r); err == nil {
		http.Redirect(req.w, req.r, "/", http.StatusSeeOther)
		return nil
	}
	return c.render(ctx, req, view{name: "login", status: http.StatusUnauthorized, Title: "Log in", Data: page})
}

func (c *Console) logout(ctx context.Context, req *request) error {
	if !req.isConfirmed() {
		return c.askToConfirm(ctx, req, confirmation{
			Title:  "Log out?",
			Text:   "To log in again, you will need a new link from your admin.",
			Button: "Log out",
		})
	}
	if err := c.logins.End(ctx, req.session); err != nil {
		return err
	}
	c.deps.Log.Info("console: logged out", "moderator", req.session.Name)
	c.setCookie(req, "", -1)
	http.Redirect(req.w, req.r, "/", http.StatusSeeOther)
	return nil
}

// setCookie sets the session's cookie. It is Secure only if this browser came over HTTPS, so that
// both a TLS proxy and a tunnel work.
func (c *Console) setCookie(req *request, value string, maxAge int) {
	secure := strings.HasPrefix(req.r.Header.Get("Origin"), "https://") ||
		strings.HasPrefix(req.r.Header.Get("X-Forwarded-Proto"), "https")
	http.SetCookie(req.w, &http.Cookie{
		Name:     c.cookieName(secure),
		Value:    value,
		Path:     "/",
		MaxAge:   maxAge,
		Secure:   secure,
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode, // with "Strict", a link from a chat would arrive logged out
	})
}
