package writes

import (
	"net/http"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

func lemmyServers() []*Server {
	const v3, v4 = "/api/v3", "/api/v4"
	lemmy := func(driver string, l login, tooFast rateLimit, calls []Call) *Server {
		errors := errorFormat{status: http.StatusBadRequest, body: lemmyError, tooFast: tooFast}
		return newServer(Server{Driver: driver, markup: backend.Markdown, isForum: true, login: l, errors: errors}, calls...)
	}
	oldLimit := rateLimit{http.StatusBadRequest, `{"error":"rate_limit_error"}`}
	newLimit := rateLimit{http.StatusTooManyRequests, `{"error":"too_many_requests"}`}

	return []*Server{
		lemmy("Lemmy 0.18", login{path: v3 + "/site", params: "auth", tokenInQuery: "auth", takesCookie: true, read: readLemmyCaller},
			oldLimit, lemmyCalls(v3)),
		lemmy("Lemmy 0.19", login{path: v3 + "/site", takesCookie: true, read: readLemmyCaller}, oldLimit, lemmyCalls(v3)),
		lemmy("Lemmy 1.0", login{path: v4 + "/account", takesCookie: true, read: readLemmyCaller}, newLimit, lemmyCalls(v4, v3)),
		piefed(),
	}
}

// lemmyCalls has the paths and fields of all releases. A release answers those that it lacks with 404.
func lemmyCalls(prefixes ...string) []Call {
	api := func(paths string) (all string) {
		for _, prefix := range prefixes {
			all += under(prefix, paths)
		}
		return all
	}
	return []Call{
		{paths: api("/post"), kind: inspect.KindPost, fields: fields{
			title: "name", body: "body", link: "url", alt: "alt_text", pictureURL: "custom_thumbnail", sensitive: "nsfw",
			target: "community_id post_id",
		}},
		{paths: api("/comment"), kind: inspect.KindComment, fields: fields{body: "content", target: "post_id parent_id comment_id"}},
		{paths: api("/private_message"), kind: inspect.KindMessage, fields: fields{
			body: "content", target: "recipient_id private_message_id",
		}},
		{paths: api("/community /multi_community /community/tag"), kind: inspect.KindCommunity, fields: fields{
			title: "title", body: "description sidebar", other: "name summary display_name", pictureURL: "icon banner",
			sensitive: "nsfw", target: "community_id",
		}},
		{
			paths: api("/user/save_user_settings /user/import_settings /account/settings/save /account/settings/import"),
			kind:  inspect.KindProfile, isEdit: true,
			fields: fields{title: "display_name", body: "bio", other: "matrix_user_id matrix_id", pictureURL: "avatar banner"},
		},
		{paths: api("/user/register /account/auth/register /oauth/authenticate"), kind: inspect.KindSignup, fields: fields{
			userName: "username", email: "email", answer: "answer",
		}},
		{paths: api("/image") + "/pictrs/image", kind: inspect.KindPost, isUpload: true},
		{paths: api("/account/avatar /account/banner"), kind: inspect.KindProfile, isUpload: true},
		{paths: api("/community/icon /community/banner"), kind: inspect.KindCommunity, isUpload: true},
	}
}

func piefed() *Server {
	const api = "/api/alpha"
	s := Server{
		Driver: "PieFed", markup: backend.Markdown, isForum: true,
		login: login{path: api + "/user/me", read: readLemmyCaller, sessionPage: "/user/settings", personPath: api + "/user"},
		errors: errorFormat{status: http.StatusBadRequest, body: piefedError, tooFast: rateLimit{
			http.StatusTooManyRequests, `{"code":429,"message":"Too many requests","status":"Too Many Requests"}`,
		}},
	}
	postForm := fields{
		title: "title", body: "body", link: "link_url video_url", alt: "image_alt_text", sensitive: "nsfw",
		other: "tags more_info_url online_link irl_address irl_city irl_country choice_1 choice_2 choice_3 choice_4 choice_5 " +
			"choice_6 choice_7 choice_8 choice_9 choice_10 choice_11 choice_12 choice_13 choice_14 choice_15",
	}
	return newServer(s,
		Call{paths: api + "/post", kind: inspect.KindPost, fields: fields{
			title: "title", body: "body", link: "url", alt: "alt_text", sensitive: "nsfw", target: "community_id post_id",
			other: "tags poll.choices.choice_text event.online_link event.external_participation_url event.buy_tickets_link " +
				"event.location.address event.location.city event.location.country",
		}},
		Call{paths: api + "/comment", kind: inspect.KindComment, fields: fields{body: "body", target: "post_id parent_id comment_id"}},
		Call{paths: api + "/private_message", kind: inspect.KindMessage, fields: fields{
			body: "content", target: "recipient_id private_message_id",
		}},
		Call{paths: api + "/community", kind: inspect.KindCommunity, fields: fields{
			title: "title", body: "description", other: "name rules", pictureURL: "icon_url banner_url", target: "community_id",
		}},
		Call{paths: api + "/user/save_user_settings", kind: inspect.KindProfile, isEdit: true, fields: fields{
			title: "display_name", body: "bio", other: "extra_fields.label extra_fields.text", pictureURL: "avatar cover",
		}},
		Call{paths: api + "/upload/image", kind: inspect.KindPost, isUpload: true},
		Call{paths: api + "/upload/user_image", kind: inspect.KindProfile, isUpload: true},
		Call{paths: api + "/upload/community_image", kind: inspect.KindCommunity, isUpload: true},

		// The website does not use the API.
		Call{paths: "/community/*/submit /community/*/submit/*", kind: inspect.KindPost, isPage: true, fields: postForm},
		Call{paths: "/post/*/edit", kind: inspect.KindPost, isPage: true, isEdit: true, fields: postForm},
		Call{
			paths: "/post/* /c/*/p/*/* /post/*/comment/*/reply /post/*/comment/*/reply_inline/*",
			kind:  inspect.KindComment, isPage: true, fields: fields{body: "body"},
		},
		Call{paths: "/post/*/comment/*/edit", kind: inspect.KindComment, isPage: true, isEdit: true, fields: fields{body: "body"}},
		Call{paths: "/chat /chat/* /chat/*/new", kind: inspect.KindMessage, isPage: true, fields: fields{body: "message"}},
		Call{paths: "/community/add_local", kind: inspect.KindCommunity, isPage: true, fields: fields{
			title: "community_name", body: "description", other: "url posting_warning",
		}},
		Call{paths: "/community/community/*/edit", kind: inspect.KindCommunity, isPage: true, isEdit: true, fields: fields{
			title: "title", body: "description", other: "posting_warning",
		}},
		Call{paths: "/u/*/profile", kind: inspect.KindProfile, isPage: true, isEdit: true, fields: fields{
			title: "title", body: "about",
			other: "matrixuserid extra_label_1 extra_text_1 extra_label_2 extra_text_2 extra_label_3 extra_text_3 " +
				"extra_label_4 extra_text_4",
		}},
		// The form's field "email" is a trap for bots.
		Call{paths: "/auth/register", kind: inspect.KindSignup, isPage: true, fields: fields{
			userName: "user_name", email: "real_email", answer: "question",
		}},
	)
}
