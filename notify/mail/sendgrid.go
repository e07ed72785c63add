package mail

import (
	"context"
	"net/http"
	"net/url"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
)

type sendGrid struct {
	parties
	url *url.URL
	key string
}

func (s *sendGrid) Keys(secret endpoint.Secret) tomldoc.Keys {
	keys := s.keys()
	keys["url"] = func(n *tomldoc.Node) { s.url = endpoint.URL(n, secret) }
	keys["api_key"] = func(n *tomldoc.Node) { s.key = endpoint.Token(n, secret) }
	return keys
}

func (s *sendGrid) Check(table *tomldoc.Node) {
	endpoint.Require(table, "api_key", "a SendGrid key with the permission Mail Send")
	s.check(table)
}

func (s *sendGrid) Open(env alert.Env) (all []alert.Destination, _ error) {
	for _, to := range s.to {
		all = append(all, alert.Destination{Name: "sendgrid " + to, Channel: sendGridRecipient{s, env, to}})
	}
	return all, nil
}

type sendGridRecipient struct {
	*sendGrid
	env     alert.Env
	address string
}

type (
	sendGridMail struct {
		Personalizations []personalization `json:"personalizations"`
		From             mailbox           `json:"from"`
		Subject          string            `json:"subject"`
		Content          []content         `json:"content"`
		Headers          map[string]string `json:"headers"`
		// Tracking is off whatever the account's settings: it would add a remote
		// image, and pass each link through SendGrid.
		Tracking struct {
			Click struct {
				setting
				InText bool `json:"enable_text"`
			} `json:"click_tracking"`
			Open         setting `json:"open_tracking"`
			Subscription setting `json:"subscription_tracking"`
			Analytics    setting `json:"ganalytics"`
		} `json:"tracking_settings"`
	}
	personalization struct {
		To []mailbox `json:"to"`
	}
	mailbox struct {
		Email string `json:"email"`
		Name  string `json:"name,omitempty"`
	}
	content struct {
		Type  string `json:"type"`
		Value string `json:"value"`
	}
	setting struct {
		Enable bool `json:"enable"`
	}
)

func (r sendGridRecipient) Send(ctx context.Context, m alert.Message) (string, error) {
	l := write(m, r.env.Domain)
	body := sendGridMail{
		Personalizations: []personalization{{To: []mailbox{{Email: r.address}}}},
		From:             mailbox{r.from.Address, r.from.Name},
		Subject:          l.subject,
		Content:          []content{{"text/plain", l.text}, {"text/html", l.html}}, // SendGrid insists on this order
		Headers:          map[string]string{automaticHeader: automatic},
	}
	var refusal struct{ Errors []struct{ Message string } }
	f := endpoint.Post(ctx, r.env, r.url.JoinPath("v3/mail/send"), endpoint.Request{Header: api.Bearer(r.key), Body: body, Refusal: &refusal})
	if f == nil {
		return m.Key, nil
	}
	if len(refusal.Errors) > 0 {
		f.Detail = api.Redact(refusal.Errors[0].Message, r.key)
	}
	switch f.Status {
	case http.StatusUnauthorized:
		return "", endpoint.Mend(f, "check api_key, and that the account has credits left")
	case http.StatusForbidden:
		f.Trouble = api.Unauthorized
		return "", endpoint.Mend(f, "verify the address in from as a sender in SendGrid, and give api_key the permission Mail Send")
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		return "", endpoint.Mend(f, "set url to the API's address without a path, or leave it out")
	}
	return "", endpoint.Mend(f, "")
}
