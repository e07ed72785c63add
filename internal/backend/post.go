package backend

// Markup is the way that a server reads the text of a post or message.
type Markup uint8

// The kinds of Markup.
const (
	PlainText Markup = iota
	Markdown
	MFM
	HTML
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

// Draft is what a Post or a Reply has beside its text. A driver may post more privately than
// it asks, and otherwise refuses what it cannot honour.
type Draft struct {
	// Title is used only in a community.
	Title      string     `json:"title,omitempty"`
	Visibility Visibility `json:"visibility"`
	// Audience lists the local accounts to address.
	Audience []Account `json:"audience,omitempty"`
	// Warning is a content warning, on one line.
	Warning   string `json:"warning,omitempty"`
	LocalOnly bool   `json:"local_only,omitempty"`
	// Locked is all that a Reply reads, and it heeds it only where it can.
	Locked bool `json:"locked,omitempty"`
}
