package backend

// Markup is the way that a server reads the text of a post or message.
type Markup uint8

// The kinds of Markup.
const (
	PlainText Markup = iota
	Markdown
	MFM
	HTML
	// MarkdownOrPlain is for a text that the server may read in either way.
	MarkdownOrPlain
)

// Visibility says who may read a Post.
type Visibility string

// The visibilities, from the most private. Followers are the account's, or the
// approved members of a private community.
const (
	Direct    Visibility = "direct"
	Followers Visibility = "followers"
	Unlisted  Visibility = "unlisted"
	Public    Visibility = "public"
)

// Draft holds the options of a Post or a Reply. A driver may post more privately than the Draft asks.
// If it cannot honour any other option, it refuses the Call.
type Draft struct {
	// Title is used only in a community.
	Title      string     `json:"title,omitempty"`
	Visibility Visibility `json:"visibility"`
	// Audience lists the local accounts to address.
	Audience []Account `json:"audience,omitempty"`
	// Warning is a content warning, on one line.
	Warning   string `json:"warning,omitempty"`
	LocalOnly bool   `json:"local_only,omitempty"`
	// Locked is the only option of a Reply. It is ignored where replies cannot be locked.
	Locked bool `json:"locked,omitempty"`
}
