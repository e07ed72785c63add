package doubles

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

// Spec checks requests against an OpenAPI document.
type Spec struct {
	Doc *openapi3.T
	// Prefix is what the server's paths have before the document's.
	Prefix string
}

// Check returns what is wrong with r, and leaves its body to be read again. It is stricter than
// OpenAPI: a parameter or member that the document does not name is an error, because servers ignore
// those, and a misspelled one would silently do nothing.
func (s Spec) Check(r *http.Request) error {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return err
	}
	defer func() { r.Body = io.NopCloser(bytes.NewReader(body)) }()
	r.Body = io.NopCloser(bytes.NewReader(body))
	route, params := s.route(r)
	if route == nil {
		return fmt.Errorf("%s %s is not in the contract", r.Method, r.URL.Path)
	}

	err = openapi3filter.ValidateRequest(context.Background(), &openapi3filter.RequestValidationInput{
		Request: r, PathParams: params, Route: route,
		Options: &openapi3filter.Options{
			AuthenticationFunc:  openapi3filter.NoopAuthenticationFunc,
			SkipSettingDefaults: true,
		},
	})
	if err == nil {
		err = checkUnknownNames(route.Operation, r, body)
	}
	if err != nil {
		return fmt.Errorf("%s %s: %w", r.Method, r.URL.Path, err)
	}
	return nil
}

func (s Spec) route(r *http.Request) (best *routers.Route, params map[string]string) {
	segments := strings.Split(strings.TrimPrefix(r.URL.Path, s.Prefix), "/")
	for path, item := range s.Doc.Paths.Map() {
		found, ok := matchPath(strings.Split(path, "/"), segments)
		op := item.GetOperation(r.Method)
		if ok && op != nil && (best == nil || len(found) < len(params)) {
			best, params = &routers.Route{Spec: s.Doc, Path: path, PathItem: item, Method: r.Method, Operation: op}, found
		}
	}
	return best, params
}

func matchPath(pattern, segments []string) (map[string]string, bool) {
	if len(pattern) != len(segments) {
		return nil, false
	}
	params := map[string]string{}
	for i, p := range pattern {
		if name, ok := strings.CutPrefix(p, "{"); ok {
			params[strings.TrimSuffix(name, "}")] = segments[i]
		} else if p != segments[i] {
			return nil, false
		}
	}
	return params, true
}

// checkUnknownNames returns an error for a parameter or member that the operation does not name.
func checkUnknownNames(op *openapi3.Operation, r *http.Request, body []byte) error {
	inQuery := map[string]bool{}
	for _, p := range op.Parameters {
		inQuery[p.Value.Name] = true
		if p.Value.Schema != nil {
			for name := range p.Value.Schema.Value.Properties { // an exploded object
				inQuery[name] = true
			}
		}
	}

	for name := range r.URL.Query() {
		if !inQuery[name] {
			return fmt.Errorf("the contract has no parameter %q", name)
		}
	}

	var members map[string]json.RawMessage
	_ = json.Unmarshal(body, &members) // there may be no body, or no object
	if len(members) == 0 {
		return nil
	}
	if op.RequestBody == nil || op.RequestBody.Value.GetMediaType("application/json") == nil {
		return fmt.Errorf("the contract has no JSON body, but got %d members", len(members))
	}

	named := op.RequestBody.Value.GetMediaType("application/json").Schema.Value.Properties
	for name := range members {
		if named[name] == nil {
			return fmt.Errorf("the contract has no member %q", name)
		}
	}
	return nil
}
