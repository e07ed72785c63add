package writes

import (
	"net/http"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

func mastodonServers() []*Server {
	server := func(driver string, markup backend.Markup, l login, own ...Call) *Server {
		l.path, l.read = "/api/v1/accounts/verify_credentials", readMastodonCaller
		l.params = "access_token bearer_token"
		errors := errorFormat{
			status: http.StatusUnprocessableEntity, body: mastodonError,
			tooFast: rateLimit{http.StatusTooManyRequests, `{"error":"Too many requests"}`},
		}
		s := Server{Driver: driver, markup: markup, readsQuery: true, login: l, errors: errors}
		return newServer(s, append(mastodonCalls(), own...)...)
	}

	// GoToSocial lacks this path. It answers 401 there even for a valid token, which would let sign-ups pass unjudged.
	const appPath = "/api/v1/apps/verify_credentials"
	return []*Server{
		server("Mastodon", backend.PlainText, login{appPath: appPath, sessionPage: "/settings/profile"},
			Call{paths: "/api/v1/collections /api/v1_alpha/collections", kind: inspect.KindOther, fields: fields{
				title: "name", body: "description",
			}},
			Call{paths: "/api/v1/collections/* /api/v1_alpha/collections/*", kind: inspect.KindOther, isEdit: true, fields: fields{
				title: "name", body: "description",
			}},
			Call{paths: "/settings/profile", kind: inspect.KindProfile, isPage: true, isEdit: true, fields: fields{
				title: "account.display_name", body: "account.note",
				other: "account.fields_attributes.name account.fields_attributes.value",
			}},
			Call{paths: "/auth", kind: inspect.KindSignup, isPage: true, fields: fields{
				userName: "user.account_attributes.username", email: "user.email", answer: "user.invite_request_attributes.text",
			}},
		),
		server("GoToSocial", backend.MarkdownOrPlain, login{},
			Call{paths: "/signup", kind: inspect.KindSignup, isPage: true, fields: fields{
				userName: "username", email: "email", answer: "reason",
			}},
		),
		server("Akkoma", backend.MarkdownOrPlain, login{appPath: appPath, takesCookie: true},
			// Only Pleroma has these two.
			Call{paths: "/api/v1/pleroma/chats/*/messages", kind: inspect.KindMessage, fields: fields{
				body: "content", attachment: "media_id",
			}},
			Call{paths: "/users/*/outbox", kind: inspect.KindPost, fields: fields{
				title: "object.name", body: "object.content", warning: "object.summary",
			}},
		),
	}
}

// mastodonCalls lists the calls that the whole family shares.
func mastodonCalls() []Call {
	status := fields{
		body: "status", warning: "spoiler_text", other: "poll.options", alt: "media_attributes.description",
		attachment: "media_ids", visibility: "visibility", replyTo: "in_reply_to_id", contentType: "content_type",
		sensitive: "sensitive", target: "quoted_status_id quote_id",
	}
	return []Call{
		{paths: "/api/v1/statuses", kind: inspect.KindPost, fields: status},
		{paths: "/api/v1/statuses/*", kind: inspect.KindPost, isEdit: true, fields: status},
		{
			paths: "/api/v1/media /api/v2/media /api/v1/media/* /api/v2/media/*",
			kind:  inspect.KindPost, isUpload: true, fields: fields{alt: "description"},
		},
		{paths: "/api/v1/accounts/update_credentials /api/v1/profile", kind: inspect.KindProfile, isEdit: true, fields: fields{
			title: "display_name", body: "note", other: "fields_attributes.name fields_attributes.value",
			alt: "avatar_description header_description",
		}},
		{paths: "/api/v1/accounts", kind: inspect.KindSignup, fields: fields{
			userName: "username", email: "email", answer: "reason", title: "fullname", body: "bio",
		}},
	}
}
