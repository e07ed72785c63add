package mail

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"net/textproto"
	"strconv"
	"strings"
	"time"

	gomail "github.com/wneessen/go-mail"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
)

const (
	sessionTimeout = time.Minute
	// deferral is the pause after a 4xx, which may be greylisting.
	deferral = time.Minute
)

// security is the value of the key tls.
type security string

const (
	startTLS security = "starttls"
	implicit security = "implicit"
	noTLS    security = "none"
)

type relay struct {
	parties
	host               string
	port               int
	username, password string
	security           security
	// roots is nil for the system's.
	roots *x509.CertPool
}

func (r *relay) Keys(secret endpoint.Secret) tomldoc.Keys {
	keys := r.keys()
	keys["host"] = func(n *tomldoc.Node) {
		if ip, err := netip.ParseAddr(n.Text()); err == nil {
			r.host = ip.String()
		} else if r.host = domain.Normal(n.Value); n.Kind == tomldoc.String && (r.host == "" || strings.ContainsAny(n.Value, ":/")) {
			n.Errorf(`must be a name such as "smtp.example.org" or an IP address; the port has a key of its own`)
		}
	}
	keys["port"] = func(n *tomldoc.Node) { r.port = n.Int(1, 65535) }
	keys["username"] = func(n *tomldoc.Node) { r.username, _ = secret(n) }
	keys["password"] = func(n *tomldoc.Node) { r.password, _ = secret(n) }
	keys["tls"] = func(n *tomldoc.Node) {
		r.security = security(n.Choice(string(startTLS), string(implicit), string(noTLS)))
	}
	return keys
}

func (r *relay) Check(table *tomldoc.Node) {
	endpoint.Require(table, "host", "the mail server's name")
	r.check(table)
	if table.Get("username") != nil || table.Get("password") != nil {
		endpoint.Require(table, "username", "it goes with password")
		endpoint.Require(table, "password", "it goes with username")
	}
	if r.security == noTLS && r.password != "" && r.host != "localhost" && r.host != "127.0.0.1" && r.host != "::1" {
		table.Get("tls").Errorf(`"none" would send the password in the clear; use "starttls" or "implicit", or the host "localhost"`)
	}
	if r.port == 465 && table.Get("tls") == nil { // RFC 8314 §3.3
		r.security = implicit
	}
	r.port = cmp.Or(r.port, map[security]int{startTLS: 587, implicit: 465, noTLS: 25}[r.security])
}

func (r *relay) Open(env alert.Env) (all []alert.Destination, _ error) {
	for _, to := range r.to {
		all = append(all, alert.Destination{Name: "smtp " + to, Channel: smtpRecipient{r, env, to}})
	}
	return all, nil
}

func (r *relay) server() string { return net.JoinHostPort(r.host, strconv.Itoa(r.port)) }

type smtpRecipient struct {
	*relay
	env     alert.Env
	address string
}

// Send gives each try the same Message-ID, by which many mailboxes drop a repeat.
func (r smtpRecipient) Send(ctx context.Context, m alert.Message) (string, error) {
	l, msg := write(m, r.env.Domain), gomail.NewMsg(gomail.WithNoDefaultUserAgent())
	if err := errors.Join(msg.From(r.from.String()), msg.To(r.address)); err != nil {
		return "", endpoint.Mend(&api.Failure{Trouble: api.Refused, Request: "address the mail", Detail: err.Error()}, "check from and to")
	}
	msg.Subject(l.subject)
	msg.SetMessageIDWithValue(m.Key + "@" + r.env.Domain)
	msg.SetDateWithValue(r.env.Now())
	msg.SetGenHeader(automaticHeader, automatic)
	msg.SetBodyString(gomail.TypeTextPlain, l.text)
	msg.AddAlternativeString(gomail.TypeTextHTML, l.html)
	offered, err := r.deliver(ctx, msg)
	if err != nil && offered {
		return "", r.diagnose(err)
	}
	if err != nil {
		return "", alert.Repeatable{Err: r.diagnose(err)}
	}
	return m.Key, nil
}

