package setup

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"text/template"
)

//go:embed templates
var templates embed.FS

// nginxFile is written beside the configuration.
const nginxFile = "nginx-fedigate.conf"

// view is what the templates see.
type view struct {
	Site
	// System is set for the configuration of the packaged service or of the image.
	System  bool
	DataDir string
	// Run begins each command that the admin is told to run, and Flag ends it.
	Run, Flag string
	// Gate and Server are the two addresses as nginx reaches them. Server is empty
	// if it cannot be the gate's backup.
	Gate, Server string
	// Inside is set if nginx is a container beside the gate's.
	Inside            bool
	Config, NginxFile string
}

func (s Site) view(path string) view {
	v := view{Site: s, DataDir: "data", Run: "fedigate", Config: path, NginxFile: filepath.Join(filepath.Dir(path), nginxFile)}
	if abs, _ := filepath.Abs(path); abs == filepath.Join(SystemDir, "config.toml") {
		v.System, v.DataDir, v.Run = true, systemData, "sudo fedigate"
	} else if path != "config.toml" {
		v.Flag = " -c '" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	v.Gate, v.Server = s.Listen, strings.TrimPrefix(s.Upstream, "http://")
	if s.Container {
		v.Run, v.Inside = "docker compose exec fedigate fedigate", s.Software.Name == "lemmy"
		// Elsewhere nginx is on the host, where the stock Compose files publish the same port.
		_, port, err := net.SplitHostPort(v.Server)
		if err == nil && !v.Inside {
			v.Server = "127.0.0.1:" + port
		}
	}
	host, port, err := net.SplitHostPort(s.Listen)
	if err == nil && v.Inside {
		v.Gate = "fedigate:" + port
	} else if err == nil && net.ParseIP(host).IsUnspecified() {
		v.Gate = "127.0.0.1:" + port
	}
	if strings.HasPrefix(s.Upstream, "https:") { // one upstream block has one scheme
		v.Server = ""
	}
	return v
}

// Block names the upstream block in nginx.
func (v view) Block() string {
	if v.Inside {
		return "lemmy"
	}
	return cmp.Or(v.Software.Upstream, "fedigate")
}

// Reload is the command that makes the gate read its configuration again.
func (v view) Reload() string {
	switch {
	case v.Container:
		return "docker compose kill -s HUP fedigate"
	case v.System:
		return "sudo systemctl reload fedigate"
	}
	return "send the gate SIGHUP"
}

func (v view) render(name string) ([]byte, error) {
	all, err := template.ParseFS(templates, "templates/*")
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = all.ExecuteTemplate(&text, name, v)
	return text.Bytes(), err
}

// Vacant returns an error unless Write could put a configuration at path.
func Vacant(path string) error {
	_, err := os.Lstat(path)
	if err == nil {
		return fmt.Errorf("%s exists, and init overwrites nothing: move it away, or name another file with -c", path)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return withSudo(err)
	}
	return nil
}

func withSudo(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run this with sudo (in a container, --user root), or name another file with -c", err)
	}
	return err
}

// Write creates the configuration at path, and nginxFile unless that exists. It
// returns what the admin has to do next.
func (s Site) Write(path string) (steps string, err error) {
	if strings.TrimPrefix(s.Upstream, "http://") == s.Listen {
		return "", fmt.Errorf("%s is where the gate would listen: name your server's address, or another one for the gate with --listen", s.Listen)
	}
	v := s.view(path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", withSudo(err)
	}
	if err := v.create(path, "config.toml"); err != nil {
		return "", withSudo(err)
	}
	if err := v.create(v.NginxFile, "nginx.conf"); errors.Is(err, fs.ErrExist) {
		v.NginxFile = ""
	} else if err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	text, err := v.render("steps.txt")
	return string(text), err
}

func (v view) create(path, name string) error {
	text, err := v.render(name)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	if v.System { // the service has to read it, whatever root's umask
		err = file.Chmod(0o644)
	}
	_, writeErr := file.Write(text)
	if err = errors.Join(err, writeErr, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
