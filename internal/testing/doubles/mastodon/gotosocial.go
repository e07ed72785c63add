package mastodon

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"

	"github.com/getkin/kin-openapi/openapi2"
	"github.com/getkin/kin-openapi/openapi2conv"
	"go.yaml.in/yaml/v4"

	"fedigate/internal/testing/doubles"
)

func (s *server) routeGoToSocial() {
	s.routeAdmin()
	s.route("POST /api/v1/admin/accounts/{id}/action", s.withAccount(func(r *request, a *doubles.Account) answer {
		if r.body.Type != "suspend" {
			return fail(http.StatusBadRequest,
				"Bad Request: admin action type "+r.body.Type+" is not supported for this endpoint")
		}
		s.erase(a)
		return ok(object{"message": "OK"})
	}))
	s.route("GET /api/v1/admin/domain_blocks", func(*request) answer {
		all := []object{}
		for _, b := range s.Blocks {
			all = append(all, s.block(b))
		}
		return ok(all)
	})

	s.route("POST /api/v1/admin/domain_blocks", func(r *request) answer {
		if r.body.Domain == "" {
			return fail(http.StatusBadRequest, "Bad Request: no domain provided")
		}
		b := doubles.Find(s.Blocks, func(b *doubles.Block) bool { return b.Domain == r.body.Domain })
		if b == nil {
			b = s.addBlock(doubles.Block{Domain: r.body.Domain, Text: r.body.PrivateComment})
		}
		s.deleteDomainData(b) // on a repeat too
		return ok(s.block(b))
	})
}

// converted caches the conversion of each folder's contract, which is slow.
var converted sync.Map

func goToSocialSpec(folder string) (*doubles.Spec, error) {
	once, _ := converted.LoadOrStore(folder, sync.OnceValues(func() (*doubles.Spec, error) {
		spec, err := convert(filepath.Join(folder, "gotosocial-swagger.yaml"))
		if err != nil {
			return nil, fmt.Errorf("load GoToSocial's contract: %w", err)
		}
		return spec, nil
	}))
	return once.(func() (*doubles.Spec, error))()
}

func convert(path string) (*doubles.Spec, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}

	var tree object
	if err := yaml.Unmarshal(raw, &tree); err != nil {
		return nil, err
	}

	raw, err = json.Marshal(tree)
	if err != nil {
		return nil, err
	}

	var swagger openapi2.T
	if err := json.Unmarshal(raw, &swagger); err != nil {
		return nil, err
	}

	// The contract names only forms for these, but they bind JSON too: see ShouldBind in
	// internal/api/client/admin, and the tags of AdminActionRequest and DomainPermissionRequest.
	jsonRoutes := []string{
		"/api/v1/admin/accounts/{id}/action", "/api/v1/admin/accounts/{id}/reject", "/api/v1/admin/domain_blocks",
		"/api/v1/admin/domain_allows",
	}

	for _, route := range jsonRoutes {
		if item := swagger.Paths[route]; item != nil && item.Post != nil {
			item.Post.Consumes = append(item.Post.Consumes, "application/json")
		}
	}

	doc, err := openapi2conv.ToV3(&swagger)
	return &doubles.Spec{Doc: doc}, err
}
