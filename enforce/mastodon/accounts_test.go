package mastodon

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func TestLookUpsFetchNothing(t *testing.T) {
	onServers(t, all, func(s stage) {
		for _, name := range []string{"stranger", "", "a b&c/../d@e"} {
			s.Stranger.Name = name
			_, err := s.Bot.Account(s.Context(), s.Stranger, false)
			s.expect(err, backend.ErrUnknown)
		}
		_, err := s.Bot.Item(s.Context(), s.find(s.Account), s.Dropped)
		s.expect(err, backend.ErrUnknown)
		s.expectEqual("fetched", s.World.Fetched, "[]")
	})
}

func TestImpostorIsNotTakenForVictim(t *testing.T) {
	onServers(t, all, func(s stage) {
		_, err := s.Bot.Account(s.Context(), backend.Who{ID: "https://a.test/users/spammer", Host: "a.test", Name: "spammer"}, true)
		s.expect(err, backend.ErrUnknown)
	})
}

func TestActorThatRedirectsIsNotTakenForItsTarget(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.overrides["GET /api/v2/search"] = func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Query().Has("resolve") {
				answerWith(200, `{"accounts":[{"id":"3","acct":"spammer@a.test","url":"https://a.test/@spammer"}]}`)(w, r)
			}
		}
		_, err := s.Bot.Account(s.Context(), backend.Who{ID: "https://a.test/redirect", Host: "a.test", Name: "spammer"}, true)
		s.expect(err, backend.ErrUnknown)
	})
}

func TestClaimedPageProvesNothing(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.overrides["GET /api/v2/search"] = answerWith(200,
			`{"accounts":[{"id":"9","acct":"stranger@evil.test","url":"`+s.Stranger.ID+`"}]}`)
		_, err := s.Bot.Account(s.Context(), s.Stranger, true)
		s.expect(err, backend.ErrUnknown)
	})
}

func TestHandleOnParentDomain(t *testing.T) {
	onServers(t, all, func(s stage) {
		a := s.World.AddAccount(doubles.Account{URL: "https://social.c.test/users/kim", Name: "kim", Host: "c.test", Stored: true})
		found, err := s.Bot.Account(s.Context(), backend.Who{ID: a.URL, Host: "social.c.test"}, false)
		s.expect(err, nil)
		s.expectEqual("handle", found.Handle, "kim@c.test")
	})
}

func TestStaffIsSeenWithoutBadge(t *testing.T) {
	onServers(t, all, func(s stage) {
		member := s.World.AddAccount(doubles.Account{
			URL:    "https://home.test/users/kim",
			Name:   "kim",
			Host:   doubles.Domain,
			Stored: true,
		})
		s.expectEqual("a member is staff", s.find(member).Staff, false)
		s.expectEqual("an admin is staff", s.find(s.World.Human).Staff, true)
	})
}

func TestALocalUserIsNotSentTheReason(t *testing.T) {
	for _, op := range []backend.Op{backend.Ban, backend.Silence, backend.PurgeAccount} {
		onServers(t, "Mastodon", func(s stage) {
			member := s.World.AddAccount(doubles.Account{
				URL:    "https://home.test/users/kim",
				Name:   "kim",
				Host:   doubles.Domain,
				Stored: true,
			})
			s.do(backend.Call{Op: op, Account: s.find(member), Text: "Matches our secret list"})
			s.expectEqual(string(op)+" is in force", member.Banned || member.Silenced, true)
			s.expectEqual("faults", s.World.Faults, []string{})
		})
	}
}

func TestAnAuthorWhoBlocksTheGateIsNotTakenForOneWithoutPosts(t *testing.T) {
	onServers(t, "Mastodon GoToSocial", func(s stage) {
		author := s.find(s.Account)
		s.Account.BlocksBot = true
		_, err := s.Bot.Item(s.Context(), author, s.Post)
		s.expect(err, backend.ErrBlocked)
		s.expect(err, backend.ErrUnknown)
		batch, err := s.Bot.List(s.Context(), backend.Query{Author: author}, "")
		s.expect(err, nil)
		s.expectEqual("the gap", batch.Gap, backend.ErrBlocked)
		s.expect(s.try(s.call(backend.Message)), backend.ErrBlocked)
		s.expectEqual("writes", s.World.Writes, []string{})

		s.overrides["GET /api/v1/accounts/relationships"] = answerWith(403,
			`{"error":"This action is outside the authorized scopes"}`)
		_, err = s.Bot.Item(s.Context(), author, s.Post)
		s.expectEqual("without the scope", err, backend.ErrUnknown)
	})
}

