package suggest

import (
	"slices"
	"strconv"
	"strings"
)

// synonymTable has, on each line, the words that other tools use, a colon, and our words
// for the same thing. Without it, "block" would be taken as a misspelling of "lock".
const synonymTable = `
block filter discard ignore: drop ban defederate
delete hide: drop remove
refuse bounce: reject
suspend kick: ban defederate
mute limit: silence
quarantine queue review moderate: hold
alert log: notify
flag: report notify
warn: message reply strike
dm pm private_message: message
accept pass permit whitelist allowlist skip exempt: allow forward
throttle ratelimit rate_limit delay: defer
blocked dropped: drop
domain domains: link_domain instance.host host author.email_domain
server site hostname: instance.host host
content message_text status words keyword keywords phrase regex pattern contains: text prose
user account actor sender handle acct: author.id author.name
username user_name: author.name
displayname nickname: author.display_name
email mail e-mail: author.email author.email_domain
description summary: author.bio cw
subject: title
spoiler spoiler_text content_warning: cw
nsfw: sensitive
lang: language
urls: link links
tags: hashtag hashtags
media attachments images: image.count
created new age_days: author.account_age
follower_count followers_count: author.followers
statuses post_count statuses_count: author.posts
recipient to: target
subreddit magazine group: community
and: all
or: any
if match condition conditions: when
except exceptions exclude: unless
action actions do: then
keyword keywords contains word phrases: words
pattern patterns regexp matches: regex
like similar lookalike: resembles
toot note status: post
reply: comment
like upvote downvote favourite reaction: vote
reblog repost renote announce share: boost
registration register application: signup
result verdict expected: expect
dry_run dryrun test monitor: observe mode
`

// synonyms returns the known words that mean the same as word. For "author.domain" it
// looks only among those that start with "author.".
func synonyms(word string, known []string) (found []string) {
	word = strings.ToLower(word)
	group := word[:strings.LastIndexByte(word, '.')+1]
	for line := range strings.Lines(synonymTable) {
		theirs, ours, _ := strings.Cut(line, ":")
		if !slices.Contains(strings.Fields(theirs), word[len(group):]) {
			continue
		}
		for our := range strings.FieldsSeq(ours) {
			if strings.HasPrefix(our, group) && slices.Contains(known, our) && !slices.Contains(found, our) {
				found = append(found, our)
			}
		}
	}
	return found
}

// joinWithOr writes words as `"a", "b" or "c"`.
func joinWithOr(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = strconv.Quote(word)
	}
	last := len(quoted) - 1
	if last == 0 {
		return quoted[0]
	}
	return strings.Join(quoted[:last], ", ") + " or " + quoted[last]
}
