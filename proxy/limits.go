package proxy

import "time"

const (
	defaultMaxBody         = 1 << 20 // Mastodon's own limit
	defaultUpstreamTimeout = 30 * time.Second

	maxHead         = 80 << 10 // of a request or an answer; also of an answer's trailers
	maxInterim      = 16       // 1xx answers to one request
	maxIdleUpstream = 128
	maxReadAhead    = 4 << 10 // pipelined bytes set aside while watching for a client to leave

	// pooledBodySize is the size of the pooled buffers. Nearly every delivery fits
	// in one, and so needs nothing from the shared memory budget.
	pooledBodySize = 32 << 10

	// uploadWaitPerByte is the waiting time that one byte of an upload earns, so an
	// upload has to average 500 bytes a second.
	uploadWaitPerByte = 2 * time.Millisecond

	dialTimeout  = 5 * time.Second
	warnInterval = 10 * time.Second // between repeats of one warning
)

// limits holds the bounds that tests need to tighten.
type limits struct {
	conns      int64 // client connections, apart from tunnels
	bodyMemory int64 // bytes shared by delivery bodies larger than smallBody

	request     time.Duration // for a client to send a head, and a delivery's body with it
	stall       time.Duration // for an upload that pauses, or a client that does not read
	idle        time.Duration // between requests
	linger      time.Duration // for a client to stop sending an unwanted body
	halfClosed  time.Duration // for the answer to a client that has closed its sending side
	lastRequest time.Duration // for a last request on an idle connection at shutdown
	grace       time.Duration // for streams and tunnels at shutdown
}

func defaultLimits(maxBody int) limits {
	return limits{
		conns:       4096,
		bodyMemory:  max(64<<20, 4*int64(maxBody)),
		request:     30 * time.Second,
		stall:       time.Minute,
		idle:        2 * time.Minute, // longer than nginx's 60 s, so that nginx closes first
		linger:      5 * time.Second,
		halfClosed:  500 * time.Millisecond,
		lastRequest: 250 * time.Millisecond,
		grace:       3 * time.Second,
	}
}
