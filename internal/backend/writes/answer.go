package writes

import (
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"strconv"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/writehook"
)

// errorFormat says how a server's API refuses a request.
type errorFormat struct {
	status int
	// body returns the JSON of a refusal. quoted is the sentence, as a JSON string.
	body    func(c *Call, quoted []byte) string
	tooFast rateLimit
}

// rateLimit is a server's own answer to a client that writes too fast.
type rateLimit struct {
	status int
	body   string
}

// Lemmy's apps show the name of an error as it is if they have no translation. For an upload they show "msg".
func lemmyError(c *Call, quoted []byte) string {
	if c.isUpload {
		return fmt.Sprintf(`{"error":%s,"msg":%[1]s}`, quoted)
	}
	return fmt.Sprintf(`{"error":%s}`, quoted)
}

func piefedError(_ *Call, quoted []byte) string {
	return fmt.Sprintf(`{"code":400,"message":%s,"status":"Bad Request"}`, quoted)
}

// At sign-up, Mastodon's apps show only the errors that belong to a field.
func mastodonError(c *Call, quoted []byte) string {
	if c.kind == inspect.KindSignup {
		return fmt.Sprintf(`{"error":%s,"details":{"username":[{"error":"ERR_BLOCKED","description":%[1]s}]}}`, quoted)
	}
	return fmt.Sprintf(`{"error":%s}`, quoted)
}

// The code and the id are those of Misskey's own word filter.
func misskeyError(_ *Call, quoted []byte) string {
	const rest = `"code":"CONTAINS_PROHIBITED_WORDS","id":"aa6e01d3-a85c-669d-758a-76aab43af334","kind":"client"`
	return fmt.Sprintf(`{"error":{"message":%s,%s}}`, quoted, rest)
}

// Answer returns a refusal that makes the server's apps show a sentence.
func (c *Call) Answer(r *writehook.Request, sentence string) *writehook.Answer {
	if c.isPage {
		return pageAnswer(r, http.StatusUnprocessableEntity, sentence)
	}
	quoted, _ := json.Marshal(sentence) // a string never fails
	return jsonAnswer(c.server.errors.status, c.server.errors.body(c, quoted))
}

// TooFast returns the server's answer to a client that should try again after a while.
func (c *Call) TooFast(r *writehook.Request, now time.Time, wait time.Duration) *writehook.Answer {
	limit := c.server.errors.tooFast
	a := jsonAnswer(limit.status, limit.body)
	if c.isPage {
		a = pageAnswer(r, http.StatusTooManyRequests, "Too many requests. Please try again later.")
	}
	a.Header.Set("Retry-After", strconv.Itoa(int((wait+time.Second-1)/time.Second)))
	a.Header.Set("X-RateLimit-Reset", now.Add(wait).UTC().Format(time.RFC3339)) // Mastodon's web client shows this time
	return a
}

// jsonAnswer lets any origin read the answer, as the servers' APIs do. Web apps on other domains need that.
func jsonAnswer(status int, body string) *writehook.Answer {
	return &writehook.Answer{Status: status, Body: []byte(body), Header: http.Header{
		"Content-Type":                {"application/json; charset=utf-8"},
		"Cache-Control":               {"no-store"},
		"Access-Control-Allow-Origin": {"*"},
	}}
}

func pageAnswer(r *writehook.Request, status int, sentence string) *writehook.Answer {
	text := `<p role="alert">` + html.EscapeString(sentence) + "</p>\n"
	header := http.Header{"Content-Type": {"text/html; charset=utf-8"}, "Cache-Control": {"no-store"}}

	// PieFed sends inline replies with htmx, which shows an answer only if it is a success.
	// The sentence goes before the form, so that the user's text stays.
	if len(r.Header.Values("HX-Request")) > 0 {
		header.Set("HX-Reswap", "beforebegin")
		return &writehook.Answer{Status: http.StatusOK, Header: header, Body: []byte(text)}
	}

	const head = `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><title>Not sent</title>`
	page := head + text + "<p>Go back to return to the form.</p></html>\n"
	return &writehook.Answer{Status: status, Header: header, Body: []byte(page)}
}
