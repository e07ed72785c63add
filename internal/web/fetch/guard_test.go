package fetch

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"
)

func TestAddressClasses(t *testing.T) {
	for name, tt := range map[string]struct {
		addresses string
		public    bool
	}{
		"unspecified":           {"0.0.0.0 0.1.2.3 ::", false},
		"loopback":              {"127.0.0.1 127.255.255.255 ::1", false},
		"private":               {"10.0.0.1 172.16.0.0 172.31.255.255 192.168.1.1 fc00::1 fd00::1 fec0::1", false},
		"link-local":            {"169.254.1.1 fe80::1 fe80::1%eth0", false},
		"carrier-grade NAT":     {"100.64.0.0 100.127.255.255", false},
		"documentation":         {"192.0.2.1 198.51.100.1 203.0.113.1 2001:db8::1 2001:db8::1%eth0 3fff::1", false},
		"protocols":             {"192.0.0.1 192.88.99.1 198.19.0.1 192.31.196.1 192.52.193.1 192.175.48.1 100::1 5f00::1", false},
		"multicast and beyond":  {"224.0.0.1 240.0.0.1 255.255.255.255 ff02::1", false},
		"private inside IPv6":   {"::ffff:10.0.0.1 ::10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1", false},
		"6to4 and Teredo":       {"2002:a00:1:: 2001::1", false},
		"next to special range": {"9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.32.0.0 223.255.255.255 2001:200::1", true},
		"public inside IPv6":    {"::ffff:11.0.0.0 64:ff9b::11.0.0.0", true},
	} {
		for address := range strings.FieldsSeq(tt.addresses) {
			if isPublic(netip.MustParseAddr(address)) != tt.public {
				t.Errorf("%s: %s is not public=%v", name, address, tt.public)
			}
		}
	}
}

func TestOwnListenerIsRefusedUnlessRouted(t *testing.T) {
	inner := listen(t, func(http.ResponseWriter, *http.Request) { t.Error("the private server was reached") })
	outer := listen(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, inner.URL, http.StatusFound) })
	t.Setenv("HTTP_PROXY", inner.URL)
	c := New(Options{Routes: []Route{route(t, "a.test", outer.URL)}})
	defer c.Close()
	if c.network.public.Proxy != nil {
		t.Error("a proxy is in use, though none is configured")
	}
	for name, link := range map[string]string{
		"by address":       inner.URL,
		"by mapped form":   strings.Replace(inner.URL, "127.0.0.1", "[::ffff:127.0.0.1]", 1),
		"after a redirect": "https://a.test/",
		"a route's target": outer.URL,
	} {
		_, err := c.Do(t.Context(), Request{URL: link, Want: Any})
		if !errors.Is(err, errPrivate) || outcomeOf(err) != Private {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestProxyIsAskedOnlyForWhatMayBePublic(t *testing.T) {
	proxy, _ := url.Parse(listen(t, func(w http.ResponseWriter, r *http.Request) { answer("a/b", r.RequestURI)(w, r) }).URL)
	c := New(Options{Proxy: proxy})
	defer c.Close()
	c.network.resolve = func(_ context.Context, _, host string) ([]netip.Addr, error) {
		switch host {
		case "mixed.test":
			return []netip.Addr{netip.MustParseAddr("11.0.0.0"), netip.MustParseAddr("10.0.0.1")}, nil
		case "a.onion":
			t.Error("an onion name was looked up")
		}
		return nil, errors.New("no DNS")
	}
	for _, host := range []string{"10.0.0.1", "::1", "localhost", "a.localhost", "db", "a.internal", "127.1", "0x7f.0x1", "mixed.test"} {
		if err := c.network.checkProxied(t.Context(), host); !errors.Is(err, errPrivate) {
			t.Errorf("%s: %v", host, err)
		}
	}
	_, err := c.Do(t.Context(), Request{URL: proxy.String(), Want: Any})
	wantError(t, err, "127.0.0.1: private or reserved address")
	for _, link := range []string{"http://a.test/x", "http://a.onion/x"} {
		if res, err := c.Do(t.Context(), Request{URL: link, Want: Any}); err != nil || string(res.Body) != link {
			t.Errorf("%s: proxy saw %q, %v", link, res.Body, err)
		}
	}
}
