package console

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"html/template"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/moderation/held"
)

// view is a page inside the layout.
type view struct {
	// name is the name of the page's template.
	name   string
	status int

	Title string
	// Tab is the path of the page's entry in the menu.
	Tab string
	// Back is where the page's forms return to, if not to the page itself.
	Back string
	Data any

	// The other fields are filled in by render.
	Domain, Moderator, CSRF, Style string
	Observe                        bool
	Held                           int
	Notice                         *notice
	Body                           template.HTML
}

// render writes a page. It renders into a buffer first, so that it writes nothing on an error.
func (c *Console) render(ctx context.Context, req *request, p view) error {
	pages, err := c.pages()
	if err != nil {
		return err
	}

	cfg := c.deps.Config()
	p.Domain = cfg.Server.Domain
	p.Back = cmp.Or(p.Back, req.returnPath())
	p.Style = c.styleURL()
	if req.session.Name != "" {
		p.Moderator = req.session.Name
		p.CSRF = req.session.CSRF()
		p.Observe = cfg.Server.Observe
		queue, _ := held.Count(ctx, c.deps.Store) // the error page for a failing store must still render
		p.Held = queue.Items
		p.Notice = cmp.Or(p.Notice, c.takeNotice(ctx, req))
	}

	var body, whole bytes.Buffer
	if err := pages.ExecuteTemplate(&body, p.name, p); err != nil {
		return err
	}

	p.Body = template.HTML(body.String()) // safe, because html/template has just escaped it
	if err := pages.ExecuteTemplate(&whole, "layout", p); err != nil {
		return err
	}

	req.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	req.w.WriteHeader(cmp.Or(p.status, http.StatusOK))
	_, _ = whole.WriteTo(req.w) // an error means that the browser has gone
	return nil
}

// returnPath returns the page that the visitor is on, or was on before a POST.
func (req *request) returnPath() string {
	if req.r.Method == http.MethodPost {
		return localPath(req.field("back"))
	}
	return localPath(req.r.URL.RequestURI())
}

// localPath returns path, or "/" if a browser could read path as a link to another site.
func localPath(path string) string {
	isUnsafe := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }
	if !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//") || strings.ContainsFunc(path, isUnsafe) {
		return "/"
	}
	return path
}

// styleSheetURL returns a URL that changes whenever the style sheet does, so that browsers can cache it.
func styleSheetURL() string {
	content, _ := files.ReadFile("assets/console.css") // an embedded file cannot fail
	return fmt.Sprintf("/assets/console.css?%08x", crc32.ChecksumIEEE(content))
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	content, err := files.ReadFile("assets/" + r.PathValue("name"))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Cache-Control", "max-age=604800")
	http.ServeContent(w, r, r.PathValue("name"), time.Time{}, bytes.NewReader(content))
}
