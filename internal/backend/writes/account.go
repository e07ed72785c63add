package writes

import (
	"cmp"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/backend"
)

// This file reads each server's description of the caller. The actor ids must be those that the drivers give.

var errNoAccount = errors.New("the answer describes no account")

func named(p backend.Person) (Caller, error) {
	if p.Name == "" || p.URL == "" {
		return Caller{}, errNoAccount
	}
	p.Local, p.Handle = true, p.Name
	return Caller{Standing: Named, Person: p}, nil
}

// parseTime returns the zero time for a text that is no date. Lemmy 0.18 leaves the time zone out.
func parseTime(text string) time.Time {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t, _ = time.Parse(time.RFC3339, text+"Z")
	}
	return t
}

// lemmyUser has the fields of all releases of Lemmy, and of PieFed.
type lemmyUser struct {
	Own       *lemmyView `json:"local_user_view"`
	Public    *lemmyView `json:"person_view"`
	Moderates []struct {
		Community struct{ Local, Removed, Deleted bool }
	}
}

type lemmyView struct {
	LocalUser struct{ Admin bool } `json:"local_user"`
	IsAdmin   bool                 `json:"is_admin"`
	Person    struct {
		Name, Title, Bio, About, Avatar, Published string
		Admin, Bot                                 bool

		UserName    string `json:"user_name"`
		DisplayName string `json:"display_name"`
		ActorID     string `json:"actor_id"`
		APID        string `json:"ap_id"`
		PublishedAt string `json:"published_at"`
		BotAccount  bool   `json:"bot_account"`
	}
}

func readLemmyCaller(answer []byte, _ string) (Caller, error) {
	var site struct {
		lemmyUser
		MyUser  *lemmyUser `json:"my_user"`
		Version string
	}
	if err := json.Unmarshal(answer, &site); err != nil {
		return Caller{}, errNoAccount
	}
	user := cmp.Or(site.MyUser, &site.lemmyUser)
	view := cmp.Or(user.Own, user.Public)
	if view == nil && site.Version != "" { // Lemmy describes the site to anyone, and leaves out only the user
		return Caller{Standing: Refused}, nil
	}
	if view == nil {
		return Caller{}, errNoAccount
	}

	p := &view.Person
	isAdmin := view.LocalUser.Admin || view.IsAdmin || p.Admin
	moderates := false
	for _, m := range user.Moderates {
		moderates = moderates || m.Community.Local && !m.Community.Removed && !m.Community.Deleted
	}
	caller, err := named(backend.Person{
		Account: backend.Account{URL: cmp.Or(p.ActorID, p.APID), Staff: isAdmin || moderates},
		Name:    cmp.Or(p.Name, p.UserName), DisplayName: cmp.Or(p.DisplayName, p.Title), Bio: cmp.Or(p.Bio, p.About),
		Avatar: p.Avatar, Bot: p.Bot || p.BotAccount, Created: parseTime(cmp.Or(p.Published, p.PublishedAt)),
	})
	caller.isOnlyCommunityModerator = moderates && !isAdmin
	return caller, err
}

func readMastodonCaller(answer []byte, _ string) (Caller, error) {
	var a struct {
		Username, URI, URL, Avatar string
		Bot                        bool
		DisplayName                string `json:"display_name"`
		CreatedAt                  string `json:"created_at"`
		Source                     struct{ Note, Privacy string }
		Role                       struct{ Name, Permissions string }
		Pleroma                    struct {
			APID        string `json:"ap_id"`
			IsAdmin     bool   `json:"is_admin"`
			IsModerator bool   `json:"is_moderator"`
		}
	}
	if err := json.Unmarshal(answer, &a); err != nil {
		return Caller{}, errNoAccount
	}

	const administrator, manageReports, manageUsers = 0x1, 0x10, 0x400
	permissions, _ := strconv.ParseUint(a.Role.Permissions, 10, 64) // a server without roles gives none
	isStaff := permissions&(administrator|manageReports|manageUsers) != 0 ||
		a.Role.Name == "admin" || a.Role.Name == "moderator" || a.Pleroma.IsAdmin || a.Pleroma.IsModerator
	for _, stock := range []string{"/original/missing.png", "/assets/default_", "/images/avi.png"} {
		if strings.Contains(a.Avatar, stock) {
			a.Avatar = ""
		}
	}

	caller, err := named(backend.Person{
		Account: backend.Account{URL: cmp.Or(a.URI, a.Pleroma.APID, strings.Replace(a.URL, "/@", "/users/", 1)), Staff: isStaff},
		Name:    a.Username, DisplayName: a.DisplayName, Bio: a.Source.Note, Avatar: a.Avatar, Bot: a.Bot,
		Created: parseTime(a.CreatedAt),
	})
	caller.defaultVisibility = a.Source.Privacy
	return caller, err
}

func readMisskeyCaller(answer []byte, host string) (Caller, error) {
	var u struct {
		ID, Username, Name, Description, AvatarURL, CreatedAt string
		IsBot, IsAdmin, IsModerator                           bool
	}
	if err := json.Unmarshal(answer, &u); err != nil {
		return Caller{}, errNoAccount
	}
	if strings.Contains(u.AvatarURL, "/identicon/") {
		u.AvatarURL = ""
	}

	caller, err := named(backend.Person{
		Account: backend.Account{URL: "https://" + host + "/users/" + u.ID, Staff: u.IsAdmin || u.IsModerator},
		Name:    u.Username, DisplayName: u.Name, Bio: u.Description, Avatar: u.AvatarURL, Bot: u.IsBot,
		Created: parseTime(u.CreatedAt),
	})
	caller.defaultVisibility = "public"
	return caller, err
}
