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
	// name is that of the page's template.
	name   string
	status int

	Title string
	// Tab is the path of the page's entry in the menu.
	Tab string
	// Back is where its forms return to, if not to the page itself.
	Back string
	Data any

	// The rest is filled in by show.
	Domain, Moderator, CSRF, Style string
	Observe                        bool
	Held                           int
	Notice                         *notice
	Body                           template.HTML
}

func (c *Console) show(ctx context.Context, v *visit, p view) error {
	pages, err := c.pages()
	if err != nil {
		return err
	}
	cfg := c.src.Config()
	p.Domain, p.Back, p.Style = cfg.Server.Domain, cmp.Or(p.Back, v.back()), c.style()
	if v.session.Name != "" {
		p.Moderator, p.CSRF, p.Observe = v.session.Name, v.session.CSRF(), cfg.Server.Observe
		queue, _ := held.Count(ctx, c.src.Store) // a page that says that the store fails must still show
		p.Held, p.Notice = queue.Items, cmp.Or(p.Notice, c.takeNotice(ctx, v))
	}
	var body, whole bytes.Buffer
	if err := pages.ExecuteTemplate(&body, p.name, p); err != nil {
		return err
	}
	p.Body = template.HTML(body.String()) // which html/template has just escaped
	if err := pages.ExecuteTemplate(&whole, "layout", p); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(cmp.Or(p.status, http.StatusOK))
	_, _ = whole.WriteTo(v.w) // the browser has left
	return nil
}

// back returns the page that the visitor is on, or was on before a POST.
func (v *visit) back() string {
	if v.r.Method == http.MethodPost {
		return localPath(v.field("back"))
	}
	return localPath(v.r.URL.RequestURI())
}

// localPath returns path unless a browser could take it for another site.
func localPath(path string) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }
	if !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//") || strings.ContainsFunc(path, odd) {
		return "/"
	}
	return path
}

// styleLink changes with the style sheet, so that browsers can keep that.
func styleLink() string {
	content, _ := files.ReadFile("assets/console.css") // it is embedded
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
