package lemmyautomod

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/domain"
)

// takeVariable returns a variable's value and marks it as read. The fallback is LemmyAutomod's
// default. For a value that comes from outside the file it returns "", with a note.
func (c *conversion) takeVariable(name, fallback string) string {
	v, set := c.env[name]
	delete(c.env, name)
	if !set {
		return fallback
	}
	if v.isExternal {
		c.f.Skip(name, "its value is not in the file; for --env, use the output of: docker compose exec automod env")
		return ""
	}
	return v.value
}

// takeBool reads a variable as Symfony reads a boolean.
func (c *conversion) takeBool(name, fallback string) bool {
	text := strings.ToLower(c.takeVariable(name, fallback))
	n, err := strconv.ParseFloat(text, 64)
	return err == nil && n != 0 || slices.Contains([]string{"true", "on", "yes"}, text)
}

// takeList reads a variable whose items are separated by commas.
func (c *conversion) takeList(name string) (items importer.Texts) {
	for item := range strings.SplitSeq(c.takeVariable(name, ""), ",") {
		item = strings.Trim(item, "\" \t")
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

// takeSecret reads a variable that holds a secret, and reports whether it was set.
func (c *conversion) takeSecret(name string) (s importer.Secret, set bool) {
	v := c.env[name]
	delete(c.env, name)
	if v.isExternal {
		return importer.Secret{Env: name}, true
	}
	return importer.Secret{Env: name, Value: v.value}, v.value != ""
}

func (c *conversion) importSettings() {
	instance := c.takeVariable("LEMMY_INSTANCE", "")
	c.instance = cmp.Or(domain.Of(instance), domain.Normal(instance))
	c.f.SetServer(c.instance, "")
	own := c.f.OwnHosts()
	if instance != "" && (c.instance == "" || len(own) > 0 && !slices.Contains(own, c.instance)) {
		c.f.Skip("LEMMY_INSTANCE", "%.60q is not the gate's server.domain", instance)
	}

	user := c.takeVariable("LEMMY_USER", "")
	password, set := c.takeSecret("LEMMY_PASSWORD")
	switch {
	case user == "" && !set:
	case c.f.HasTable("backend"):
		c.f.Skip("LEMMY_USER, LEMMY_PASSWORD", "your configuration has its own [backend]")
	default:
		c.f.AddTable("backend", "", importer.Set("software", importer.Text("lemmy")).Set("username",
			importer.Text(user)).Set("password", password))
	}

	c.importFediseer()
	c.importUndoPeriod()
	c.importMatrix()
	c.importSlack()
	c.importLemmyMessages()
}

func (c *conversion) importFediseer() {
	const fallback = "https://fediseer.com/api"
	key, set := c.takeSecret("FEDISEER_API_KEY")
	keys := importer.Set("api_key", key)
	address := strings.TrimRight(c.takeVariable("FEDISEER_API_URL", fallback), "/")
	if address != fallback {
		keys = keys.Set("url", importer.Text(address+"/v1"))
	}

	c.hasFediseerKey = set
	switch {
	case set && c.f.HasTable("fediseer"):
		c.f.Skip("FEDISEER_API_KEY, FEDISEER_API_URL", "your configuration has its own [fediseer]")
	case set:
		c.f.AddTable("fediseer", "", keys)
	case address != fallback:
		c.f.Skip("FEDISEER_API_URL", "without FEDISEER_API_KEY it was not used")
	}
}

func (c *conversion) importUndoPeriod() {
	const name = "REMOVAL_LOG_VALIDITY"
	written := c.takeVariable(name, "")
	if written == "" {
		return
	}
	if _, err := strconv.ParseUint(written, 10, 32); err == nil {
		written = "PT" + written + "H"
	}

	length := convertInterval(written)
	if length == "" {
		c.f.Skip(name, "it is zero or no length of time, and the gate always keeps a record to undo from")
	} else {
		c.f.AddTable("enforce", "", importer.Set("undo_for", length))
		c.f.Warn(name, "enforce.undo_for covers all of the gate's actions; take it away for the longer default")
	}
}

// convertInterval turns a PHP DateInterval, such as "PT30S", into a duration for the policy.
// It returns "" for zero, and for text that is not an interval.
func convertInterval(iso string) (length importer.Text) {
	form := regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$`)
	m := form.FindStringSubmatch(iso)
	for i, unit := range []string{"y", "mo", "w", "d", "h", "m", "s"} {
		if m != nil && strings.Trim(m[i+1], "0") != "" {
			length += importer.Text(m[i+1] + unit)
		}
	}
	return length
}

// channelKeys returns the first keys of a channel. It returns nil unless LemmyAutomod had both a
// token and targets for the channel.
func (c *conversion) channelKeys(kind, source, lemmyverseVariable string, hasToken, hasTargets bool) importer.Table {
	keys := importer.Set("type", importer.Text(kind))
	if c.takeBool(lemmyverseVariable, "0") {
		keys = keys.Set("lemmyverse", importer.Flag(true))
	}
	if hasToken != hasTargets {
		c.f.Skip(source, "one is set without the other, so LemmyAutomod sent nothing there")
	}
	if !hasToken || !hasTargets {
		return nil
	}
	c.hasChannel = true
	return keys
}

// importMatrix adds a channel for each homeserver. Without MATRIX_INSTANCE, LemmyAutomod used
// the homeserver in each room's name.
func (c *conversion) importMatrix() {
	const source = "MATRIX_API_TOKEN, MATRIX_ROOM_NAMES"
	token, set := c.takeSecret("MATRIX_API_TOKEN")
	rooms, home := c.takeList("MATRIX_ROOM_NAMES"), c.takeVariable("MATRIX_INSTANCE", "")
	keys := c.channelKeys("matrix", source, "USE_LEMMYVERSE_LINK_MATRIX", set, len(rooms) > 0)
	if keys == nil {
		return
	}

	byHome := map[string]importer.Texts{}
	for _, bytesLeft := range rooms {
		_, own, _ := strings.Cut(bytesLeft, ":")
		byHome[cmp.Or(home, own)] = append(byHome[cmp.Or(home, own)], bytesLeft)
	}

	for _, server := range slices.Sorted(maps.Keys(byHome)) {
		address := "https://" + strings.TrimPrefix(server, "https://")
		c.f.AddChannel(source,
			keys.Set("homeserver", importer.Text(address)).Set("token", token).Set("rooms", byHome[server]))
	}
}

func (c *conversion) importSlack() {
	const source = "SLACK_BOT_TOKEN, SLACK_CHANNELS"
	token, set := c.takeSecret("SLACK_BOT_TOKEN")
	channels := c.takeList("SLACK_CHANNELS")
	if keys := c.channelKeys("slack", source, "USE_LEMMYVERSE_LINK_SLACK", set, len(channels) > 0); keys != nil {
		c.f.AddChannel(source, keys.Set("token", token).Set("channels", channels))
	}
}

func (c *conversion) importLemmyMessages() {
	const source = "LEMMY_USERS_TO_NOTIFY"
	var users importer.Texts
	for _, user := range c.takeList(source) {
		name, host, remote := strings.Cut(strings.TrimPrefix(user, "@"), "@")
		host = domain.Normal(host)
		if !remote || host != "" && (host == c.instance || slices.Contains(c.f.OwnHosts(), host)) {
			users = append(users, name)
		} else {
			c.f.Skip(source, "%.80q: the gate sends messages only to your own server's users", user)
		}
	}

	keys := c.channelKeys("message", source, "USE_LEMMYVERSE_LINK_LEMMY", len(users) > 0, len(users) > 0)
	if keys != nil {
		c.f.AddChannel(source, keys.Set("users", users))
	}
}

// importRateLimits adds rules that ban but do not drop. A verdict counts items by when they arrive,
// so a server's backlog would look like a flood. A ban counts them by when they were written,
// as LemmyAutomod did.
func (c *conversion) importRateLimits() {
	period := convertInterval(c.takeVariable("RATE_LIMIT_PERIOD", "PT30S"))
	ban := convertInterval(c.takeVariable("RATE_LIMIT_BAN_DURATION", "P1D"))
	options := importer.Set("ban.duration", ban)
	if c.takeBool("RATE_LIMIT_REMOVE_CONTENT", "1") {
		options = options.Set("ban.remove_all", importer.Flag(true))
	}

	for _, kind := range postsAndComments() {
		name := "RATE_LIMIT_" + strings.ToUpper(kind) + "S"
		limit, err := strconv.Atoi(cmp.Or(c.takeVariable(name, ""), "-1"))
		switch {
		case err != nil:
			c.f.Skip(name, "it is not a whole number")
		case limit <= 0: // there is no limit
		case limit == 1:
			c.f.Skip(name, "a limit of 1 bans everyone who writes anything")
		case period == "" || ban == "":
			c.f.Skip(name, "RATE_LIMIT_PERIOD or RATE_LIMIT_BAN_DURATION is zero, or no length of time such as PT30S")
		default:
			history := importer.Set("within", period).Set("count", importer.Text(fmt.Sprint(">= ", limit)))
			c.add(importer.Rule{
				Source: name,
				Name:   "rate-limit-" + kind + "s",
				On:     []string{kind},
				When:   importer.Set("history", history),
				Unless: c.ignored,
				Then:   []string{"ban", "notify"},
				Reason: "too many " + kind + "s",
				Extra:  options,
			})
		}
	}
}

// importNotifications adds rules for the alerts that LemmyAutomod sent without taking any action.
func (c *conversion) importNotifications() {
	yes := importer.Flag(true)
	for _, a := range []struct {
		fallback string
		rule     importer.Rule
	}{
		{"0", importer.Rule{
			Source: "ENABLE_NEW_USERS_NOTIFICATION",
			Name:   "new-user",
			On:     []string{"signup"},
			Reason: "A new user",
		}},
		{"0", importer.Rule{
			Source: "ENABLE_REPORT_NOTIFICATIONS",
			Name:   "new-report",
			On:     []string{"report"},
			Reason: "A new report",
		}},
		{"1", importer.Rule{
			Source: "ENABLE_FIRST_POST_COMMENT_NOTIFICATION", Name: "first-post",
			On: postsAndComments(), Reason: "A user's first post or comment",
			When: importer.Set("local", yes).Set("first", yes), Unless: c.ignored,
		}},
	} {
		_, set := c.env[a.rule.Source]
		wanted := c.takeBool(a.rule.Source, a.fallback)
		switch {
		case wanted && c.hasChannel:
			a.rule.Then = []string{"notify"}
			c.add(a.rule)
			if a.rule.When != nil {
				c.f.Warn(a.rule.Source, "there is one alert a user, not one for the first post and one for the first comment")
			}
		case wanted && set:
			c.f.Skip(a.rule.Source, "there is no channel to send it to")
		}
	}
}

// noteUnusedVariables lists the variables that were not imported. It shows only names, because a
// value may be a secret.
func (c *conversion) noteUnusedVariables() {
	reasons := map[string]string{}
	for why, names := range map[string]string{
		"the gate has no use for this part of LemmyAutomod's own set-up": "APP_ENV APP_SECRET " +
			"APP_VERSION LOG_LEVEL DATABASE_DIR DATABASE_URL " +
			"REDIS_HOST MESSENGER_TRANSPORT_DSN LEMMY_AUTH_MODE RATE_LIMIT_USE_CACHE",
		"the gate has no such API; its rules are in this file":              "MANAGEMENT_API_ENABLED CORS_ALLOW_ORIGIN",
		"the gate polls Lemmy, and has webhooks of its own (docs/local.md)": "EXPECTED_SIGNATURE_KEY",
		"the gate has its own limits (docs/images.md)":                      "IMAGE_MAX_SIZE",
		"only complex rules used it":                                        "AI_HORDE_API_KEY",
	} {
		for name := range strings.FieldsSeq(names) {
			reasons[name] = why
		}
	}

	for _, name := range slices.Sorted(maps.Keys(c.env)) {
		c.f.Skip(fmt.Sprintf("%.60s", name), "%s", cmp.Or(reasons[name], "LemmyAutomod has no such variable"))
	}
}
