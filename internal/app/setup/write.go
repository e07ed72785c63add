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

// nginxFile is the name of the nginx snippet, which is written beside the configuration.
const nginxFile = "nginx-fedigate.conf"

// view is the data that the templates render.
type view struct {
	Site
	// System is true for the configuration of the packaged service or of the container image.
	System  bool
	DataDir string
	// Command begins each command that the admin is told to run, and ConfigFlag ends it.
	Command, ConfigFlag string
	// Gate and Server are the addresses at which nginx reaches the gate and the upstream.
	// Server is empty if nginx cannot use the upstream as the gate's backup.
	Gate, Server string
	// NginxInContainer is true if nginx runs in a container beside the gate's, as in Lemmy's Compose file.
	NginxInContainer bool
	// Config and NginxFile are the paths of the written files.
	Config, NginxFile string
}

// newView returns the templates' data for a configuration at path.
func (s Site) newView(path string) view {
	v := view{
		Site:             s,
		DataDir:          "data",
		Command:          "fedigate",
		NginxInContainer: s.Container && s.Software.Name == "lemmy",
		Config:           path,
		NginxFile:        filepath.Join(filepath.Dir(path), nginxFile),
	}
	v.Gate = v.gateAddress()
	v.Server = v.backupAddress()

	absolute, _ := filepath.Abs(path)
	if absolute == filepath.Join(SystemDir, "config.toml") {
		v.System = true
		v.DataDir = systemDataDir
		v.Command = "sudo fedigate"
	} else if path != "config.toml" {
		v.ConfigFlag = " -c '" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}

	if s.Container {
		v.Command = "docker compose exec fedigate fedigate"
	}
	return v
}

// gateAddress returns the address at which nginx reaches the gate.
func (v view) gateAddress() string {
	host, port, err := net.SplitHostPort(v.Listen)
	if err == nil && v.NginxInContainer {
		return "fedigate:" + port
	}
	if err == nil && net.ParseIP(host).IsUnspecified() {
		return "127.0.0.1:" + port
	}
	return v.Listen
}

// backupAddress returns the address at which nginx reaches the upstream while the gate is down.
// It returns "" for an HTTPS upstream, because all servers of an upstream block share one scheme.
func (v view) backupAddress() string {
	if strings.HasPrefix(v.Upstream, "https:") {
		return ""
	}
	address := strings.TrimPrefix(v.Upstream, "http://")
	_, port, err := net.SplitHostPort(address)
	if err == nil && v.Container && !v.NginxInContainer {
		// nginx runs on the host, where the stock Compose files publish the container's port.
		return "127.0.0.1:" + port
	}
	return address
}

// Block returns the name of the upstream block in nginx's configuration.
func (v view) Block() string {
	if v.NginxInContainer {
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

// CheckAbsent returns an error if a file exists at path, or if path cannot be examined.
func CheckAbsent(path string) error {
	_, err := os.Lstat(path)
	if err == nil {
		return fmt.Errorf("%s exists, and init overwrites nothing: move it away, or name another file with -c", path)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return withSudoHint(err)
	}
	return nil
}

// withSudoHint adds advice to an error about permissions.
func withSudoHint(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run this with sudo (in a container, --user root), or name another file with -c", err)
	}
	return err
}

// Write creates the configuration at path, and the nginx snippet beside it unless that
// file exists. It returns the next steps for the admin.
func (s Site) Write(path string) (steps string, err error) {
	if strings.TrimPrefix(s.Upstream, "http://") == s.Listen {
		return "", fmt.Errorf("%s is where the gate would listen: "+
			"name your server's address, or another one for the gate with --listen", s.Listen)
	}
	v := s.newView(path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", withSudoHint(err)
	}
	if err := v.create(path, "config.toml"); err != nil {
		return "", withSudoHint(err)
	}

	err = v.create(v.NginxFile, "nginx.conf")
	if errors.Is(err, fs.ErrExist) {
		v.NginxFile = ""
	} else if err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	text, err := v.render("steps.txt")
	return string(text), err
}

// StarterRules returns the rules on behaviour that Write puts in the configuration, with their tests.
func (s Site) StarterRules() ([]byte, error) { return view{Site: s}.render("rules.toml") }

// create renders the named template to a new file. It leaves no partly written file behind.
func (v view) create(path, name string) error {
	text, err := v.render(name)
	if err != nil {
		return err
	}

	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	if v.System { // the service must be able to read the file, whatever root's umask is
		err = file.Chmod(0o644)
	}

	_, writeErr := file.Write(text)
	if err = errors.Join(err, writeErr, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
