package writes

import (
	"net/http"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

func misskeyServers() []*Server { return []*Server{misskey("Misskey"), misskey("Sharkey")} }

func misskey(driver string) *Server {
	const api = "/api"
	s := Server{
		Driver: driver, markup: backend.MFM,
		login: login{path: api + "/i", isPost: true, params: "i", read: readMisskeyCaller},
		errors: errorFormat{status: http.StatusBadRequest, body: misskeyError, tooFast: rateLimit{
			http.StatusTooManyRequests,
			`{"error":{"message":"Rate limit exceeded. Please try again later.","code":"RATE_LIMIT_EXCEEDED",` +
				`"id":"d5826d14-3982-4d2e-8011-b9e9f02499ef","kind":"client"}}`,
		}},
	}
	note := fields{
		body: "text", warning: "cw", other: "poll.choices", attachment: "fileIds mediaIds", visibility: "visibility",
		replyTo: "replyId", target: "renoteId channelId editId",
	}
	page := fields{
		title: "title", body: "description summary", attachment: "fileIds",
		other: "name script content.text content.title content.children.text content.children.title",
	}
	return newServer(s,
		Call{paths: api + "/notes/create", kind: inspect.KindPost, fields: note},
		// A draft can be scheduled, and is then published with no further request. Only Sharkey has the last two.
		Call{
			paths: under(api, "/notes/drafts/create /notes/drafts/update /notes/edit /notes/schedule/create"),
			kind:  inspect.KindPost, isEdit: true, fields: note,
		},
		Call{paths: under(api, "/chat/messages/create-to-user /chat/messages/create-to-room"), kind: inspect.KindMessage, fields: fields{
			body: "text", attachment: "fileId", target: "toUserId toRoomId",
		}},
		Call{paths: api + "/i/update", kind: inspect.KindProfile, isEdit: true, fields: fields{
			title: "name", body: "description", other: "fields.name fields.value location followedMessage",
		}},
		Call{
			paths: under(api, "/drive/files/create /drive/files/update /drive/files/upload-from-url"),
			kind:  inspect.KindPost, isUpload: true, fields: fields{alt: "comment", pictureURL: "url"},
		},
		Call{paths: api + "/signup", kind: inspect.KindSignup, fields: fields{
			userName: "username", email: "emailAddress", answer: "reason",
		}},
		Call{
			paths: under(api, "/pages/create /flash/create /gallery/posts/create /channels/create /clips/create /chat/rooms/create"),
			kind:  inspect.KindOther, fields: page,
		},
		Call{
			paths: under(api, "/pages/update /flash/update /gallery/posts/update /channels/update /clips/update /chat/rooms/update"),
			kind:  inspect.KindOther, isEdit: true, fields: page,
		},
	)
}
