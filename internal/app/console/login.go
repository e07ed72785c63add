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
	// Name and Token are set for a link that works, and Dead for one that does not.
	Name, Token string
	Dead        bool
}

// offerLogin changes nothing, since chat apps and mail filters open the links that they see.
func (c *Console) offerLogin(ctx context.Context, v *visit) error {
	page := loginPage{Token: v.query("token")}
	if page.Token == "" {
		return c.noLogin(ctx, v, page)
	}
	err := c.attempt(v, func() (err error) {
		page.Name, err = c.logins.Peek(ctx, page.Token)
		return err
	})
	if errors.Is(err, logins.ErrInvalid) {
		return c.noLogin(ctx, v, loginPage{Dead: true})
	}
	if err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "login", Title: "Log in", Data: page})
}

func (c *Console) login(ctx context.Context, v *visit) error {
	var session logins.Session
	err := c.attempt(v, func() (err error) {
		session, err = c.logins.Redeem(ctx, v.field("token"))
		return err
	})
	if errors.Is(err, logins.ErrInvalid) {
		return c.noLogin(ctx, v, loginPage{Dead: true})
	}
	if err != nil {
		return err
	}
	c.src.Log.Info("console: logged in", "moderator", session.Name, "ip", c.client(v.r))
	c.setCookie(v, session.Cookie, int(session.Until.Sub(c.src.Now())/time.Second))
	http.Redirect(v.w, v.r, "/", http.StatusSeeOther)
	return nil
}

// noLogin lets in a moderator who opens a used link again, as from the chat that it came in.
func (c *Console) noLogin(ctx context.Context, v *visit, page loginPage) error {
	if _, err := c.sessionOf(ctx, v.r); err == nil {
		http.Redirect(v.w, v.r, "/", http.StatusSeeOther)
		return nil
	}
	return c.show(ctx, v, view{name: "login", status: http.StatusUnauthorized, Title: "Log in", Data: page})
}

func (c *Console) logout(ctx context.Context, v *visit) error {
	if !v.confirmed() {
		return c.ask(ctx, v, question{Title: "Log out?", Text: "To log in again, you will need a new link from your admin.", Button: "Log out"})
	}
	if err := c.logins.End(ctx, v.session); err != nil {
		return err
	}
	c.src.Log.Info("console: logged out", "moderator", v.session.Name)
	c.setCookie(v, "", -1)
	http.Redirect(v.w, v.r, "/", http.StatusSeeOther)
	return nil
}

// setCookie goes by how this browser came, so that a TLS proxy and a tunnel work side by side.
func (c *Console) setCookie(v *visit, value string, maxAge int) {
	secure := strings.HasPrefix(v.r.Header.Get("Origin"), "https://") || strings.HasPrefix(v.r.Header.Get("X-Forwarded-Proto"), "https")
	http.SetCookie(v.w, &http.Cookie{
		Name: c.cookieName(secure), Value: value, Path: "/", MaxAge: maxAge, Secure: secure, HttpOnly: true,
		SameSite: http.SameSiteLaxMode, // "Strict" would shut out a link from a chat
	})
}
