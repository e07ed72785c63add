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

// keys are shared by all actors, being slow to make. The gate cannot profit from
// that: it fetches, parses and keeps a copy for each actor.
type keys struct {
	rsa              *rsa.PrivateKey
	edwards          ed25519.PrivateKey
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
	edPublic, edwards, err := ed25519.GenerateKey(rand.Reader)
	return &keys{
		rsa: private, edwards: edwards, rsaPEM: string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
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

// signEdwards is forty times as quick as signRSA.
func (k *keys) signEdwards(message []byte) (value []byte, key, algorithm string, err error) {
	return ed25519.Sign(k.edwards, message), "ed25519-key", "hs2019", nil
}

// sign follows draft-cavage-12 §2.3, over the headers that Mastodon signs.
func (r *rig) sign(it item, with signer) (delivery, error) {
	body := []byte(r.words.activity(it))
	sum := sha256.Sum256(body)
	date, digest := time.Now().UTC().Format(http.TimeFormat), "SHA-256="+base64.StdEncoding.EncodeToString(sum[:])
	value, key, algorithm, err := with(fmt.Appendf(nil,
		"(request-target): post /inbox\nhost: %s\ndate: %s\ndigest: %s\ncontent-type: %s", ownDomain, date, digest, activityJSON))
	head := fmt.Appendf(nil, "POST /inbox HTTP/1.1\r\nHost: %s\r\nX-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\nContent-Length: %d\r\n"+
		"User-Agent: Mastodon/4.3.0 (http.rb/5.2.0; +https://%s/)\r\nDate: %s\r\nAccept-Encoding: gzip\r\nDigest: %s\r\nContent-Type: %s\r\n"+
		`Signature: keyId="%s#%s",algorithm="%s",headers="(request-target) host date digest content-type",signature="%s"`+"\r\n\r\n",
		ownDomain, len(body), it.by.host(), date, digest, activityJSON, it.by.id(), key, algorithm, base64.StdEncoding.EncodeToString(value))
	return delivery{append(head, body...), len(body), crc32.ChecksumIEEE(body)}, err
}

// signAll signs the items from 0 up to n, on every core.
func (r *rig) signAll(n int, with signer, itemOf func(i int) item) ([]delivery, error) {
	all := make([]delivery, n)
	var workers errgroup.Group
	cores := runtime.GOMAXPROCS(0)
	for first := range cores {
		workers.Go(func() (err error) {
			for i := first; i < n && err == nil; i += cores {
				if err = r.ctx.Err(); err == nil {
					all[i], err = r.sign(itemOf(i), with)
				}
			}
			return err
		})
	}
	return all, workers.Wait()
}

// regulars is how many actors send the usual traffic.
const regulars = 200

func usualItem(i int) item { return item{number: i, by: actor(i % regulars), picture: i%3 == 0} }

// traffic is what one proxy is sent: it never sees a delivery twice.
type traffic struct{ warmUp, measured []delivery }

// usual is signed once, and serves every scenario that can use it.
func (r *rig) usual() (traffic, error) {
	warm := max(regulars, r.deliveries/20)
	if r.signed == nil {
		var err error
		r.signed, err = r.signAll(warm+r.deliveries, r.keys.signRSA, usualItem)
		if err != nil {
			return traffic{}, err
		}
	}
	return traffic{r.signed[:warm], r.signed[warm:]}, nil
}

// special is n other items, after the usual warm-up.
func (r *rig) special(n int, itemOf func(i int) item) (traffic, error) {
	t, err := r.usual()
	if err == nil {
		t.measured, err = r.signAll(n, r.keys.signRSA, func(i int) item { return itemOf(len(r.signed) + i) })
	}
	return t, err
}
