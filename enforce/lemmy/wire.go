package lemmy

import (
	"cmp"
	"strings"
	"time"

	"fedigate/internal/base/domain"
)

// form is the body of every write. It has no member for remove_data, and sends
// nothing that is not set: PUT /site changes every setting that it is given.
type form struct {
	Auth string `json:"auth,omitzero"`

	UsernameOrEmail string `json:"username_or_email,omitzero"`
	Username        string `json:"username,omitzero"`
	Password        string `json:"password,omitzero"`
	StayLoggedIn    bool   `json:"stay_logged_in,omitzero"`

	ID          id `json:"id,omitzero"`
	PersonID    id `json:"person_id,omitzero"`
	UserID      id `json:"user_id,omitzero"`
	RecipientID id `json:"recipient_id,omitzero"`
	CommunityID id `json:"community_id,omitzero"`
	PostID      id `json:"post_id,omitzero"`
	CommentID   id `json:"comment_id,omitzero"`
	ParentID    id `json:"parent_id,omitzero"`
	ReportID    id `json:"report_id,omitzero"`
	MessageID   id `json:"private_message_id,omitzero"`

	Ban           *bool `json:"ban,omitzero"`
	Block         *bool `json:"block,omitzero"`
	Allow         *bool `json:"allow,omitzero"`
	Added         *bool `json:"added,omitzero"`
	Approve       *bool `json:"approve,omitzero"`
	Removed       *bool `json:"removed,omitzero"`
	Locked        *bool `json:"locked,omitzero"`
	Featured      *bool `json:"featured,omitzero"`
	Resolved      *bool `json:"resolved,omitzero"`
	PurgeContent  *bool `json:"purge_content,omitzero"`
	BanIPAddress  *bool `json:"ban_ip_address,omitzero"`
	ReportRemote  *bool `json:"report_remote,omitzero"`
	Deleted       bool  `json:"deleted,omitzero"`
	Distinguished bool  `json:"distinguished,omitzero"`
	Permanent     bool  `json:"permanent,omitzero"`
	ForAdmins     bool  `json:"violates_instance_rules,omitzero"`

	Name        string `json:"name,omitzero"`
	Title       string `json:"title,omitzero"`
	Reason      string `json:"reason,omitzero"`
	DenyReason  string `json:"deny_reason,omitzero"`
	Content     string `json:"content,omitzero"`
	Body        string `json:"body,omitzero"`
	FeatureType string `json:"feature_type,omitzero"`
	Instance    string `json:"instance,omitzero"`

	Expires int64 `json:"expires,omitzero"`
	// ExpiresAt is Unix time on Lemmy 1.0, and text on PieFed.
	ExpiresAt any `json:"expires_at,omitzero"`

	// An empty list is sent; a nil one is not.
	Tags             []id     `json:"tags,omitzero"`
	Flair            []id     `json:"flair_id_list,omitzero"`
	BlockedInstances []string `json:"blocked_instances,omitzero"`
	AllowedInstances []string `json:"allowed_instances,omitzero"`
}

// timestamp is a time in an answer.
type timestamp string

// time returns zero for what is absent or unreadable. Lemmy 0.18 leaves the zone out.
func (s timestamp) time() time.Time {
	t, err := time.Parse(time.RFC3339, string(s))
	if err != nil {
		t, _ = time.Parse(time.RFC3339, string(s)+"Z")
	}
	return t
}

// actor is a person or a community.
type actor struct {
	ID       id        `json:"id"`
	ActorID  string    `json:"actor_id"`
	APID     string    `json:"ap_id"`
	Name     string    `json:"name"`
	UserName string    `json:"user_name"`
	Local    bool      `json:"local"`
	Deleted  bool      `json:"deleted"`
	Admin    bool      `json:"admin"`
	Banned   bool      `json:"banned"`
	Expires  timestamp `json:"ban_expires"`

	DisplayName string    `json:"display_name"`
	Title       string    `json:"title"`
	Bio         string    `json:"bio"`
	About       string    `json:"about"`
	Avatar      string    `json:"avatar"`
	Banner      string    `json:"banner"`
	Bot         bool      `json:"bot"`
	BotAccount  bool      `json:"bot_account"`
	Published   timestamp `json:"published"`
	PublishedAt timestamp `json:"published_at"`
	// Fields is a pointer so that actors can be compared.
	Fields *[]profileField `json:"extra_fields"`

	// The rest are a community's.
	Visibility  string `json:"visibility"`
	Description string `json:"description"`
	Sidebar     string `json:"sidebar"`
	Summary     string `json:"summary"`
	Icon        string `json:"icon"`
	NSFW        bool   `json:"nsfw"`
	Removed     bool   `json:"removed"`
	// Only PieFed has Domain. There, Hidden means that only members can read the community.
	Domain string `json:"ap_domain"`
	Hidden bool   `json:"hidden"`
}

