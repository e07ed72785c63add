package main

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"hash/crc32"
	"net/http"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"
)

// keys are shared by all actors, because keys are slow to make. The gate gains nothing from that: it
// fetches, parses and keeps a copy for each actor.
type keys struct {
	rsa              *rsa.PrivateKey
	ed25519          ed25519.PrivateKey
	rsaPEM, multikey string
}

func newKeys() (*keys, error) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKIXPublicKey(&private.PublicKey)
	if err != nil {
		return nil, err
	}
	edPublic, edPrivate, err := ed25519.GenerateKey(rand.Reader)
	return &keys{
		rsa: private, ed25519: edPrivate, rsaPEM: string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
		multikey: "u" + base64.RawURLEncoding.EncodeToString(append([]byte{0xed, 0x01}, edPublic...)),
	}, err
}

// delivery is a signed request, as a front proxy would pass it on.
type delivery struct {
	wire []byte
	// size and sum are those of the body.
	size int
	sum  uint32
}

// signer returns a signature of message, with the key's name and the algorithm's.
type signer func(message []byte) (value []byte, key, algorithm string, err error)

func (k *keys) signRSA(message []byte) (value []byte, key, algorithm string, err error) {
	sum := sha256.Sum256(message)
	value, err = rsa.SignPKCS1v15(nil, k.rsa, crypto.SHA256, sum[:])
	return value, "main-key", "rsa-sha256", err
}

// signEd25519 is forty times as quick as signRSA.
func (k *keys) signEd25519(message []byte) (value []byte, key, algorithm string, err error) {
	return ed25519.Sign(k.ed25519, message), "ed25519-key", "hs2019", nil
}

// sign follows draft-cavage-12 §2.3, over the headers that Mastodon signs.
func (h *harness) sign(it item, with signer) (delivery, error) {
	body := []byte(h.words.activity(it))
	sum := sha256.Sum256(body)
	date, digest := time.Now().UTC().Format(http.TimeFormat), "SHA-256="+base64.StdEncoding.EncodeToString(sum[:])
	value, key, algorithm, err := with(fmt.Appendf(nil,
		"(request-target): post /inbox\nhost: %s\ndate: %s\ndigest: %s\ncontent-type: %s", ownDomain, date, digest, activityJSON))
	head := fmt.Appendf(nil, "POST /inbox HTTP/1.1\r\nHost: %s\r\nX-Forwarded-For: 192.0.2.1\r\n"+
		"X-Forwarded-Proto: https\r\nContent-Length: %d\r\n"+
		"User-Agent: Mastodon/4.3.0 (http.rb/5.2.0; +https://%s/)\r\nDate: %s\r\nAccept-Encoding: gzip\r\n"+
		"Digest: %s\r\nContent-Type: %s\r\n"+
		`Signature: keyId="%s#%s",algorithm="%s",headers="(request-target) host date digest content-type",`+
		`signature="%s"`+"\r\n\r\n",
		ownDomain, len(body), it.by.host(), date, digest, activityJSON, it.by.id(), key, algorithm,
		base64.StdEncoding.EncodeToString(value))
	return delivery{append(head, body...), len(body), crc32.ChecksumIEEE(body)}, err
}

// signAll signs the items from 0 up to n, on every core.
func (h *harness) signAll(n int, with signer, itemOf func(i int) item) ([]delivery, error) {
	all := make([]delivery, n)
	var workers errgroup.Group
	cores := runtime.GOMAXPROCS(0)
	for first := range cores {
		workers.Go(func() (err error) {
			for i := first; i < n && err == nil; i += cores {
				if err = h.ctx.Err(); err == nil {
					all[i], err = h.sign(itemOf(i), with)
				}
			}
			return err
		})
	}
	return all, workers.Wait()
}

// regularActors is how many actors send the usual traffic.
const regularActors = 200

func usualItem(i int) item { return item{number: i, by: actor(i % regularActors), picture: i%3 == 0} }

// traffic is what one proxy is sent: it never sees a delivery twice.
type traffic struct{ warmUp, measured []delivery }

// usualTraffic returns the traffic of most scenarios. It is signed only once.
func (h *harness) usualTraffic() (traffic, error) {
	warm := max(regularActors, h.deliveries/20)
	if h.signed == nil {
		var err error
		h.signed, err = h.signAll(warm+h.deliveries, h.keys.signRSA, usualItem)
		if err != nil {
			return traffic{}, err
		}
	}
	return traffic{h.signed[:warm], h.signed[warm:]}, nil
}

// specialTraffic returns the usual warm-up, followed by n other items.
func (h *harness) specialTraffic(n int, itemOf func(i int) item) (traffic, error) {
	t, err := h.usualTraffic()
	if err == nil {
		t.measured, err = h.signAll(n, h.keys.signRSA, func(i int) item { return itemOf(len(h.signed) + i) })
	}
	return t, err
}
