package modshark

import (
	"fmt"
	"net/mail"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

func (c *conversion) importReporters(s section) {
	if console := s.sub("Console"); console.flag("Enabled", true) {
		c.addChannel(console, importer.Set("type", importer.Text("log")))
	}
	for _, r := range []struct {
		name    string
		convert func(section)
	}{{"SendGrid", c.importSendGrid}, {"Post", c.importPost}, {"WebHook", c.importWebHooks}} {
		reporter := s.sub(r.name)
		if reporter.flag("Enabled", false) {
			r.convert(reporter)
		} else if len(reporter.takeUnread()) > 0 {
			c.f.Skip(reporter.name, "it is not enabled")
		}
	}
}

// addChannel adds a channel that gets the alerts of the imported rules only, as in ModShark.
func (c *conversion) addChannel(s section, keys importer.Table) {
	if len(c.rules) == 0 { // a channel that names no rule takes the alerts of all
		c.f.Skip(s.name, "no imported rule would alert it")
		return
	}
	c.f.AddChannel(s.name, keys.Set("rules", importer.Texts(c.rules)))
}

// quoteLevel returns how much of a flagged text a reporter quotes.
func (s section) quoteLevel(fallback string) importer.Text {
	return importer.Text(s.choice("FlagInclusion", fallback, "none", "minimal", "full"))
}

func (c *conversion) importSendGrid(s section) {
	from := s.text("FromAddress", "")
	name := s.text("FromName", "ModShark")
	if name != "" && from != "" {
		from = (&mail.Address{Name: name, Address: from}).String()
	}
	c.addChannel(s, importer.Set("type", importer.Text("sendgrid")).
		Set("api_key", importer.Secret{Env: "SENDGRID_API_KEY", Value: s.text("ApiKey", "")}).
		Set("from", importer.Text(from)).Set("to", importer.Texts(s.texts("ToAddresses"))).Set("quote", s.quoteLevel("full")))
}

func (c *conversion) importPost(s section) {
	visibility := s.choice("Visibility", "followers", "public", "unlisted", "followers", "private")
	var audience importer.Texts
	for _, handle := range s.texts("Audience") {
		name, host, _ := strings.Cut(strings.TrimPrefix(handle, "@"), "@")
		if host != "" && !strings.EqualFold(host, c.domain) && !slices.Contains(c.f.OwnHosts(), strings.ToLower(host)) {
			c.f.Skip(s.name+".Audience", "%.80q, as the gate addresses only your own users", handle)
		} else {
			audience = append(audience, name)
		}
	}

	// The gate puts the audience first by itself.
	placeholders := strings.NewReplacer("$report_body", "{title}\n\n{body}", "$audience", "")
	template := placeholders.Replace(importer.EscapeTemplate(s.text("Template", "$report_body")))
	c.addChannel(s, importer.Set("type", importer.Text("post")).
		Set("visibility", importer.Text(strings.Replace(visibility, "private", "direct", 1))).
		Set("audience", audience).
		Set("cw", importer.Text(s.text("Subject", "ModShark Report"))).
		Set("local_only", importer.Flag(s.flag("LocalOnly", true))).
		Set("template", importer.Text(strings.TrimSpace(template))).
		Set("quote", s.quoteLevel("none")).
		Set("trouble", importer.Flag(false))) // people who are not staff may read the posts
}

func (c *conversion) importWebHooks(s section) {
	for i, hook := range s.sub("Hooks").items() {
		url := hook.text("Url", "")
		kind := hook.choice("Type", "discord", "discord")
		quote := hook.quoteLevel("full")
		if hook.text("MaxLength", "2000") != "2000" {
			c.f.Skip(hook.name+".MaxLength", "the gate has its own limits")
		}
		if url == "" {
			c.f.Skip(hook.name, "it has no Url")
			continue
		}
		c.addChannel(hook, importer.Set("type", importer.Text(kind)).
			Set("url", importer.Secret{Env: fmt.Sprint("DISCORD_WEBHOOK_", i+1), Value: url}).Set("quote", quote))
	}
}