func TestUnbanOnGoToSocial(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		unban := s.call(backend.Ban)
		unban.ByAnyone = true
		s.expect(s.undo(unban, backend.Receipt{}), backend.ErrAlready)
		s.Account.Banned = true
		s.expect(s.undo(unban, backend.Receipt{}), backend.ErrUnsupported)
	})
}

func TestASuspensionThatIsUnderWayIsInForce(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		s.overrides["POST /api/v1/admin/accounts/{id}/action"] = answerWith(409,
			`{"error":"Conflict: an action is currently running"}`)
		s.expect(s.try(s.call(backend.Ban)), backend.ErrAlready)
		s.expect(s.try(s.call(backend.PurgeAccount)), backend.ErrAlready)
	})
}

func TestGoToSocialDecidesAnApplicationInTheBackground(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		kim := s.World.AddAccount(doubles.Account{
			URL:    "https://home.test/users/kim",
			Name:   "kim",
			Host:   doubles.Domain,
			Stored: true,
		})
		call := backend.Call{Op: backend.Approve, Account: s.find(kim), Text: "Welcome"}
		looks := 0
		s.overrides["GET /api/v1/admin/accounts/{id}"] = func(w http.ResponseWriter, r *http.Request) {
			looks++
			answerWith(200, fmt.Sprintf(`{"approved":%t,"account":{"acct":"kim"}}`, looks == 3))(w, r)
		}
		s.do(call)
		s.expectEqual("looks until it shows", looks, 3)

		call.Op = backend.Deny // the next look finds it pending, but a moderator is faster
		s.expect(s.try(call), backend.ErrAlready)
	})
}

func TestRoles(t *testing.T) {
	for raw, want := range map[string]bool{
		`null`: false, `"user"`: false, `"moderator"`: true, `{"name":"admin"}`: true,
		`{"id":-99,"permissions":65536}`: false, `{"permissions":"1114112"}`: false, `{"name":"Helper","permissions":"16"}`: true,
	} {
		var r role
		if err := json.Unmarshal([]byte(raw), &r); err != nil || r.isStaff() != want {
			t.Errorf("%s: staff is %v, %v", raw, r.isStaff(), err)
		}
	}
}

func TestFollowed(t *testing.T) {
	onServers(t, all, func(s stage) {
		a := s.find(s.Account)
		check := func(want bool, outcome error) {
			s.Helper()
			got, err := s.Bot.Followed(s.Context(), a)
			s.expect(err, outcome)
			s.expectEqual("followed", got, want)
		}
		check(false, nil)
		s.overrides["GET /api/v1/accounts/"+a.ID] = answerWith(404, "")
		check(false, nil)
		s.overrides["GET /api/v1/accounts/"+a.ID] = answerWith(200, `{"hide_collections":true}`)
		check(false, errFollowersHidden)
		s.overrides["GET /api/v1/accounts/"+a.ID] = answerWith(200, `{"pleroma":{"hide_followers":true}}`)
		check(false, errFollowersHidden)
		s.Account.Followed = true
		check(true, nil)
		s.overrides["GET /api/v1/accounts/{id}/followers"] = answerWith(200, `[{"id":"8","acct":"fan@b.test"}]`)
		check(false, nil)
	})
}

func TestEndlessListIsBounded(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		pages := 0
		s.overrides["GET /api/v1/accounts/{id}/followers"] = func(w http.ResponseWriter, r *http.Request) {
			pages++
			w.Header().Set("Link", fmt.Sprintf(`<https://elsewhere.invalid/?max_id=%d>; rel="next"`, pages))
			answerWith(200, `[{"id":"8","acct":"fan@b.test"}]`)(w, r)
		}
		_, err := s.Bot.Followed(s.Context(), s.find(s.Account))
		s.expectFailure(err, api.Refused, "too long to read")
		s.expectEqual("pages", pages, maxFollowerPages)
	})
}

func TestRepeatedBanWritesNothing(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.Ban)
		s.do(c)
		s.expect(s.try(c), backend.ErrAlready)
		c.ExtendOwn = true
		s.do(c)
		s.expectEqual("writes", len(s.World.Writes), 1)
	})
}

func TestBanWithoutHelperRoutes(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.Ban)
		for _, path := range []string{"accounts/lookup", "admin/accounts/{id}", "admin/reports", "pleroma/admin/users/{id}"} {
			s.overrides["GET /api/v1/"+path] = answerWith(404, "")
		}
		s.do(c)
		s.expectEqual("banned", s.Account.Banned, true)
	})
}

func TestUnbanWithoutAdminLookUp(t *testing.T) {
	onServers(t, "Mastodon Akkoma", func(s stage) {
		s.overrides["GET /api/v1/admin/accounts/{id}"] = answerWith(404, "")
		s.overrides["GET /api/v1/pleroma/admin/users/{id}"] = answerWith(404, "")
		c := s.call(backend.Ban)
		s.expect(s.undo(c, s.do(c)), nil)
		s.expectEqual("banned", s.Account.Banned, false)
	})
}

