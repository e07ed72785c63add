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

// variable takes a variable's value, or else what LemmyAutomod ships. One that the
// file leaves to the outside is "".
func (c *conversion) variable(name, shipped string) string {
	v, set := c.env[name]
	delete(c.env, name)
	if !set {
		return shipped
	}
	if v.elsewhere {
		c.f.Skip(name, "its value is not in the file; for --env, use the output of: docker compose exec automod env")
		return ""
	}
	return v.value
}

// on reads a variable as Symfony reads a boolean.
func (c *conversion) on(name, shipped string) bool {
	text := strings.ToLower(c.variable(name, shipped))
	n, err := strconv.ParseFloat(text, 64)
	return err == nil && n != 0 || slices.Contains([]string{"true", "on", "yes"}, text)
}

func (c *conversion) items(name string) (items importer.Texts) {
	for item := range strings.SplitSeq(c.variable(name, ""), ",") {
		item = strings.Trim(item, "\" \t")
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

// secret takes a variable, and reports whether LemmyAutomod had it.
func (c *conversion) secret(name string) (s importer.Secret, set bool) {
	v := c.env[name]
	delete(c.env, name)
	if v.elsewhere {
		return importer.Secret{Env: name}, true
	}
	return importer.Secret{Env: name, Value: v.value}, v.value != ""
}

func (c *conversion) settings() {
	instance := c.variable("LEMMY_INSTANCE", "")
	c.instance = cmp.Or(domain.Of(instance), domain.Normal(instance))
	c.f.Server(c.instance, "")
	own := c.f.Own()
	if instance != "" && (c.instance == "" || len(own) > 0 && !slices.Contains(own, c.instance)) {
		c.f.Skip("LEMMY_INSTANCE", "%.60q is not the gate's server.domain", instance)
	}
	user := c.variable("LEMMY_USER", "")
	password, set := c.secret("LEMMY_PASSWORD")
	switch {
	case user == "" && !set:
	case c.f.Has("backend"):
		c.f.Skip("LEMMY_USER, LEMMY_PASSWORD", "your configuration has its own [backend]")
	default:
		c.f.Table("backend", "", importer.Set("software", importer.Text("lemmy")).Set("username", importer.Text(user)).Set("password", password))
	}
	c.fediseer()
	c.undo()
	c.matrix()
	c.slack()
	c.messages()
}

func (c *conversion) fediseer() {
	const shipped = "https://fediseer.com/api"
	key, set := c.secret("FEDISEER_API_KEY")
	keys := importer.Set("api_key", key)
	address := strings.TrimRight(c.variable("FEDISEER_API_URL", shipped), "/")
	if address != shipped {
		keys = keys.Set("url", importer.Text(address+"/v1"))
	}
	c.censures = set
	switch {
	case set && c.f.Has("fediseer"):
		c.f.Skip("FEDISEER_API_KEY, FEDISEER_API_URL", "your configuration has its own [fediseer]")
	case set:
		c.f.Table("fediseer", "", keys)
	case address != shipped:
		c.f.Skip("FEDISEER_API_URL", "without FEDISEER_API_KEY it was not used")
	}
}

func (c *conversion) undo() {
	const name = "REMOVAL_LOG_VALIDITY"
	written := c.variable(name, "")
	if written == "" {
		return
	}
	if _, err := strconv.ParseUint(written, 10, 32); err == nil {
		written = "PT" + written + "H"
	}
	if length := interval(written); length == "" {
		c.f.Skip(name, "it is zero or no length of time, and the gate always keeps a record to undo from")
	} else {
		c.f.Table("enforce", "", importer.Set("undo_for", length))
		c.f.Warn(name, "enforce.undo_for covers all of the gate's actions; take it away for the longer default")
	}
}

// interval turns PHP's DateInterval into the policy's form. It returns "" for zero, and for other text.
func interval(iso string) (length importer.Text) {
	m := regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$`).FindStringSubmatch(iso)
	for i, unit := range []string{"y", "mo", "w", "d", "h", "m", "s"} {
		if m != nil && strings.Trim(m[i+1], "0") != "" {
			length += importer.Text(m[i+1] + unit)
		}
	}
	return length
}

// channel returns the start of a channel's keys, or nil if LemmyAutomod lacked a half of it.
func (c *conversion) channel(kind, source, links string, token, targets bool) importer.Table {
	keys := importer.Set("type", importer.Text(kind))
	if c.on(links, "0") {
		keys = keys.Set("lemmyverse", importer.Flag(true))
	}
	if token != targets {
		c.f.Skip(source, "one is set without the other, so LemmyAutomod sent nothing there")
	}
	if !token || !targets {
		return nil
	}
	c.alerts = true
	return keys
}

// matrix makes a channel for each homeserver: without MATRIX_INSTANCE, that is each room's own.
func (c *conversion) matrix() {
	const source = "MATRIX_API_TOKEN, MATRIX_ROOM_NAMES"
	token, set := c.secret("MATRIX_API_TOKEN")
	rooms, home := c.items("MATRIX_ROOM_NAMES"), c.variable("MATRIX_INSTANCE", "")
	keys := c.channel("matrix", source, "USE_LEMMYVERSE_LINK_MATRIX", set, len(rooms) > 0)
	if keys == nil {
		return
	}
	byHome := map[string]importer.Texts{}
	for _, room := range rooms {
		_, own, _ := strings.Cut(room, ":")
		byHome[cmp.Or(home, own)] = append(byHome[cmp.Or(home, own)], room)
	}
	for _, server := range slices.Sorted(maps.Keys(byHome)) {
		address := "https://" + strings.TrimPrefix(server, "https://")
		c.f.Notify(source, keys.Set("homeserver", importer.Text(address)).Set("token", token).Set("rooms", byHome[server]))
	}
}

func (c *conversion) slack() {
	const source = "SLACK_BOT_TOKEN, SLACK_CHANNELS"
	token, set := c.secret("SLACK_BOT_TOKEN")
	channels := c.items("SLACK_CHANNELS")
	if keys := c.channel("slack", source, "USE_LEMMYVERSE_LINK_SLACK", set, len(channels) > 0); keys != nil {
		c.f.Notify(source, keys.Set("token", token).Set("channels", channels))
	}
}

func (c *conversion) messages() {
	const source = "LEMMY_USERS_TO_NOTIFY"
	var users importer.Texts
	for _, user := range c.items(source) {
		name, host, remote := strings.Cut(strings.TrimPrefix(user, "@"), "@")
		host = domain.Normal(host)
		if !remote || host != "" && (host == c.instance || slices.Contains(c.f.Own(), host)) {
			users = append(users, name)
		} else {
			c.f.Skip(source, "%.80q: the gate sends messages only to your own server's users", user)
		}
	}
	keys := c.channel("message", source, "USE_LEMMYVERSE_LINK_LEMMY", len(users) > 0, len(users) > 0)
	if keys != nil {
		c.f.Notify(source, keys.Set("users", users))
	}
}

// rateLimits do not drop: a verdict counts by arrival, so a server's backlog would look
// like a flood. A ban counts by when the items were written, as LemmyAutomod did.
func (c *conversion) rateLimits() {
	period, ban := interval(c.variable("RATE_LIMIT_PERIOD", "PT30S")), interval(c.variable("RATE_LIMIT_BAN_DURATION", "P1D"))
	options := importer.Set("ban.duration", ban)
	if c.on("RATE_LIMIT_REMOVE_CONTENT", "1") {
		options = options.Set("ban.remove_all", importer.Flag(true))
	}
	for _, kind := range postsAndComments() {
		name := "RATE_LIMIT_" + strings.ToUpper(kind) + "S"
		limit, err := strconv.Atoi(cmp.Or(c.variable(name, ""), "-1"))
		switch {
		case err != nil:
			c.f.Skip(name, "it is not a whole number")
		case limit <= 0:
		case limit == 1:
			c.f.Skip(name, "a limit of 1 bans everyone who writes anything")
		case period == "" || ban == "":
			c.f.Skip(name, "RATE_LIMIT_PERIOD or RATE_LIMIT_BAN_DURATION is zero, or no length of time such as PT30S")
		default:
			history := importer.Set("within", period).Set("count", importer.Text(fmt.Sprint(">= ", limit)))
			c.add(importer.Rule{
				Source: name, Name: "rate-limit-" + kind + "s", On: []string{kind}, When: importer.Set("history", history), Unless: c.ignored,
				Then: []string{"ban", "notify"}, Reason: "too many " + kind + "s", More: options,
			})
		}
	}
}

// announcements are of what LemmyAutomod told its channels beside its own actions.
func (c *conversion) announcements() {
	yes := importer.Flag(true)
	for _, a := range []struct {
		shipped string
		rule    importer.Rule
	}{
		{"0", importer.Rule{Source: "ENABLE_NEW_USERS_NOTIFICATION", Name: "new-user", On: []string{"signup"}, Reason: "A new user"}},
		{"0", importer.Rule{Source: "ENABLE_REPORT_NOTIFICATIONS", Name: "new-report", On: []string{"report"}, Reason: "A new report"}},
		{"1", importer.Rule{
			Source: "ENABLE_FIRST_POST_COMMENT_NOTIFICATION", Name: "first-post", On: postsAndComments(), Reason: "A user's first post or comment",
			When: importer.Set("local", yes).Set("first", yes), Unless: c.ignored,
		}},
	} {
		_, set := c.env[a.rule.Source]
		wanted := c.on(a.rule.Source, a.shipped)
		switch {
		case wanted && c.alerts:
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

// otherVariables lists the rest by name: a value may be a secret.
func (c *conversion) otherVariables() {
	reasons := map[string]string{}
	for why, names := range map[string]string{
		"the gate has no use for this part of LemmyAutomod's own set-up": "APP_ENV APP_SECRET APP_VERSION LOG_LEVEL DATABASE_DIR DATABASE_URL " +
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
