package replica

import (
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// Address is a Redis, or the Sentinels that know one.
type Address struct {
	// Socket is the path of a Unix socket. Otherwise Hosts has the server, or with a Master, the Sentinels.
	Socket string
	Hosts  []string
	Master string
	TLS    bool
	DB     int

	Username, Password, SentinelPassword string
}

// String returns the address without its secrets.
func (a Address) String() string {
	if a.Master != "" {
		return a.Master + " at " + strings.Join(a.Hosts, ",")
	}
	return a.Socket + strings.Join(a.Hosts, ",")
}

var errBadAddress = errors.New(`must be such as "redis://127.0.0.1:6379/3", "rediss://:PASSWORD@host", "unix:/run/redis.sock?db=3" or ` +
	`"redis+sentinel://host1,host2,host3/MASTER/3"; write a password's special characters as %XX`)

// ParseAddress reads a URL.
func ParseAddress(text string) (a Address, err error) {
	text, hosts := cutHosts(text)
	u, err := url.Parse(text)
	if err != nil || u.Fragment != "" {
		return a, errBadAddress
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return a, errBadAddress
	}
	// take removes each option that it reads, so any that are left are unknown.
	take := func(key string) string {
		value := query.Get(key)
		query.Del(key)
		return value
	}
	a.Username, a.Password = u.User.Username(), take("password")
	if password, set := u.User.Password(); set {
		a.Password = password
	}
	db, port := strings.Trim(u.Path, "/"), "6379"
	a.TLS = strings.HasPrefix(u.Scheme, "rediss")
	switch u.Scheme {
	case "redis", "rediss":
	case "redis+sentinel", "rediss+sentinel":
		a.Master, db, _ = strings.Cut(db, "/")
		port, a.SentinelPassword = "26379", take("sentinel_password")
		if a.Master == "" {
			return a, errors.New(`needs the master's name, as in "redis+sentinel://host1,host2,host3/mymaster"`)
		}
	case "unix":
		a.Socket, db = u.Path+u.Opaque, ""
		if a.Socket == "" || hosts != "" {
			return a, errBadAddress
		}
	default:
		return a, errBadAddress
	}
	db += take("db")
	if db != "" {
		n, err := strconv.ParseUint(db, 10, 16)
		a.DB = int(n)
		if err != nil {
			return a, errors.New("the database must be a number, as in /3")
		}
	}
	if len(query) > 0 {
		return a, errors.New("takes no other options than db, password and sentinel_password")
	}
	if a.Socket == "" {
		a.Hosts, err = withPorts(hosts, port)
	}
	if err == nil && len(a.Hosts) > 1 && a.Master == "" {
		err = errors.New("names several hosts, which only Sentinel takes; Redis Cluster is not supported")
	}
	return a, err
}

// cutHosts takes the hosts out of a URL, as net/url reads only one.
func cutHosts(text string) (rest, hosts string) {
	scheme, after, ok := strings.Cut(text, "://")
	if !ok {
		return text, ""
	}
	end := strings.IndexAny(after+"/", "/?#")
	start := strings.LastIndexByte(after[:end], '@') + 1
	return scheme + "://" + after[:start] + "host" + after[end:], after[start:end]
}

// withPorts splits a list of hosts at its commas, and adds port to each host that has none.
func withPorts(list, port string) (hosts []string, err error) {
	for host := range strings.SplitSeq(list, ",") {
		name, given, err := net.SplitHostPort(host)
		if err != nil {
			name, given = strings.Trim(host, "[]"), port
		}
		_, err = strconv.ParseUint(given, 10, 16)
		if err != nil || name == "" || strings.ContainsAny(name, " []") {
			return nil, errBadAddress
		}
		hosts = append(hosts, net.JoinHostPort(name, given))
	}
	return hosts, nil
}
