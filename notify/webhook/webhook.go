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

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
)

// Kinds returns the type "webhook".
func Kinds() []alert.Kind {
	return []alert.Kind{{Type: "webhook", New: func() alert.Setup { return &hook{} }}}
}

// hook is both the settings of one table and its only channel.
type hook struct {
	url *url.URL
	// Each key gives one signature. There is none if requests are not signed.
	keys [][]byte
	env  alert.Env
}

func (h *hook) Keys(secret endpoint.Secret) tomldoc.Keys {
	return tomldoc.Keys{
		"url":    func(n *tomldoc.Node) { h.url = endpoint.URL(n, secret) },
		"secret": func(n *tomldoc.Node) { h.keys = readKeys(n, secret) },
	}
}

// readKeys returns the signing keys for a secret. The standard's libraries decode a secret as base64,
// with or without "whsec_". Other receivers use a secret without that prefix as the key itself. So
// such a secret gives two keys, and each request has two signatures.
func readKeys(n *tomldoc.Node, secret endpoint.Secret) [][]byte {
	text, _ := secret(n)
	if text == "" {
		return nil
	}
	encoded, hasPrefix := strings.CutPrefix(text, "whsec_")
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	isBase64 := err == nil && len(decoded) > 0
	switch {
	case hasPrefix && isBase64:
		return [][]byte{decoded}
	case hasPrefix:
		n.Errorf("starts with whsec_, so the rest must be base64")
		return nil
	case isBase64:
		return [][]byte{[]byte(text), decoded}
	}
	n.Warnf(`is not base64, so the Standard Webhooks libraries take it only as a "raw" key; ` +
		`for a secret that works in all of them, write whsec_ and then the output of: openssl rand -base64 32`)
	return [][]byte{[]byte(text)}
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
		return "", &api.Failure{Kind: api.Refused, Request: "encode the alert", Detail: err.Error()}
	}
	// The timestamp is the time of this try, not of the alert, because receivers refuse an old one.
	now := strconv.FormatInt(h.env.Now().Unix(), 10)
	header := http.Header{"Webhook-Id": {m.Key}, "Webhook-Timestamp": {now}}
	var signatures []string
	for _, key := range h.keys {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(m.Key + "." + now + "."))
		mac.Write(body)
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	if len(signatures) > 0 {
		header.Set("Webhook-Signature", strings.Join(signatures, " "))
	}

	f := endpoint.Post(ctx, h.env, h.url, endpoint.Request{Header: header, Body: json.RawMessage(body)})
	if f == nil {
		return m.Key, nil
	}
	switch f.Status {
	case http.StatusUnauthorized, http.StatusForbidden:
		f.Kind = api.Unauthorized
		return "", endpoint.WithFix(f, "check that secret is the receiver's, and that both clocks are right")
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusGone:
		return "", endpoint.WithFix(f, "check url: nothing there takes a POST")
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return "", endpoint.WithFix(
			f, `check secret, and that the receiver takes this JSON; Slack and Discord have types of their own`,
		)
	}
	return "", endpoint.WithFix(f, "")
}
