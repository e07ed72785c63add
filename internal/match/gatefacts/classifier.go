package gatefacts

import "context"

// ClassifierFormat is the protocol that a classifier speaks.
type ClassifierFormat string

// The formats, as the key "format" names them.
const (
	FormatJSON   ClassifierFormat = "json"
	FormatRspamd ClassifierFormat = "rspamd"
	FormatOpenAI ClassifierFormat = "openai"
)

// Classifier is a [classifier.NAME] table: an outside service that gives a text a score.
type Classifier struct {
	Name    string
	Enabled bool
	Format  ClassifierFormat
	// URL and Token may be secrets.
	URL, Token string
	// Model and Category are empty if the table leaves them out.
	Model, Category string
	PerMinute       int
	// SendPrivate lets it see items that are not public.
	SendPrivate bool
}

// ClassifierItem is all that a classifier may be told about an item.
type ClassifierItem struct {
	Kind string
	// Text has the item's words, without links and mentions.
	Text  string
	Links []string
	// Language is the language that the item declares, or "".
	Language  string
	IsPrivate bool
}

// Classifiers asks outside classifiers.
type Classifiers interface {
	// Score returns a number from 0 to 1.
	Score(ctx context.Context, c Classifier, item ClassifierItem) (float64, error)
}
