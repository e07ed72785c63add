// Package webhook posts each alert as JSON, signed as Standard Webhooks 1.0 says
// (standardwebhooks.com), so that any of its libraries can verify it.
package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/alert"
	"fedigate/internal/api"
	"fedigate/internal/tomldoc"
	"fedigate/notify/internal/endpoint"
)

// Kinds returns the type "webhook".
func Kinds() []alert.Kind {
	return []alert.Kind{{Type: "webhook", New: func() alert.Setup { return &hook{} }}}
}

type hook struct {
	url *url.URL
	// key is empty if requests are not signed.
	key []byte
	env alert.Env
}

func (h *hook) Keys(secret endpoint.Secret) tomldoc.Keys {
	return tomldoc.Keys{
		"url": func(n *tomldoc.Node) { h.url = endpoint.URL(n, secret) },
		"secret": func(n *tomldoc.Node) {
			text, _ := secret(n)
			h.key = []byte(text)
			if encoded, ok := strings.CutPrefix(text, "whsec_"); ok {
				var err error
				if h.key, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err != nil || len(h.key) == 0 {
					n.Errorf("starts with whsec_, so the rest must be base64")
				}
			}
		},
	}
}

func (h *hook) Check(table *tomldoc.Node) {
	endpoint.Require(table, "url", "the address to post to")
}

func (h *hook) Open(env alert.Env) ([]alert.Destination, error) {
	h.env = env
	return []alert.Destination{{Name: "webhook " + h.url.Host, Address: endpoint.Address(h.url), Channel: h}}, nil
}

func (h *hook) Send(ctx context.Context, m alert.Message) (string, error) {
	body, err := json.Marshal(m.Data)
	if err != nil {
		return "", &api.Failure{Trouble: api.Refused, Request: "encode the alert", Detail: err.Error()}
	}
	// The time is that of this try, as receivers refuse an old one.
	now := strconv.FormatInt(h.env.Now().Unix(), 10)
	header := http.Header{"Webhook-Id": {m.Key}, "Webhook-Timestamp": {now}}
	if len(h.key) > 0 {
		mac := hmac.New(sha256.New, h.key)
		mac.Write([]byte(m.Key + "." + now + "."))
		mac.Write(body)
		header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	f := endpoint.Post(ctx, h.env, h.url, endpoint.Request{Header: header, Body: json.RawMessage(body)})
	if f == nil {
		return m.Key, nil
	}
	switch f.Status {
	case http.StatusUnauthorized, http.StatusForbidden:
		f.Trouble = api.Unauthorized
		return "", endpoint.Mend(f, "check that secret is the receiver's, and that both clocks are right")
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusGone:
		return "", endpoint.Mend(f, "check url: nothing there takes a POST")
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return "", endpoint.Mend(f, `check secret, and that the receiver takes this JSON; Slack and Discord have types of their own`)
	}
	return "", endpoint.Mend(f, "")
}
