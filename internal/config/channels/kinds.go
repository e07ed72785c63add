package channels

import (
	"slices"

	"fedigate/internal/record/alert"
	"fedigate/notify/discord"
	"fedigate/notify/mail"
	"fedigate/notify/matrix"
	"fedigate/notify/onserver"
	"fedigate/notify/slack"
	"fedigate/notify/webhook"
)

func kinds() []alert.Kind {
	log := []alert.Kind{{Type: "log", New: func() alert.Setup { return logSetup{} }}}
	return slices.Concat(log, discord.Kinds(), mail.Kinds(), matrix.Kinds(), onserver.Kinds(), slack.Kinds(), webhook.Kinds())
}
