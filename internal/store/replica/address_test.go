package replica

import (
	"reflect"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Address{
		"redis://127.0.0.1:6380/3":     {Hosts: []string{"127.0.0.1:6380"}, DB: 3},
		"rediss://gate:p%40ss@db":      {Hosts: []string{"db:6379"}, TLS: true, Username: "gate", Password: "p@ss"},
		"redis://:a@b@[::1]/?db=2":     {Hosts: []string{"[::1]:6379"}, Password: "a@b", DB: 2},
		"unix:/run/redis.sock?db=1":    {Socket: "/run/redis.sock", DB: 1},
		"unix://:pass@/run/redis.sock": {Socket: "/run/redis.sock", Password: "pass"},
		"unix:redis.sock?password=x":   {Socket: "redis.sock", Password: "x"},
		"redis+sentinel://:x@a,b:26380/main/4?sentinel_password=y": {
			Hosts: []string{"a:26379", "b:26380"}, Master: "main", DB: 4, Password: "x", SentinelPassword: "y",
		},
	} {
		if got, err := ParseAddress(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %#v, %v", text, got, err)
		}
	}
}

func TestMistakesQuoteNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:6379": "must be such as", "http://:SECRET@a": "must be such as", "redis://:SECRET#x@a": "special characters",
		"redis://:SECRET/x@a": "must be a number", "redis://:SECRET@": "must be such as", "redis://a:SECRET": "must be such as",
		"redis://a,b": "Cluster is not supported", "redis+sentinel://:SECRET@a": "master's name",
		"redis://a?SECRET=1": "no other options", "unix:": "must be such as",
	} {
		_, err := ParseAddress(text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"redis://u:p@a:1/2", "unix:///a?db=1", "rediss+sentinel://a,[::1]:2/m/1?sentinel_password=x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if err == nil && ((a.Socket == "") == (len(a.Hosts) == 0) || a.DB < 0 || strings.Contains(strings.Join(a.Hosts, ""), "@")) {
			t.Errorf("%#v", a)
		}
	})
}
