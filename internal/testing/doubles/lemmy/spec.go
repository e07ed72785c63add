package lemmy

import (
	"path/filepath"
	"slices"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"

	"fedigate/internal/testing/doubles"
)

// contracts caches a dialect's OpenAPI documents by folder, because they are slow to load.
type contracts struct {
	dialect dialect
	mu      sync.Mutex
	loaded  map[string]*doubles.Spec
}

// load returns nil where there is no published contract.
func (c *contracts) load(folder string) (*doubles.Spec, error) {
	file := map[dialect]string{v018: "lemmy-0.18.3-openapi.yaml", v019: "lemmy-0.19.11-openapi.yaml"}[c.dialect]
	c.mu.Lock()
	defer c.mu.Unlock()
	if folder == "" || file == "" || c.loaded[folder] != nil {
		return c.loaded[folder], nil
	}

	doc, err := openapi3.NewLoader().LoadFromFile(filepath.Join(folder, file))
	if err != nil {
		return nil, err
	}

	// The token is optional from 0.18.3 on: ResolveObject in crates/api_common/src/site.rs.
	resolve := doc.Components.Schemas["ResolveObject"].Value
	resolve.Required = slices.DeleteFunc(resolve.Required, func(name string) bool { return name == "auth" })
	// The document gives this GET a body. It takes a query: registration_applications/get.rs.
	if path := doc.Paths.Value("/admin/registration_application"); path != nil {
		path.Get.RequestBody = nil
		path.Get.AddParameter(
			openapi3.NewQueryParameter("person_id").WithSchema(openapi3.NewIntegerSchema()).WithRequired(true),
		)
	}
	if c.loaded == nil {
		c.loaded = map[string]*doubles.Spec{}
	}

	c.loaded[folder] = &doubles.Spec{Doc: doc, Prefix: "/api/v3"}
	return c.loaded[folder], nil
}
