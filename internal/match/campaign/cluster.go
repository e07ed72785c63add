package campaign

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"unicode"

	"fedigate/internal/base/domain"
	"fedigate/internal/match/fold"
)

const (
	// maxIndexed bounds the posts of one cluster that later posts are compared with. Without it,
	// a wave of n copies would take n² comparisons.
	maxIndexed = 16
	// minCluster is the fewest posts that FindClusters returns as a Cluster.
	minCluster = 3
	// maxHeadline is how many bytes of a text are read to tell a headline from an advert.
	maxHeadline = 512
)

// Post is one public post for FindClusters.
type Post struct {
	Author, Host string
	// Text is the title and the body as a reader sees them, with mentions and URLs.
	Text            string
	Links, Mentions []string
	// Pictures has a name for each picture that is equal for copies of it, such as its blurhash.
	Pictures []string
	IsReply  bool
}

// Cluster is a set of posts that are alike.
type Cluster struct {
	// Members has the indexes of the posts, in order.
	Members []int
	// Originals has those of the Members whose wording no other has, such as a post that quotes the
	// spam to warn of it. IsMostlyCopies is set if most of the Members share their wording with others.
	Originals      []int
	IsMostlyCopies bool
	// IsAimed is set if most of the posts mention somebody whom most others do not.
	IsAimed bool
	// Crowd says why the posts look like an ordinary crowd. It is empty if they look like spam.
	Crowd Crowd
}

// Crowd is an innocent reason why many people post the same thing, in words for a moderator.
type Crowd string

// The kinds of Crowd.
const (
	SharedPage  Crowd = "people who share a page"
	SmallTalk   Crowd = "small talk, or a popular picture"
	GameResults Crowd = "the results of a game"
)

// clusteredPost is a Post, taken apart.
type clusteredPost struct {
	*Post
	*record
	// wording is equal for posts with the same words.
	wording uint64
	// sites has the registrable domains that it links to, without platforms and the author's own server.
	sites   []string
	cluster int
}

// FindClusters sorts posts, given oldest first, into clusters of at least three. Unlike a Tracker it
// sees all of the posts at once. So it can tell whether others have linked to a domain too, and whether
// the words around a link vary.
func FindClusters(posts []Post) []Cluster {
	all := clusterByContent(posts)
	usualSites := findUsualSites(all)
	joinByNewSite(all, usualSites)

	members := make([][]int, len(all))
	for i := range all {
		members[all[i].cluster] = append(members[all[i].cluster], i)
	}
	pages := countPageUses(all)

	var clusters []Cluster
	for _, indexes := range members {
		if len(indexes) < minCluster {
			continue
		}
		group := make(postGroup, len(indexes))
		for i, index := range indexes {
			group[i] = &all[index]
		}
		c := Cluster{Members: indexes, IsAimed: group.isAimed()}
		c.Crowd = group.crowd(c.IsAimed, usualSites, pages)
		times := group.countWordings()
		c.IsMostlyCopies = group.mostly(func(p *clusteredPost) bool { return times[p.wording] >= minCluster })
		for i, p := range group {
			if times[p.wording] == 1 {
				c.Originals = append(c.Originals, indexes[i])
			}
		}
		clusters = append(clusters, c)
	}
	return clusters
}

// clusterByContent puts each post into the cluster of the earlier post that is most like it. It never
// merges two clusters, because a post that quotes both would then tie an honest post to the spam.
func clusterByContent(posts []Post) []clusteredPost {
	t := &Tracker{hash: hasher(rand.Uint64())}
	pool := Pool{ID: 1, Also: Short | Padded}
	all := make([]clusteredPost, len(posts))
	indexed := make([]int, len(posts))
	clusterOf := map[*record]int{}
	// copies finds exact copies, also of texts that are too short for the index.
	copies := map[[2]uint64]int{}
	pictures := map[string]int{}

	for i := range posts {
		post := &posts[i]
		r := t.describe(Item{Text: post.Text, Links: post.Links, Strangers: post.Mentions, IsReply: post.IsReply, Pool: pool})
		r.expires = math.MaxInt64
		p := &all[i]
		*p = clusteredPost{Post: post, record: r, sites: linkedSites(post), cluster: i}
		p.wording, _ = verbatimKey(r.words)

		copyKey := [2]uint64{p.wording, sumOf(r.links)}
		first, isCopy := copies[copyKey]
		if isCopy && compareRecords(r, all[first].record).shared > 0 {
			p.cluster = all[first].cluster
		} else if closest := t.closest(r); closest != nil {
			p.cluster = clusterOf[closest]
		}
		if !isCopy {
			copies[copyKey] = i
		}

		for _, name := range post.Pictures[:min(len(post.Pictures), maxImages)] {
			earlier, isKnown := pictures[name]
			if !isKnown {
				pictures[name] = i
			} else if p.cluster == i {
				p.cluster = all[earlier].cluster
			}
		}

		if indexed[p.cluster] < maxIndexed {
			indexed[p.cluster]++
			clusterOf[r] = p.cluster
			t.index.add(r)
		}
	}
	return all
}

