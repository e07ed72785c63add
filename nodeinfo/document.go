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

// server is the remote server that is being asked.
type server struct {
	get  func(ctx context.Context, url string, postJSON []byte) ([]byte, error)
	host string
}

func (s server) url(path string) *url.URL {
	return &url.URL{Scheme: "https", Host: bracketIPv6(s.host), Path: path}
}

func bracketIPv6(host string) string {
	if strings.Contains(host, ":") {
		return "[" + host + "]"
	}
	return host
}

// fetchObject gets a JSON object from link, by POST if post is not nil.
func (s server) fetchObject(ctx context.Context, link string, post []byte) (*node, error) {
	raw, err := s.get(ctx, link, post)
	if err != nil {
		return nil, err
	}
	return parseObject(raw)
}

// fetchDocument returns the newest NodeInfo document that the server offers.
func (s server) fetchDocument(ctx context.Context) (*node, error) {
	index, err := s.fetchObject(ctx, s.url(wellKnown).String(), nil)
	if err != nil {
		return nil, err
	}
	links, err := s.documentLinks(index)
	for _, link := range links {
		var doc *node
		doc, err = s.fetchObject(ctx, link, nil)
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

// documentLinks returns the documents worth asking for, newest first, or why there is none.
func (s server) documentLinks(index *node) ([]string, error) {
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
		link, err := s.checkLink(offered[at].exactString("href"))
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

// schemaOf returns the version of the schema that a link names, such as "2.1".
func schemaOf(link *node) string {
	_, schema, _ := strings.Cut(link.firstText(maxWord, "rel"), "://nodeinfo.diaspora.software/ns/schema/")
	return strings.TrimRight(schema, "#/")
}

// checkLink returns the URL to fetch for an advertised link. It keeps a peer from pointing us at a
// third party, or at another service on its own host. A server behind a badly configured proxy
// advertises its inner scheme and port, so those are replaced and not refused.
func (s server) checkLink(href string) (string, error) {
	link, err := s.url(wellKnown).Parse(href)
	isWebURL := err == nil && link.User == nil && (link.Scheme == "https" || link.Scheme == "http")
	if !isWebURL || href == "" || len(href) > maxLink {
		return "", fmt.Errorf("link %.80q is not a plain web address", href)
	}
	host := domain.Normal(link.Hostname())
	if host == "" || domain.Registrable(host) != domain.Registrable(s.host) {
		return "", fmt.Errorf("link %.80q leads to another site", href)
	}

	link.Scheme = "https"
	link.Host = bracketIPv6(host)
	link.Fragment = ""
	return link.String(), nil
}

// readDocument reads a document of any schema, since the fields used here are the same in all. The
// metadata has no fixed form, but a fork keeps the keys of the software that it came from.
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
