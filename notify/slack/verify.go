package slack

import (
	"context"

	"fedigate/internal/api"
	"fedigate/notify/internal/endpoint"
)

// Verify calls auth.test, which needs no scope. Only a post shows whether the app is in the channel.
func (c channel) Verify(ctx context.Context) (string, error) {
	var answer struct {
		OK    bool
		Error string
	}
	if f := endpoint.Post(ctx, c.env, c.url.JoinPath("auth.test"), endpoint.Request{Header: api.Bearer(c.token), Into: &answer}); f != nil {
		return "", endpoint.Mend(f, "")
	}
	if answer.OK {
		return "Slack takes the token", nil
	}
	f := &api.Failure{Request: "POST " + c.url.Host, Code: endpoint.Detail(answer.Error, c.token)}
	var remedy string
	f.Trouble, remedy = diagnose(answer.Error)
	return "", endpoint.Mend(f, remedy)
}
