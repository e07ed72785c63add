package nodeinfo

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

const (
	wellKnown = "/.well-known/nodeinfo"
	// maxDocuments allows for one link that is advertised but broken.
	maxDocuments = 2
)

type server struct {
	get  func(ctx context.Context, url string, postJSON []byte) ([]byte, error)
	host string
}

func (s server) url(path string) *url.URL {
	return &url.URL{Scheme: "https", Host: bracketed(s.host), Path: path}
}

func bracketed(host string) string {
	if strings.Contains(host, ":") {
		return "[" + host + "]"
	}
	return host
}

func (s server) object(ctx context.Context, link string, post []byte) (*node, error) {
	raw, err := s.get(ctx, link, post)
	if err != nil {
		return nil, err
	}
	return parseObject(raw)
}

// document returns the newest NodeInfo document that the server offers.
func (s server) document(ctx context.Context) (*node, error) {
	index, err := s.object(ctx, s.url(wellKnown).String(), nil)
	if err != nil {
		return nil, err
	}
	links, err := s.links(index)
	for _, link := range links {
		var doc *node
		doc, err = s.object(ctx, link, nil)
		if err != nil {
			continue
		}
		if doc.firstText(maxWord, "software.name") != "" {
			return doc, nil
		}
		err = errors.New("the document names no software")
	}
	return nil, err
}

// links returns the documents worth asking for, newest first, or why there is none.
func (s server) links(index *node) ([]string, error) {
	offered := index.array("links")
	if offered == nil {
		offered = []*node{index.get("links")} // early Lemmy gives one link, bare
	}
	var links []string
	problem := errors.New("no link to a schema from 1.0 to 2.2")
	for _, schema := range []string{"2.2", "2.1", "2.0", "1.1", "1.0"} {
		at := slices.IndexFunc(offered, func(link *node) bool { return schemaOf(link) == schema })
		if at < 0 {
			continue
		}
		link, err := s.guard(offered[at].exactString("href"))
		if err != nil {
			problem = err
		} else if len(links) < maxDocuments && !slices.Contains(links, link) {
			links = append(links, link)
		}
	}
	if len(links) == 0 {
		return nil, problem
	}
	return links, nil
}

func schemaOf(link *node) string {
	_, schema, _ := strings.Cut(link.firstText(maxWord, "rel"), "://nodeinfo.diaspora.software/ns/schema/")
	return strings.TrimRight(schema, "#/")
}

// guard keeps a peer from pointing us at a third party, or at another service on
// its own host. A server behind a careless proxy advertises its inner scheme and
// port, so those are replaced rather than refused.
func (s server) guard(href string) (string, error) {
	link, err := s.url(wellKnown).Parse(href)
	if err != nil || href == "" || len(href) > maxLink || link.User != nil || (link.Scheme != "https" && link.Scheme != "http") {
		return "", fmt.Errorf("link %.80q is not a plain web address", href)
	}
	host := domain.Normal(link.Hostname())
	if host == "" || domain.Registrable(host) != domain.Registrable(s.host) {
		return "", fmt.Errorf("link %.80q leads to another site", href)
	}
	link.Scheme, link.Host, link.Fragment = "https", bracketed(host), ""
	return link.String(), nil
}

// readDocument reads any schema: the fields used here have never moved. Metadata
// is free-form, but forks keep their parent's keys whatever they call themselves.
func readDocument(doc *node) Info {
	meta := doc.get("metadata")
	return Info{
		Software:          strings.ToLower(doc.firstText(maxWord, "software.name")),
		Version:           doc.firstText(maxWord, "software.version"),
		Name:              doc.firstText(maxName, "instance.name", "metadata.nodeName"),
		Description:       doc.firstText(maxDescription, "instance.description", "metadata.nodeDescription"),
		Contact:           contacts(meta.firstText(maxName, "maintainer.name"), meta.firstText(maxName, "maintainer.email")),
		OpenRegistrations: doc.firstFlag("openRegistrations"),
		Captcha:           misskeyCaptcha(meta),
		EmailVerification: meta.firstFlag("emailRequiredForSignup", "accountActivationRequired"),
		Users:             doc.count("usage.users.total"),
	}
}