// closest returns the record in the index that shares the most text with r, or nil.
func (t *Tracker) closest(r *record) *record {
	peers := t.index.alike(r, []uint64{r.scope}, 0)
	if len(peers) == 0 && !r.HasGreeting {
		// A pool wants exact copies of a text with no link and no mention. The default pool takes near ones.
		inDefaultPool := *r
		inDefaultPool.details = nil
		peers = t.index.alike(&inDefaultPool, []uint64{r.scope}, 0)
	}

	var best peer
	for _, p := range peers {
		if p.shared > best.shared {
			best = p
		}
	}
	return best.record
}

func sumOf(hashes []uint32) (sum uint64) {
	for _, hash := range hashes {
		sum += mix(uint64(hash))
	}
	return sum
}

func linkedSites(p *Post) (sites []string) {
	for _, link := range p.Links[:min(len(p.Links), maxLinks)] {
		site := domain.Registrable(domain.Of(link))
		if site != "" && !isPlatform(site) && site != domain.Registrable(p.Host) {
			sites = appendNew(sites, site)
		}
	}
	return sites
}

// findUsualSites returns the domains that are part of ordinary traffic. Two authors have linked to
// such a domain in words of their own and with no mention, before any copied text linked to it.
// Later posts do not count, because they may be warnings about the wave.
func findUsualSites(all []clusteredPost) map[string]bool {
	sizes := clusterSizes(all)
	usual, isTainted, firstAuthor := map[string]bool{}, map[string]bool{}, map[string]string{}
	for i := range all {
		p := &all[i]
		for _, site := range p.sites {
			switch {
			case sizes[p.cluster] >= minCluster:
				isTainted[site] = true
			case isTainted[site] || len(p.Mentions) > 0:
			case firstAuthor[site] == "":
				firstAuthor[site] = p.Author
			case firstAuthor[site] != p.Author:
				usual[site] = true
			}
		}
	}
	return usual
}

func clusterSizes(all []clusteredPost) []int {
	sizes := make([]int, len(all))
	for i := range all {
		sizes[all[i].cluster]++
	}
	return sizes
}

// joinByNewSite merges the clusters that link to one unusual domain, such as a scam in several wordings.
// A post that is like no other joins only if it mentions somebody and answers nothing.
func joinByNewSite(all []clusteredPost, usualSites map[string]bool) {
	sizes := clusterSizes(all)
	parent := make([]int, len(all))
	for i := range parent {
		parent[i] = i
	}
	root := func(i int) int {
		for parent[i] != i {
			parent[i] = parent[parent[i]]
			i = parent[i]
		}
		return i
	}

	firstCluster := map[string]int{}
	for i := range all {
		p := &all[i]
		isUnasked := len(p.Mentions) > 0 && !p.IsReply
		// Only a post's first domain counts. Otherwise spam could tie itself to any honest cluster.
		if len(p.sites) == 0 || usualSites[p.sites[0]] || sizes[p.cluster] < 2 && !isUnasked {
			continue
		}
		if !isUnasked && slices.ContainsFunc(p.Links, isArticle) {
			continue
		}
		if other, ok := firstCluster[p.sites[0]]; ok {
			parent[root(p.cluster)] = root(other)
		} else {
			firstCluster[p.sites[0]] = p.cluster
		}
	}
	for i := range all {
		all[i].cluster = root(all[i].cluster)
	}
}

// countPageUses counts the posts that link to each page.
func countPageUses(all []clusteredPost) map[uint32]int {
	uses := map[uint32]int{}
	for i := range all {
		for _, page := range all[i].links {
			uses[page]++
		}
	}
	return uses
}

// postGroup holds the posts of one cluster.
type postGroup []*clusteredPost

// mostly reports whether a test is true of three in five posts.
func (g postGroup) mostly(test func(*clusteredPost) bool) bool {
	n := 0
	for _, p := range g {
		if test(p) {
			n++
		}
	}
	return 5*n >= 3*len(g)
}

func (g postGroup) isAimed() bool {
	times := map[uint32]int{}
	for _, p := range g {
		for _, mention := range p.mentions {
			times[mention]++
		}
	}
	isRare := func(mention uint32) bool { return 2*times[mention] <= len(g) }
	return g.mostly(func(p *clusteredPost) bool { return slices.ContainsFunc(p.mentions, isRare) })
}

func (g postGroup) countWordings() map[uint64]int {
	times := map[uint64]int{}
	for _, p := range g {
		times[p.wording]++
	}
	return times
}