// Verify logs in, and offers no mail.
func (r smtpRecipient) Verify(ctx context.Context) (string, error) {
	if _, err := r.deliver(ctx, nil); err != nil {
		return "", r.diagnose(err)
	}
	return "the mail server takes the connection and any login", nil
}

// deliver also reports whether it got as far as to offer the mail, which may be nil.
func (r smtpRecipient) deliver(ctx context.Context, msg *gomail.Msg) (offered bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, sessionTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.server())
	if err != nil {
		return false, err
	}
	// go-mail heeds no context once it has dialled, and leaves a failed session open.
	context.AfterFunc(ctx, func() { conn.Close() })
	client, err := gomail.NewClient(r.host, r.options(conn)...)
	if err != nil {
		return false, err
	}
	session, err := client.DialToSMTPClientWithContext(ctx)
	if err != nil {
		return false, cmp.Or(ctx.Err(), err)
	}
	if msg == nil {
		return false, session.Quit()
	}
	if err := client.SendWithSMTPClient(session, msg); !msg.IsDelivered() {
		return true, cmp.Or(ctx.Err(), err)
	}
	_ = session.Quit() // the server has the mail
	return true, nil
}

func (r smtpRecipient) options(conn net.Conn) []gomail.Option {
	secure := &tls.Config{ServerName: r.host, RootCAs: r.roots, MinVersion: tls.VersionTLS12}
	policy := gomail.NoTLS
	if r.security == startTLS {
		policy = gomail.TLSMandatory
	}
	if r.security == implicit {
		conn = tls.Client(conn, secure)
	}
	options := []gomail.Option{
		gomail.WithDialContextFunc(func(context.Context, string, string) (net.Conn, error) { return conn, nil }),
		gomail.WithTLSPolicy(policy), gomail.WithTLSConfig(secure), gomail.WithHELO(r.env.Domain),
		gomail.WithTimeout(sessionTimeout), gomail.WithoutNoop(), gomail.WithoutRset(),
	}
	if r.password != "" { // these two also refuse to go in the clear, but to loopback
		options = append(options, gomail.WithOpportunisticSMTPAuth(gomail.SMTPAuthPlain, gomail.SMTPAuthLogin),
			gomail.WithUsername(r.username), gomail.WithPassword(r.password))
	}
	return options
}

// diagnose sorts a failure by its reply code (RFC 5321 §4.2.1, RFC 4954 §6).
func (r smtpRecipient) diagnose(err error) error {
	f := &api.Failure{Trouble: api.Down, Request: "SMTP " + r.server(), Detail: api.Redact(err.Error(), r.password)}
	code, step := 0, gomail.ErrAmbiguous
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		code = reply.Code
	}
	if sending, ok := errors.AsType[*gomail.SendError](err); ok {
		code, step = sending.ErrorCode(), sending.Reason
	}
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	remedy := `check host, port and tls: port 587 goes with "starttls", and 465 with "implicit"`
	switch {
	case code/100 == 4:
		f.Trouble, f.RetryAfter, remedy = api.Throttled, deferral, "the mail server has put it off; if this lasts, see that server's log"
	case code == 530, code == 534, code == 535, code == 538:
		f.Trouble, remedy = api.Unauthorized, "check username, password and tls; some providers want an app password"
	case code/100 == 5 && step == gomail.ErrSMTPMailFrom:
		f.Trouble, remedy = api.Refused, "set from to an address that this account may send as"
	case code/100 == 5 && step == gomail.ErrSMTPRcptTo:
		f.Trouble, remedy = api.Refused, "check the address in to, and that the server relays for this account"
	case code/100 == 5:
		f.Trouble, remedy = api.Refused, "see the mail server's log; if it takes quoted spam for spam, lower quote"
	case distrusted:
		remedy = "set host to the name in the server's certificate, and add a private authority to the system's store"
	case strings.Contains(f.Detail, "support SMTP AUTH"), errors.Is(err, gomail.ErrNoSupportedAuthDiscovered):
		f.Trouble, remedy = api.Unauthorized, "the server takes no password here; check port and tls, or leave username and password out"
	}
	return endpoint.Mend(f, remedy)
}
