package demo

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/base/span"
)

// crowd generates the demo's traffic: ordinary people, honest newcomers and spammers.
type crowd struct {
	remote *standin.Remote
	now    func() time.Time
	random *rand.Rand
	people []*standin.Actor
	// serial counts the generated accounts, and newcomers the honest newcomers among them.
	serial, newcomers int
}

const pictureURL = "https://media.example/sunset.png"

func newCrowd(remote *standin.Remote, now func() time.Time) (*crowd, error) {
	c := &crowd{remote: remote, now: now, random: rand.New(rand.NewPCG(1, 2))}
	for i, name := range []string{"gardener", "baker", "cyclist", "birder", "potter", "knitter", "hiker", "reader"} {
		c.people = append(c.people, remote.Actor(name, goodHosts()[i%len(goodHosts())], nil))
	}
	for _, host := range goodHosts() {
		c.publishNodeInfo(host, "4.4.8", 2400, false)
	}
	for _, host := range openHosts() {
		c.publishNodeInfo(host, "3.5.3", 91_000, true)
	}
	picture, err := drawSunset()
	remote.Handle(pictureURL, standin.Page("image/png", picture))
	return c, err
}

func goodHosts() []string { return []string{"social.example", "town.example", "friends.example"} }

// openHosts lists the servers with open sign-ups that the spammers use. A host is repeated to
// make it more likely.
func openHosts() []string {
	return []string{
		"open.example", "open.example", "open.example", "open.example", "forgotten.example",
		"forgotten.example", "forgotten.example",
		"no-captcha.example", "no-captcha.example", "old-test.example", "tiny.example",
	}
}

// publishNodeInfo makes host look like a Mastodon server.
func (c *crowd) publishNodeInfo(host, version string, users int, open bool) {
	href := "https://" + host + "/nodeinfo/2.0"
	index := doc{"links": []doc{{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.0", "href": href}}}
	info := doc{
		"software":          doc{"name": "mastodon", "version": version},
		"openRegistrations": open,
		"usage":             doc{"users": doc{"total": users}},
	}
	c.remote.Handle("https://"+host+"/.well-known/nodeinfo", standin.Page("application/json", index.Bytes()))
	c.remote.Handle(href, standin.Page("application/json", info.Bytes()))
}

func (c *crowd) pick(texts ...string) string { return texts[c.random.IntN(len(texts))] }

func (c *crowd) newAccount(name, host string, age time.Duration) *standin.Actor {
	c.serial++
	return c.remote.Actor(fmt.Sprint(name, c.serial), host, doc{"published": c.now().Add(-age).UTC().Format(time.RFC3339)})
}

func createDelivery(a *standin.Actor, note doc) delivery {
	return delivery{signer: a, activity: a.Activity("Create", note)}
}

// nextMinute returns one minute's deliveries. The strength of the spam wave is from 0 to 1.
func (c *crowd) nextMinute(strength float64) []delivery {
	var all []delivery
	add := func(n float64, next func() delivery) {
		for range int(n*(0.7+0.6*c.random.Float64()) + c.random.Float64()) {
			all = append(all, next())
		}
	}
	add(13, c.ordinaryPost)
	add(0.08, c.newcomerPost)
	add(22*strength, c.cryptoSpam)
	add(2*strength, c.shopSpam)
	add(0.8*strength, c.phishingPost)
	add(1.6*strength, c.hijackedPost)
	add(0.3, c.newsPost)
	c.random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

func (c *crowd) ordinaryPost() delivery {
	a := c.people[c.random.IntN(len(c.people))]
	return createDelivery(a, a.Note(c.pick("The tomatoes are ripe.", "Good morning!", "Rain at last.",
		"Finished the book.", "Sourdough, take three.", "A heron!")))
}

// newcomerPost is an innocent post that a cautious rule holds for review.
func (c *crowd) newcomerPost() delivery {
	a := c.newAccount("newcomer", c.pick(goodHosts()...), time.Hour)
	texts := []string{
		"Hello! I just moved here. I photograph the coast, mostly at dusk:",
		"The view from my workshop. My blog is about mending old radios:",
		"Our choir sang on the pier last night, and has a page now:",
		"Day one of walking around the island. The diary is here:",
		"Anybody else up for an evening swim? The club meets on Fridays:", "Painted this for my first post. More pictures:",
	}
	text := texts[c.newcomers%len(texts)]
	c.newcomers++
	return createDelivery(a, c.remote.Publish(a.Note(fmt.Sprintf("%s https://blog%d.example/", text, c.serial)).With(doc{
		"attachment": []doc{{
			"type":      "Document",
			"mediaType": "image/png",
			"url":       pictureURL,
			"name":      "A sunset over the sea",
		}},
	})))
}

func (c *crowd) cryptoSpam() delivery {
	a := c.newAccount("winner", c.pick(openHosts()...), 72*time.Hour)
	return createDelivery(a,
		a.Note(fmt.Sprintf("@user%d Claim your free crypto bonus before midnight, "+
			"limited wallets only https://win%d.example/", c.random.IntN(500), c.serial)))
}

func (c *crowd) shopSpam() delivery {
	a := c.newAccount("deals", c.pick(openHosts()...), 72*time.Hour)
	return createDelivery(a,
		a.Note("Designer watches and bags, ninety percent off until stocks run out https://outlet-deals.example/"))
}

// hijackedPost is spam that no rule stops, because it comes from old accounts and mentions nobody.
func (c *crowd) hijackedPost() delivery {
	a := c.newAccount("member", c.pick(goodHosts()...), 900*span.Day)
	return createDelivery(a, a.Note("I tripled my savings in one week with this trading robot. "+
		"Only ten places are left: https://robot-profits.example/join"))
}

// newsPost is one of many honest posts that share a headline. They are alike, but raise no alert.
func (c *crowd) newsPost() delivery {
	a := c.newAccount("neighbour", c.pick(goodHosts()...), 900*span.Day)
	return createDelivery(a, a.Note("Night trains return to the coast after twenty years "+
		"https://gazette.example/travel/night-trains-return-to-the-coast"))
}

// phishingPost is spam that no rule names yet, and that is held for review.
func (c *crowd) phishingPost() delivery {
	a := c.newAccount("support", c.pick(openHosts()...), time.Minute)
	return createDelivery(a,
		c.remote.Publish(a.Note("Your account will be suspended today. "+
			"Confirm your password at https://verify-account.example/")))
}

// drawSunset returns the PNG that newcomers attach.
func drawSunset() ([]byte, error) {
	const width, height, horizon, radius = 480, 300, 190, 46
	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			shade := color.RGBA{uint8(120 + y*2/3), uint8(70 + y/2), uint8(140 - y/4), 255}
			dx, dy := x-width/2, y-horizon
			if y >= horizon {
				shade = color.RGBA{30, uint8(90 - dy/3), uint8(130 - dy/2), 255}
			} else if dx*dx+dy*dy < radius*radius {
				shade = color.RGBA{255, 230, 150, 255}
			}
			picture.SetRGBA(x, y, shade)
		}
	}

	var out bytes.Buffer
	err := png.Encode(&out, picture)
	return out.Bytes(), err
}