// crowd looks for an innocent reason why the posts are alike.
func (g postGroup) crowd(isAimed bool, usualSites map[string]bool, pageUses map[uint32]int) Crowd {
	hasLinks := g.mostly(func(p *clusteredPost) bool { return len(p.links) > 0 })
	isReplies := g.mostly(func(p *clusteredPost) bool { return p.IsReply })
	saysLittle := g.mostly(func(p *clusteredPost) bool { return !amountOf(p.words).atLeast(6, 4) })
	switch {
	case isAimed && (hasLinks || !isReplies):
		return ""
	case g.mostly(func(p *clusteredPost) bool { return p.grid }):
		return GameResults
	case !hasLinks && saysLittle, g.sharesOnlyPicture():
		return SmallTalk
	case hasLinks && g.sharesPage(usualSites, pageUses):
		return SharedPage
	}
	return ""
}

// sharesOnlyPicture reports whether the posts have a picture in common, but no text and no domain, as with a meme.
func (g postGroup) sharesOnlyPicture() bool {
	hasPictures := g.mostly(func(p *clusteredPost) bool { return len(p.Pictures) > 0 })
	return hasPictures && !g.mostly(func(p *clusteredPost) bool {
		hasSameSite := len(p.sites) > 0 && slices.Contains(g[0].sites, p.sites[0])
		return hasSameSite || p.wording == g[0].wording || textsAlike(p.record, g[0].record) > 0
	})
}

// sharesPage reports whether posts with a link look like the work of people who pass a page on.
func (g postGroup) sharesPage(usualSites map[string]bool, pageUses map[uint32]int) bool {
	wordings := g.countWordings()
	// People who share a page add words of their own. So their posts vary, and many are outside the cluster.
	isVaried := !g.mostly(func(p *clusteredPost) bool { return wordings[p.wording] > 1 })
	hasOtherSharers := func(page uint32) bool { return 2*pageUses[page] >= 3*len(g) }
	isCommonPage := func(page uint32) bool { return 2*pageUses[page] >= len(g) }
	isUsual := func(site string) bool { return usualSites[site] }

	return g.mostly(func(p *clusteredPost) bool {
		size := amountOf(p.words).size
		switch {
		case size == 0, slices.ContainsFunc(p.links, hasOtherSharers):
			return true
		case isSalesPitch(p.Text):
			return false
		case isVaried && slices.ContainsFunc(p.links, isCommonPage), slices.ContainsFunc(p.sites, isUsual):
			return true
		case size >= 2*longText: // far more than a headline and its first sentence
			return false
		}
		isOnPlatform := len(p.sites) == 0 && size < longText
		isItsHeadline := func(link string) bool { return isArticle(link) || pathQuotes(link, p.Text) }
		return isOnPlatform || slices.ContainsFunc(p.Links, isItsHeadline)
	})
}

// lowerWords returns the runs of letters in the start of a text, in lower case.
func lowerWords(text string) []string {
	text = strings.ToLower(fold.String(text[:min(len(text), maxHeadline)], fold.Bare))
	return strings.FieldsFunc(text, func(c rune) bool { return !unicode.IsLetter(c) })
}

// pitchWords are common in English scams. A headline seldom has two of them.
const pitchWords = " airdrop bonus casino cheap claim click coupon discount dm earn free giveaway guaranteed hurry " +
	"jackpot prize profit profits promo telegram usdt wallet wallets whatsapp winner "

// isSalesPitch reports whether a text sounds like an advert, so that a link which looks like an article's does not excuse it.
func isSalesPitch(text string) bool {
	words := slices.DeleteFunc(lowerWords(text), func(w string) bool { return !strings.Contains(pitchWords, " "+w+" ") })
	slices.Sort(words)
	return len(slices.Compact(words)) >= 2
}

// pathQuotes reports whether a link's path has two words of the text around it, as it has of a headline.
func pathQuotes(link, text string) bool {
	_, path, _ := strings.Cut(pageOf(link), "/")
	prose := slices.DeleteFunc(strings.Fields(text[:min(len(text), maxHeadline)]), func(w string) bool { return strings.Contains(w, "/") })
	words := lowerWords(strings.Join(prose, " "))
	quoted := slices.DeleteFunc(lowerWords(path), func(w string) bool { return len(w) < 3 || !slices.Contains(words, w) })
	return len(quoted) >= 2
}

// isArticle reports whether a link's path looks like that of a news article: it has a headline of
// four words, or a section and then a date, a number or a shorter headline.
func isArticle(link string) bool {
	page, _, _ := strings.Cut(pageOf(link), "?")
	segments := strings.Split(page, "/")[1:]
	for _, segment := range segments {
		words := len(strings.FieldsFunc(segment, func(c rune) bool { return c == '-' || c == '_' }))
		isNumber := len(segment) >= 4 && !strings.ContainsFunc(segment, func(c rune) bool { return !unicode.IsDigit(c) })
		isSection := slices.Contains([]string{"news", "article", "articles", "story", "stories"}, segment)
		if words >= 4 || len(segments) > 1 && (isNumber || isSection || words == 3) {
			return true
		}
	}
	return false
}
