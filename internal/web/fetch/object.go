package fetch

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"fedigate/internal/base/rawjson"
)

// Object fetches an ActivityPub document whose id is authoritative: the origin of
// that id served it. A document that claims an id elsewhere is fetched once more,
// from there.
//
// The id need not be url, nor even on its origin, for a server may redirect
// anywhere. Take the identity of the document from its id, never from url.
func (c *Client) Object(ctx context.Context, url string) ([]byte, error) {
	res, id, err := c.fetchWithID(ctx, url)
	if err != nil {
		return nil, err
	}
	if sameOrigin(id, res.URL) {
		return res.Body, nil
	}
	res, again, err := c.fetchWithID(ctx, id)
	if err != nil {
		return nil, err
	}
	if again != id || !sameOrigin(id, res.URL) {
		return nil, fmt.Errorf("fetch: %w: its id is not confirmed by the server that it names", errDocument)
	}
	return res.Body, nil
}

// fetchWithID fetches an ActivityPub document, and returns it with its id.
func (c *Client) fetchWithID(ctx context.Context, url string) (Response, string, error) {
	// The memory stays reserved during the check, or on a busy machine bodies would queue for it.
	memory := &reservation{shared: c.memory}
	defer memory.release()
	res, err := c.doWithin(ctx, Request{URL: url, Want: Activity}, memory)
	if err != nil {
		return Response{}, "", err
	}
	id, err := documentID(res.Body)
	if err != nil {
		return Response{}, "", fmt.Errorf("fetch: %w: %w", errDocument, err)
	}
	return res, id, nil
}

// documentID returns a document's id, if every parser would read the same one. Parsers differ in which
// duplicate key wins, in whether they read JSON-LD's "@id" and, in Go, in whether case matters.
func documentID(doc []byte) (string, error) {
	if !rawjson.IsObject(doc) {
		return "", errors.New("not one JSON object")
	}
	var id string
	var named bool
	for key, raw := range rawjson.Members(doc) {
		if key != "@id" && !strings.EqualFold(key, "id") {
			continue
		}
		value := rawjson.String(raw)
		if value == "" {
			return "", errors.New("id is not a URL")
		}
		if id != "" && value != id {
			return "", errors.New("more than one id")
		}
		id, named = value, named || key == "id"
	}
	if !named {
		return "", errors.New("no id")
	}
	return id, nil
}
