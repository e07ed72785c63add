package mail

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"mime"
	"mime/multipart"
	"net"
	"net/http/httptest"
	"net/mail"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/web/api"
)

// mailServer is a submission server: it takes mail only after a login.
type mailServer struct {
	port   int
	roots  *x509.CertPool
	logins atomic.Int32
	got    chan []byte
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func serveSMTP(t *testing.T, mode security) *mailServer {
	lender := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	lender.Close()
	l := listen(t)
	s := &mailServer{port: l.Addr().(*net.TCPAddr).Port, roots: x509.NewCertPool(), got: make(chan []byte, 2)}
	s.roots.AddCert(lender.Certificate())
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &session{mailServer: s}, nil }))
	server.ErrorLog, server.AllowInsecureAuth = log.New(io.Discard, "", 0), mode == noTLS
	if secure := (&tls.Config{Certificates: lender.TLS.Certificates}); mode == implicitTLS {
		l = tls.NewListener(l, secure)
	} else if mode == startTLS {
		server.TLSConfig = secure
	}
	go func() { _ = server.Serve(l) }() // until the listener is closed
	return s
}

type session struct {
	*mailServer
	known bool
	to    string
}

func (*session) Reset()                   {}
func (*session) Logout() error            { return nil }
func (*session) AuthMechanisms() []string { return []string{sasl.Plain} }

func (s *session) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		s.logins.Add(1)
		s.known = user == "gate" && password == "s3cret"
		if !s.known {
			return &smtp.SMTPError{Code: 535, Message: "wrong password " + password}
		}
		return nil
	}), nil
}

func (s *session) Mail(string, *smtp.MailOptions) error {
	if !s.known {
		return &smtp.SMTPError{Code: 530, Message: "authentication required"}
	}
	return nil
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.to = to
	switch to {
	case "grey@home.test":
		return &smtp.SMTPError{Code: 451, Message: "greylisted"}
	case "gone@home.test":
		return &smtp.SMTPError{Code: 550, Message: "no such user"}
	}
	return nil
}

func (s *session) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if s.to == "picky@home.test" {
		return &smtp.SMTPError{Code: 554, Message: "looks like spam"}
	}
	s.got <- raw
	return err
}

const login = "username = 'gate'\npassword = 's3cret'"

func (s *mailServer) open(t *testing.T, mode security, to, more string) alert.Destination {
	keys := fmt.Sprintf(
		"host = '127.0.0.1'\nport = %d\ntls = %q\nfrom = 'Gäte <gate@home.test>'\nto = '%s@home.test'\n%s", s.port,
		mode, to, more,
	)
	d := channeltest.Open(t, channeltest.Env(t), Kinds(), "smtp", keys)[0]
	d.Channel.(smtpRecipient).roots = s.roots
	return d
}

func TestSMTPDelivers(t *testing.T) {
	for _, mode := range []security{startTLS, implicitTLS, noTLS} {
		t.Run(string(mode), func(t *testing.T) {
			s, m := serveSMTP(t, mode), channeltest.Message(channeltest.Hostile)
			m.Title = "é\r\nBcc: x"
			channeltest.Send(t, s.open(t, mode, "mods", login), m)
			msg, err := mail.ReadMessage(bytes.NewReader(<-s.got))
			if err != nil {
				t.Fatal(err)
			}
			for name, want := range map[string]string{
				"Subject": `[home.test] é\r\nBcc: x`, "Bcc": "", "Message-ID": "<key-1@home.test>", "To": "<mods@home.test>",
				"From": "Gäte <gate@home.test>", "Auto-Submitted": "auto-generated", "Date": "Sun, 01 Mar 2026 12:00:00 +0000",
			} {
				if got, _ := new(mime.WordDecoder).DecodeHeader(msg.Header.Get(name)); got != want {
					t.Errorf("%s is %q, want %q", name, got, want)
				}
			}
			_, params, _ := mime.ParseMediaType(msg.Header.Get("Content-Type"))
			parts := multipart.NewReader(msg.Body, params["boundary"])
			next := func(kind string) string {
				part, err := parts.NextPart()
				if err != nil || !strings.HasPrefix(part.Header.Get("Content-Type"), kind) {
					t.Fatalf("no %s: %v", kind, err)
				}
				body, _ := io.ReadAll(part)
				return string(body)
			}
			checkBodies(t, next("text/plain"), next("text/html"))
		})
	}
}

