package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

func findNginx() (string, error) {
	for _, name := range []string{"nginx", "/usr/sbin/nginx"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("the floor needs nginx, which is not installed")
}

func (h *harness) startNginx() (*process, error) {
	binary, err := findNginx()
	if err != nil {
		return nil, err
	}
	p, err := h.newProcess()
	if err != nil {
		return nil, err
	}
	p.addr, err = freeAddress()
	if err != nil {
		return nil, err
	}
	err = p.write("nginx.conf", fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off; keepalive_requests 100000000; keepalive_timeout 1h;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream server { server %s; keepalive 64; keepalive_requests 100000000; }
  server {
    listen %s;
    location / { proxy_pass http://server; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Host $host; }
  }
}`, h.upstream.Addr(), p.addr))
	if err != nil {
		return nil, err
	}
	if err := h.start(p, nil, binary, "-e", "stderr", "-p", p.dir, "-c", "nginx.conf"); err != nil {
		return nil, err
	}
	// nginx writes its pid file once it is listening.
	return p, p.await(h.ctx, "listen", func() bool {
		_, err := os.Stat(filepath.Join(p.dir, "nginx.pid"))
		return err == nil
	})
}
