package modshark

import (
	"fmt"
	"net/mail"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

func (c *conversion) reporters(s section) {
	if console := s.sub("Console"); console.flag("Enabled", true) {
		c.notify(console, importer.Set("type", importer.Text("log")))
	}
	for _, r := range []struct {
		name    string
		convert func(section)
	}{{"SendGrid", c.sendGrid}, {"Post", c.post}, {"WebHook", c.webHooks}} {
		if reporter := s.sub(r.name); reporter.flag("Enabled", false) {
			r.convert(reporter)
		} else if len(reporter.unread()) > 0 {
			c.f.Skip(reporter.name, "it is not enabled")
		}
	}
}

// notify keeps a channel to what ModShark would have told it.
func (c *conversion) notify(s section, keys importer.Table) {
	if len(c.rules) == 0 { // a channel that names no rule takes the alerts of all
		c.f.Skip(s.name, "no imported rule would alert it")
		return
	}
	c.f.Notify(s.name, keys.Set("rules", importer.Texts(c.rules)))
}

func (s section) quote(shipped string) importer.Text {
	return importer.Text(s.choice("FlagInclusion", shipped, "none", "minimal", "full"))
}

func (c *conversion) sendGrid(s section) {
	from := s.text("FromAddress", "")
	name := s.text("FromName", "ModShark")
	if name != "" && from != "" {
		from = (&mail.Address{Name: name, Address: from}).String()
	}
	c.notify(s, importer.Set("type", importer.Text("sendgrid")).
		Set("api_key", importer.Secret{Env: "SENDGRID_API_KEY", Value: s.text("ApiKey", "")}).
		Set("from", importer.Text(from)).Set("to", importer.Texts(s.texts("ToAddresses"))).Set("quote", s.quote("full")))
}

func (c *conversion) post(s section) {
	visibility := s.choice("Visibility", "followers", "public", "unlisted", "followers", "private")
	var audience importer.Texts
	for _, handle := range s.texts("Audience") {
		name, host, _ := strings.Cut(strings.TrimPrefix(handle, "@"), "@")
		if host != "" && !strings.EqualFold(host, c.domain) && !slices.Contains(c.f.Own(), strings.ToLower(host)) {
			c.f.Skip(s.name+".Audience", "%.80q, as the gate addresses only your own users", handle)
		} else {
			audience = append(audience, name)
		}
	}
	// The gate puts the audience first by itself.
	template := strings.NewReplacer("$report_body", "{title}\n\n{body}", "$audience", "").Replace(importer.Plain(s.text("Template", "$report_body")))
	c.notify(s, importer.Set("type", importer.Text("post")).Set("visibility", importer.Text(strings.Replace(visibility, "private", "direct", 1))).
		Set("audience", audience).Set("cw", importer.Text(s.text("Subject", "ModShark Report"))).Set("local_only", importer.Flag(s.flag("LocalOnly", true))).
		Set("template", importer.Text(strings.TrimSpace(template))).Set("quote", s.quote("none")).
		Set("trouble", importer.Flag(false))) // others than staff may read it
}

func (c *conversion) webHooks(s section) {
	for i, hook := range s.sub("Hooks").items() {
		url, kind, quote := hook.text("Url", ""), hook.choice("Type", "discord", "discord"), hook.quote("full")
		if hook.text("MaxLength", "2000") != "2000" {
			c.f.Skip(hook.name+".MaxLength", "the gate has its own limits")
		}
		if url == "" {
			c.f.Skip(hook.name, "it has no Url")
			continue
		}
		c.notify(hook, importer.Set("type", importer.Text(kind)).
			Set("url", importer.Secret{Env: fmt.Sprint("DISCORD_WEBHOOK_", i+1), Value: url}).Set("quote", quote))
	}
}