func TestSMTPReplies(t *testing.T) {
	s := serveSMTP(t, startTLS)
	for name, c := range map[string]struct {
		to, keys string
		trouble  api.FailureKind
		says     string
	}{
		"a 4xx waits":      {"grey", login, api.Throttled, "greylisted"},
		"a bad recipient":  {"gone", login, api.Refused, "check the address in to"},
		"refused content":  {"picky", login, api.Refused, "lower quote"},
		"a wrong password": {"mods", "username = 'gate'\npassword = 'old-s3cret'", api.Unauthorized, "wrong password [secret]"},
		"no login":         {"mods", "", api.Unauthorized, "check username, password"},
	} {
		t.Run(name, func(t *testing.T) {
			channeltest.Fails(t, s.open(t, startTLS, c.to, c.keys), channeltest.Message(""), c.trouble, c.says)
		})
	}
}

func TestThePasswordGoesOnlyToAProvenServer(t *testing.T) {
	for name, c := range map[string]struct {
		server, client security
		says           string
	}{
		"no STARTTLS on offer":       {noTLS, startTLS, "does not support STARTTLS"},
		"no TLS at all":              {noTLS, implicitTLS, "check host, port and tls"},
		"a strange certificate":      {startTLS, startTLS, "the name in the server's certificate"},
		"the same with implicit TLS": {implicitTLS, implicitTLS, "the name in the server's certificate"},
	} {
		t.Run(name, func(t *testing.T) {
			s := serveSMTP(t, c.server)
			s.roots = x509.NewCertPool()
			channeltest.Fails(t, s.open(t, c.client, "mods", login), channeltest.Message(""), api.Down, c.says)
			if s.logins.Load() > 0 {
				t.Error("the password was sent")
			}
		})
	}
}

func TestCancellingEndsASilentSession(t *testing.T) {
	l := listen(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		if conn, err := l.Accept(); err == nil {
			defer conn.Close()
			cancel()
			_, _ = io.Copy(io.Discard, conn) // until the client hangs up
		}
	}()
	s := &mailServer{port: l.Addr().(*net.TCPAddr).Port}
	_, err := s.open(t, noTLS, "mods", "").Send(ctx, channeltest.Message(""))
	if f := api.AsFailure(err); f == nil || f.Kind != api.Down || !strings.Contains(f.Detail, "canceled") {
		t.Errorf("got %v", err)
	}
}

func TestPortAndTLSImplyEachOther(t *testing.T) {
	for keys, want := range map[string]string{
		"": "587 starttls", "port = 465": "465 implicit", "tls = 'implicit'": "465 implicit",
		"tls = 'none'": "25 none",
	} {
		setup, err := channeltest.Read(Kinds(), "smtp", "host = 'localhost'\nfrom = 'a@a.test'\nto = 'a@a.test'\n"+keys)
		if r := setup.(*smtpSetup); err != nil || fmt.Sprint(r.port, " ", r.security) != want {
			t.Errorf("%s: got %+v, %v", keys, r, err)
		}
	}
}

func TestBadSMTPSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "smtp", map[string]string{
		"":                    "host is missing",
		"host = 'a.test:587'": "the port has a key of its own",
		"password = 's3cret'": "username is missing",
		"tls = 'ssl'":         `unknown value "ssl"`,
		"host = 'a.test'\ntls = 'none'\n" + login: "would send the password in the clear",
	})
}