// handle returns "name@host", or only the name for a local actor.
func (a actor) handle() string {
	if a.Local {
		return cmp.Or(a.Name, a.UserName)
	}
	return cmp.Or(a.Name, a.UserName) + "@" + domain.Of(a.url())
}

func (a actor) published() time.Time { return cmp.Or(a.Published, a.PublishedAt).time() }

func (a actor) url() string { return cmp.Or(a.ActorID, a.APID) }

// content is a post or a comment.
type content struct {
	ID          id        `json:"id"`
	APID        string    `json:"ap_id"`
	CreatorID   id        `json:"creator_id"`
	UserID      id        `json:"user_id"`
	PostID      id        `json:"post_id"`
	CommunityID id        `json:"community_id"`
	Path        string    `json:"path"`
	Content     string    `json:"content"`
	Body        string    `json:"body"`
	Score       int       `json:"score"`
	Published   timestamp `json:"published"`
	PublishedAt timestamp `json:"published_at"`
	Removed     bool      `json:"removed"`
	Deleted     bool      `json:"deleted"`
	Locked      bool      `json:"locked"`
	Featured    bool      `json:"featured_community"`
	Sticky      bool      `json:"sticky"`

	Local          bool      `json:"local"`
	Name           string    `json:"name"`
	Title          string    `json:"title"`
	URL            string    `json:"url"`
	Alt            string    `json:"alt_text"`
	PostType       string    `json:"post_type"`
	Hashtags       string    `json:"tags"`
	LanguageID     id        `json:"language_id"`
	Updated        timestamp `json:"updated"`
	UpdatedAt      timestamp `json:"updated_at"`
	EditedAt       timestamp `json:"edited_at"`
	NSFW           bool      `json:"nsfw"`
	Distinguished  bool      `json:"distinguished"`
	FeaturedOnSite bool      `json:"featured_local"`
	StickyOnSite   bool      `json:"instance_sticky"`
	postExtras
}

func (c content) pinned() bool { return c.Featured || c.Sticky }

func (c content) pinnedOnSite() bool { return c.FeaturedOnSite || c.StickyOnSite }

type localUser struct {
	Admin    bool   `json:"admin"`
	Email    string `json:"email"`
	Accepted bool   `json:"accepted_application"`
}

// tag is a community's tag, or on PieFed its flair.
type tag struct {
	ID          id     `json:"id"`
	Name        string `json:"name"`
	DisplayName string `json:"display_name"`
	FlairTitle  string `json:"flair_title"`
	Deleted     bool   `json:"deleted"`
}

func (t tag) hasName(name string) bool {
	return strings.EqualFold(name, cmp.Or(t.Name, t.FlairTitle)) || strings.EqualFold(name, t.DisplayName)
}

// view is a person, community, post or comment with what the server joins to it.
type view struct {
	Person    actor   `json:"person"`
	Creator   actor   `json:"creator"`
	Community actor   `json:"community"`
	Post      content `json:"post"`
	Comment   content `json:"comment"`
	Counts    struct {
		Score        int `json:"score"`
		PostScore    int `json:"post_score"`
		CommentScore int `json:"comment_score"`
	} `json:"counts"`
	LocalUser localUser `json:"local_user"`
	IsAdmin   bool      `json:"is_admin"`
	Banned    bool      `json:"banned"`
	Expires   timestamp `json:"ban_expires_at"`
	Tags      []tag     `json:"tags"`
	Flair     []tag     `json:"flair_list"`
	// MayModerate is set on PieFed if the gate's account moderates the item's community.
	MayModerate bool `json:"can_auth_user_moderate"`
}

// item returns the comment, or else the post: a comment's view has both.
func (v view) item() content {
	if v.Comment.ID != 0 {
		return v.Comment
	}
	return v.Post
}

// id is that of the item, or in a community's view, of the community.
func (v view) id() id { return cmp.Or(v.item().ID, v.Community.ID) }

func (v view) kind() string { return kindOf(v.asItem()) }

func (v view) removed() bool { return v.item().Removed || v.item().ID == 0 && v.Community.Removed }

func (v view) deleted() bool { return v.item().Deleted || v.item().ID == 0 && v.Community.Deleted }

func (v view) author() id { return cmp.Or(v.item().CreatorID, v.item().UserID, v.Creator.ID) }

func (v view) visible() bool { return !v.removed() && !v.deleted() }

func (v view) published() time.Time { return cmp.Or(v.item().Published, v.item().PublishedAt).time() }

// itemAnswer is the answer to a read or a write of one item.
type itemAnswer struct {
	PostView      view `json:"post_view"`
	CommentView   view `json:"comment_view"`
	CommunityView view `json:"community_view"`
}

func (a itemAnswer) view() view {
	if a.CommentView.Comment.ID != 0 {
		return a.CommentView
	}
	if a.PostView.Post.ID != 0 {
		return a.PostView
	}
	return a.CommunityView
}
