package gatefacts

import (
	"errors"
	"time"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
)

// Options connects a policy to the rest of its configuration.
type Options struct {
	// Now is the time at which [[test]] entries run and expiry dates are checked.
	Now time.Time
	// List declares that a rule uses the named list as the given kind, and returns
	// the kind to ask Facts.Lists for: a list of words may hold patterns.
	List func(name string, use listfile.Kind) (listfile.Kind, error)
	// Lists is called once all uses are declared, for the [[test]] entries.
	Lists func() Lists
	// Picture reads the reference picture of an "image.like.file".
	Picture func(path string) (*imagehash.Print, error)
	// Classifiers lists the tables that rules can test as "classifier.NAME".
	Classifiers []Classifier
	// ReadFile reads the activity of a [[test]] with "file".
	ReadFile func(path string) ([]byte, error)
	// CheckAction and CheckField report, at a node, what this setup cannot do or know.
	CheckAction func(r action.Request, at *tomldoc.Node)
	CheckField  func(name string, at *tomldoc.Node)
	// HoldsMessages is called for each rule that can hold a private message.
	HoldsMessages func(rule string, at *tomldoc.Node)
	// Overrides may be nil. If it is not, Protects must be set too.
	Overrides Overrides
	Protects  Protects
}

// WithDefaults replaces each nil function with one that suits a policy without a configuration.
func (o Options) WithDefaults() Options {
	errAlone := errors.New("a policy on its own cannot refer to lists or files")
	if o.List == nil {
		o.List = func(string, listfile.Kind) (listfile.Kind, error) { return 0, errAlone }
	}
	if o.Lists == nil {
		o.Lists = func() Lists { return nil }
	}
	if o.Picture == nil {
		o.Picture = func(string) (*imagehash.Print, error) { return nil, errAlone }
	}
	if o.CheckAction == nil {
		o.CheckAction = func(action.Request, *tomldoc.Node) {}
	}
	if o.CheckField == nil {
		o.CheckField = func(string, *tomldoc.Node) {}
	}
	if o.HoldsMessages == nil {
		o.HoldsMessages = func(string, *tomldoc.Node) {}
	}
	if o.ReadFile == nil {
		o.ReadFile = func(string) ([]byte, error) { return nil, errAlone }
	}
	return o
}
