package config

import (
	"errors"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
	"fedigate/policy"
)

// Watch is the [watch] table.
type Watch struct {
	Enabled bool
	// Remote makes rules also check remote items that the server downloaded by itself.
	Remote bool
	// Every is the pause between polls, and Edits the age up to which edits are noticed.
	Every, Edits  time.Duration
	WebhookSecret string
}

// Watches reports whether the backend's feeds are followed.
func (s *Settings) Watches() bool { return s.Backend != nil && s.Watch.Enabled }

// Restored is the [restored] table.
type Restored struct {
	// Message is sent to the author of a restored item. If it is empty, none is sent.
	Message string
	// OnceIn is the shortest time between two such messages to one author.
	OnceIn time.Duration
}

// Reason is one [reason.KEY] table.
type Reason struct{ Text, Message string }

func (w *Watch) read(n *tomldoc.Node) {
	const minSecretLen = 12 // Mastodon's own minimum
	n.Read(tomldoc.Keys{
		"enabled": func(v *tomldoc.Node) { w.Enabled = v.Flag() },
		"remote":  func(v *tomldoc.Node) { w.Remote = v.Flag() },
		"every":   func(v *tomldoc.Node) { w.Every = v.Duration(50*time.Millisecond, time.Hour) },
		"edits":   func(v *tomldoc.Node) { w.Edits = v.Duration(0, 30*span.Day) },
		"webhook_secret": func(v *tomldoc.Node) {
			var ok bool
			w.WebhookSecret, ok = readSecret(v)
			if ok && len(w.WebhookSecret) < minSecretLen {
				v.Errorf("must have at least %d characters", minSecretLen)
			}
		},
	})
}

func (r *Restored) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"message": func(v *tomldoc.Node) { r.Message = readTemplate(v) },
		"once_in": func(v *tomldoc.Node) { r.OnceIn = v.Duration(time.Second, 365*span.Day) },
	})
	if n.Kind == tomldoc.Table && n.Get("message") == nil {
		n.Errorf(`needs a "message"`)
	}
}

func (s *Settings) readReasons(n *tomldoc.Node) {
	s.Reasons = map[string]Reason{}
	for _, e := range n.Entries() {
		r := Reason{Text: e.Name}
		e.Read(tomldoc.Keys{
			"text":    func(v *tomldoc.Node) { r.Text = readTemplate(v) },
			"message": func(v *tomldoc.Node) { r.Message = readTemplate(v) },
		})
		s.Reasons[e.Name] = r
	}
}

func readTemplate(n *tomldoc.Node) string {
	text := action.ReadTemplate(n)
	if n.Kind == tomldoc.String && strings.TrimSpace(text) == "" {
		n.Errorf("is empty")
	}
	return text
}

// checkLocal reports the tables that could do nothing with this backend.
func (a abilities) checkLocal(root *tomldoc.Node) {
	for _, name := range []string{"watch", "restored", "reason"} {
		table := root.Get(name)
		if table != nil && a.Backend == nil {
			table.Errorf("needs a [backend]")
		}
	}
	table := root.Get("restored")
	if table != nil && a.Backend != nil {
		if err := a.whyNotWatched(backend.Restorations); err != nil {
			table.Errorf("nobody would be told: %v", err)
		}
	}

	secret := root.Get("watch").Get("webhook_secret")
	mayHaveWebhook := len(a.drivers) == 0
	for _, d := range a.drivers {
		mayHaveWebhook = mayHaveWebhook || d.Webhook != nil
	}
	switch {
	case secret == nil:
	case !mayHaveWebhook:
		secret.Errorf("%s has no webhook that the gate can read", a.drivers[0].Name)
	case !a.Watch.Enabled || a.Admin.Listen == "":
		secret.Errorf("needs watch.enabled, and admin.listen to listen on")
	}
}

// whyNotWatched says why a feed is not followed, or returns nil.
func (a abilities) whyNotWatched(feed backend.Op) error {
	if !a.Watches() {
		return errors.New("it needs a [backend], and watch.enabled")
	}
	return a.whyNot(feed)
}

// checkFeeds warns about rules on a kind of item that the gate would never see.
func (a abilities) checkFeeds(p *policy.Policy, root *tomldoc.Node) {
	err := a.whyNotWatched(backend.Signups)
	if err != nil && !a.Intercept.Enabled && p.Judges(inspect.KindSignup) {
		root.Get("rule").Warnf(`the rules on "signup" can never fire: %v`, err)
	}
}
