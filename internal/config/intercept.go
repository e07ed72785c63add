package config

import (
	"strings"

	"fedigate/internal/base/tomldoc"
)

// Intercept is the [intercept] table.
type Intercept struct {
	// Enabled makes the gate judge what local users write, before the server gets it.
	Enabled bool
	// Message is shown to a user whose request is refused, and HeldMessage to one whose request is held.
	Message, HeldMessage string
}

func defaultIntercept() Intercept {
	return Intercept{
		Message:     "This server's spam filter has refused this. If that is a mistake, please tell the moderators.",
		HeldMessage: "This was not sent, but a moderator will look at this. Keep your text, and send it again once it is approved.",
	}
}

func (i *Intercept) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"enabled":      func(v *tomldoc.Node) { i.Enabled = v.Flag() },
		"message":      func(v *tomldoc.Node) { i.Message = readSentence(v) },
		"held_message": func(v *tomldoc.Node) { i.HeldMessage = readSentence(v) },
	})
}

func readSentence(n *tomldoc.Node) string {
	text := strings.TrimSpace(n.Text())
	if n.Kind == tomldoc.String && text == "" {
		n.Errorf("is empty")
	}
	return text
}
