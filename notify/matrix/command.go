package matrix

import (
	"encoding/json"
	"html"
	"net/url"
	"regexp"
	"strings"

	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"
)

const (
	botName = "fedigate"
	// maxCommand leaves room for an actor's address and a reason.
	maxCommand = 2000
)

// pill matches a mention at the start of an HTML body.
var pill = regexp.MustCompile(`^(?:<p>)?<a href="(https://matrix\.to/#/([^"]+))">([^<]+)</a>`)

// roomEvent is read leniently and in two steps, so that no event can spoil a sync.
type roomEvent struct {
	ID       id.EventID      `json:"event_id"`
	Type     string          `json:"type"`
	Sender   id.UserID       `json:"sender"`
	StateKey *string         `json:"state_key"`
	Sent     int64           `json:"origin_server_ts"`
	Content  json.RawMessage `json:"content"`
}

type content struct {
	MsgType   event.MessageType `json:"msgtype"`
	Body      string            `json:"body"`
	HTML      string            `json:"formatted_body"`
	RelatesTo event.RelatesTo   `json:"m.relates_to"`
}

// content is empty if it is malformed.
func (e roomEvent) content() (c content) {
	if json.Unmarshal(e.Content, &c) != nil {
		return content{}
	}
	return c
}

// command is what an event asks for, whoever sent it.
type command struct {
	words []string
	// target is the event that it replies or reacts to, if any.
	target id.EventID
	// needsAlert means that it is mere chat unless target is an alert.
	needsAlert bool
}

func readCommand(e roomEvent, bot id.UserID, isCommandWord func(string) bool) (command, bool) {
	c := e.content()
	switch {
	case e.Sender == bot || e.StateKey != nil:
	case e.Type == event.EventReaction.Type && c.RelatesTo.Type == event.RelAnnotation:
		word := reactionWord(c.RelatesTo.Key)
		return command{words: []string{word}, target: c.RelatesTo.EventID, needsAlert: true}, word != ""
	case e.Type == event.EventMessage.Type && c.MsgType == event.MsgText && c.RelatesTo.Type != event.RelReplace:
		return readMessage(c, bot, isCommandWord)
	}
	return command{}, false
}

func reactionWord(key string) string {
	switch strings.TrimRight(key, "\ufe0e\ufe0f") { // clients differ on variation selectors
	case "🔍", "🔎":
		return "explain"
	case "↩":
		return "undo"
	case "🔨":
		return "ban"
	case "✅":
		return "release"
	case "🗑":
		return "discard"
	}
	return ""
}

func readMessage(c content, bot id.UserID, isCommandWord func(string) bool) (command, bool) {
	cmd := command{target: c.RelatesTo.GetReplyTo()}
	text := c.Body
	if cmd.target != "" {
		text = withoutQuote(text)
	}
	if c.RelatesTo.Type == event.RelThread && (c.RelatesTo.IsFallingBack || cmd.target == "") {
		cmd.target = c.RelatesTo.EventID // it replies to the thread, not to its latest message
	}
	text = strings.TrimSpace(text)
	line, _, _ := strings.Cut(text, "\n")
	if len(line) > maxCommand {
		return command{}, false
	}
	rest, isAddressed := cutAddress(line, c.HTML, bot, isCommandWord)
	if isAddressed {
		cmd.words = split(rest)
	} else {
		cmd.words = split(strings.TrimPrefix(line, "!"))
		if len(cmd.words) == 0 || !isCommandWord(cmd.words[0]) {
			return command{}, false
		}
		// Without a "!", only the word alone is a command: "ban seems harsh" is an opinion.
		cmd.needsAlert = line[0] != '!'
		if cmd.needsAlert && !isCommandWord(text) {
			return command{}, false
		}
	}
	if len(cmd.words) == 0 {
		cmd.words = []string{"help"}
	}
	cmd.words[0] = strings.ToLower(cmd.words[0])
	return cmd, true
}

// withoutQuote drops the copy of the parent that clients before v1.13 put in a reply.
func withoutQuote(body string) string {
	for strings.HasPrefix(body, ">") {
		_, body, _ = strings.Cut(body, "\n")
	}
	return body
}

// cutAddress returns the rest of a line that is addressed to the bot. Without a "!"
// or a colon, a name may be the start of a sentence about it.
func cutAddress(line, formatted string, bot id.UserID, isCommandWord func(string) bool) (string, bool) {
	if first, rest, _ := strings.Cut(line, " "); strings.EqualFold(first, "!"+botName) {
		return rest, true
	}
	mentions := append(pillNames(formatted, bot), string(bot), "@"+bot.Localpart())
	for i, name := range append(mentions, bot.Localpart(), botName) {
		if len(line) <= len(name) || !strings.EqualFold(line[:len(name)], name) {
			continue
		}
		rest, colon := strings.CutPrefix(line[len(name):], ":")
		words := split(rest)
		if strings.HasPrefix(rest, " ") && len(words) > 0 && (colon || i < len(mentions) && isCommandWord(words[0])) {
			return rest, true
		}
	}
	return "", false
}

// pillNames returns how the plain body may spell a leading mention of the bot.
func pillNames(formatted string, bot id.UserID) []string {
	m := pill.FindStringSubmatch(event.TrimReplyFallbackHTML(formatted))
	if m == nil {
		return nil
	}
	user, err := url.PathUnescape(m[2])
	if err != nil || user != string(bot) {
		return nil
	}
	name := html.UnescapeString(m[3])
	return []string{name, "[" + name + "](" + m[1] + ")"}
}

func split(text string) []string { return strings.Fields(strings.ReplaceAll(refang(text), "`", "")) }