func TestUndoReopensWhatSuspensionResolved(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		report, c := s.addReport(s.Account, nil), s.call(backend.Ban)
		r := s.do(c)
		s.expectEqual("resolved by the ban", report.Resolved, true)
		s.expect(s.undo(c, r), nil)
		s.expectEqual("resolved after undo", report.Resolved, false)

		c.Until = time.Now().Add(-time.Minute)
		s.expect(s.undo(c, s.do(c)), nil)
		s.expectEqual("resolved after expiry", report.Resolved, true)
	})
}

func TestRefusedUnsuspensionIsNoSuccess(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		c := s.call(backend.Ban)
		s.overrides["POST /api/v1/admin/accounts/{id}/unsuspend"] = answerWith(403, `{"error":"This action is not allowed"}`)
		s.expectFailure(s.undo(c, s.do(c)), api.Refused, "not allowed")
	})
}

func TestPurge(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		c := s.call(backend.PurgeAccount)
		s.overrides["GET /api/v1/accounts/verify_credentials"] = answerWith(200, `{"id":"1","role":{"permissions":"1040"}}`)
		s.expectFailure(s.try(c), api.Refused, "Delete User Data")
		s.expectEqual("banned without the permission", s.Account.Banned, false)
		clear(s.overrides)
		s.do(c)
		s.expectEqual("purged", s.Account.Purged, true)
		s.expect(s.try(c), backend.ErrAlready)
	})
}

func TestNicknameThatPassedToAnotherActor(t *testing.T) {
	onServers(t, "Akkoma", func(s stage) {
		c := s.call(backend.Ban)
		s.Account.Name = "3.spammer"
		heir := s.World.AddAccount(doubles.Account{URL: "https://a.test/users/new", Name: "spammer", Host: "a.test", Stored: true})
		s.do(c)
		s.expectEqual("who is banned", []bool{s.Account.Banned, heir.Banned}, []bool{true, false})
	})
}

func TestModeratorsSandboxStands(t *testing.T) {
	onServers(t, "Akkoma", func(s stage) {
		c := s.call(backend.Silence)
		s.overrides["GET /api/v1/pleroma/admin/users/{id}"] = answerWith(200,
			`{"nickname":"spammer@a.test","tags":["mrf_tag:sandbox"]}`)
		s.expect(s.try(c), backend.ErrAlready)
		s.expect(s.undo(c, backend.Receipt{}), backend.ErrSuperseded)
	})
}

func TestWrongTokenIsUnauthorized(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.Options.Token = "wrong-token"
		_, err := s.Driver.Open(s.Options).Self(s.Context())
		s.expectFailure(err, api.Unauthorized, "nvalid")
	})
}

func TestTrouble(t *testing.T) {
	const action = "POST /api/v1/admin/accounts/{id}/action"
	for _, row := range []struct {
		name, server, route string
		op                  backend.Op
		status              int
		message             string
		want                api.FailureKind
	}{
		{"a missing scope", "Mastodon", action, backend.Ban, 403, "This action is outside the authorized scopes", api.Refused},
		{
			"a disabled account", "Mastodon", "POST /api/v1/reports", backend.Report, 403,
			"Your login is currently disabled", api.Unauthorized,
		},
		{
			"an app's token", "Mastodon", "POST /api/v1/reports", backend.Report, 422,
			"This method requires an authenticated user", api.Unauthorized,
		},
		{"the general limit", "Mastodon GoToSocial", action, backend.Ban, 429, "Too many requests", api.Throttled},
		{"the limit on reports", "Mastodon", "POST /api/v1/reports", backend.Report, 429, "Too many requests", api.RouteThrottled},
		{
			"no database configuration", "Akkoma", "GET " + akkomaConfig, backend.BlockHost, 400,
			"You must enable configurable_from_database", api.Refused,
		},
	} {
		t.Run(row.name, func(t *testing.T) {
			onServers(t, row.server, func(s stage) {
				s.overrides[row.route] = answerWith(row.status, `{"error":"`+row.message+`"}`)
				s.expectFailure(s.try(s.call(row.op, "b.test")), row.want, row.message)
			})
		})
	}
}

func TestRemoteOutageIsNotOurs(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		s.overrides["GET /api/v2/search"] = answerWith(503, `{"error":"Remote data could not be fetched"}`)
		_, err := s.Bot.Account(s.Context(), s.Stranger, true)
		s.expectFailure(err, api.Flaky, "Remote data")
	})
}
