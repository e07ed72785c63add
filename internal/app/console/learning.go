package console

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
)

// checkLearning says how far spam_score has learnt.
func (c *Console) checkLearning(ctx context.Context) healthCheck {
	const name = "Spam score"
	status, err := c.deps.Lessons.Status(ctx)
	if err != nil {
		return healthCheck{name, asSentence(clip.Start(err.Error(), 300)), healthFailing}
	}

	check := healthCheck{name, capitalise(status.String()), healthFine}
	if !status.Ready {
		check.Text += ". It learns when you discard, release or block"
		check.State = healthUnknown
	}
	isUsed := false
	for _, kind := range []inspect.Kind{inspect.KindPost, inspect.KindComment, inspect.KindMessage} {
		isUsed = isUsed || c.deps.Config().Policy.Judges(kind, "spam_score")
	}
	if !isUsed {
		check.Text += ". No rule uses it"
		check.State = healthUnknown
	}
	return check
}
