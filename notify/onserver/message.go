package onserver

import (
	"context"
	"errors"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/notify/internal/endpoint"
)

// messages holds the settings of one table of type "message".
type messages struct{ users []string }

func (s *messages) Keys(endpoint.Secret) tomldoc.Keys {
	return tomldoc.Keys{"users": func(n *tomldoc.Node) { s.users = userNames(n) }}
}

func (*messages) Check(table *tomldoc.Node) {
	endpoint.Require(table, "users", "the names of the local users to write to")
}

func (s *messages) Open(env alert.Env) (all []alert.Destination, _ error) {
	if env.Backend == nil {
		return nil, errNoBackend
	}
	for _, name := range s.users {
		all = append(all, alert.Destination{Name: "message " + name, Channel: recipient{env, name}})
	}
	return all, nil
}

type recipient struct {
	env  alert.Env
	name string
}

func (r recipient) Send(ctx context.Context, m alert.Message) (string, error) {
	receipt, err := r.send(ctx, m)
	if err != nil {
		return "", r.withFix(err)
	}
	return strings.Join(receipt.IDs, "\n"), nil
}

// Verify checks that the user exists.
func (r recipient) Verify(ctx context.Context) (string, error) {
	server, err := r.env.Backend.Server(ctx)
	if err == nil {
		_, err = findActiveUser(ctx, server, r.name)
	}
	if err != nil {
		return "", r.withFix(err)
	}
	return "the user exists", nil
}

func (r recipient) withFix(err error) error {
	if errors.Is(err, backend.ErrUnknown) {
		return refusal("the server has no active user %q; check users", r.name)
	}
	return withFix(err)
}

func (r recipient) send(ctx context.Context, m alert.Message) (none backend.Receipt, _ error) {
	server, err := r.env.Backend.Server(ctx)
	if err != nil {
		return none, err
	}
	to, err := findActiveUser(ctx, server, r.name)
	if err != nil {
		return none, err
	}
	text, err := compose(m, server.Driver, r.env.Domain, titlePlaceholder+"\n\n"+bodyPlaceholder, "@"+to.Handle+" ")
	if err != nil {
		return none, err
	}
	return server.Do(ctx, backend.Call{Op: backend.Message, Account: to, Text: text, Key: callKey(m, r.name)})
}
