package contextmod

import (
	"fmt"
	"slices"

	"fedigate/internal/app/importer"
)

// importNotifications imports the Discord webhooks that are told of triggered checks.
func (c *conversion) importNotifications(n *node) {
	if n == nil {
		return
	}
	wantsAlerts := map[string]bool{}
	for _, event := range n.take("events").items() {
		types := event.take("types").items()
		actioned := slices.ContainsFunc(types, func(t *node) bool { return t.value == "eventActioned" })
		for _, name := range event.take("providers").items() {
			wantsAlerts[name.value] = wantsAlerts[name.value] || actioned
		}
		c.noteUnreadKeys(event)
		if !actioned || len(types) > 1 {
			c.notImported(event, "of its events only eventActioned has an equivalent")
		}
	}

	for i, p := range n.take("providers").items() {
		name := p.text("name")
		if p.text("type") != "discord" || !wantsAlerts[name] || len(c.notifyingRules) == 0 {
			c.notImported(p, "no imported rule would alert it")
			continue
		}
		url := importer.Secret{Env: fmt.Sprint("DISCORD_WEBHOOK_", i+1), Value: p.text("url")}
		c.f.AddChannel(p.String(), importer.Set("type", importer.Text("discord")).Set("url",
			url).Set("rules", importer.Texts(c.notifyingRules)))
		c.noteUnreadKeys(p)
	}

	c.noteUnreadKeys(n)
	if n.valueType != tableValue {
		c.notImported(n, "it is not a table")
	}
}
