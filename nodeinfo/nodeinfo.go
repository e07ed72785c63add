// Package nodeinfo learns what a remote server says about itself. Start reading at Lookup.
//
// A server lists its NodeInfo documents at /.well-known/nodeinfo. They give the software, its version
// and whether sign-ups are open. They say little on how sign-ups are protected, so the software's own
// API is asked for the rest. Every fact is the server's own claim.
package nodeinfo

import (
	"context"
	"fmt"

	"fedigate/internal/base/domain"
)

// Flag is a yes-or-no fact that a server may not have given.
type Flag uint8

// The values of a Flag.
const (
	Unknown Flag = iota
	No
	Yes
)

// Info is what is known of a server. Text that it did not give is empty.
type Info struct {
	// Software is in lower case.
	Software    string
	Version     string
	Name        string
	Description string
	// Contact holds the names and e-mail addresses of those who run the server.
	Contact []string
	// OpenRegistrations is Yes even where each sign-up needs Approval.
	OpenRegistrations Flag
	Captcha           Flag
	EmailVerification Flag
	Approval          Flag
	// Users is -1 when unknown.
	Users int
}

// Lookup asks host about itself, in at most five requests. It fails if the server
// has no usable NodeInfo. If only the software's own API fails, the facts that
// come from there stay unknown.
//
// get returns the body of a successful answer from url: to a GET, or to a POST of
// postJSON if that is not nil. It must bound the size of the body and refuse
// private addresses.
func Lookup(ctx context.Context, get func(ctx context.Context, url string, postJSON []byte) ([]byte, error),
	host string) (*Info, error) {
	name := domain.Normal(host)
	if name == "" {
		return nil, fmt.Errorf("%.80q is not a host name", host)
	}

	s := server{get: get, host: name}
	doc, err := s.fetchDocument(ctx)
	if err != nil {
		return nil, fmt.Errorf("NodeInfo of %s: %w", name, err)
	}

	info := readDocument(doc)
	family := familyOf(info.Software, doc)
	info.fillUnknown(s.fetchDetails(ctx, family.endpoints))
	info.fillUnknown(Info{EmailVerification: family.emailVerification})
	return &info, nil
}

// fillUnknown takes from other only the facts that are still unknown. Each fact therefore has one
// source, and does not seem to change when the second source fails.
func (i *Info) fillUnknown(other Info) {
	setIfUnknown(&i.Version, other.Version)
	setIfUnknown(&i.Name, other.Name)
	setIfUnknown(&i.Description, other.Description)
	setIfUnknown(&i.OpenRegistrations, other.OpenRegistrations)
	setIfUnknown(&i.Captcha, other.Captcha)
	setIfUnknown(&i.EmailVerification, other.EmailVerification)
	setIfUnknown(&i.Approval, other.Approval)
	if len(i.Contact) == 0 {
		i.Contact = other.Contact
	}
}

func setIfUnknown[T comparable](fact *T, value T) {
	var unknown T
	if *fact == unknown {
		*fact = value
	}
}
