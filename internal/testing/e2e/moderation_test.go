package e2e

import "testing"

// moderationBy returns each kind of moderation, with a reason that names the spam site.
func moderationBy(mod *actor) []doc {
	const item, user = "https://c.test/post/1", "https://c.test/u/spammer"
	reason := doc{"summary": "Removed for " + spam}
	var all []doc
	for _, done := range []doc{mod.Activity("Block", user), mod.Activity("Lock", item), mod.Activity("Delete", item)} {
		all = append(all, done.With(reason), mod.Activity("Undo", done.With(reason)))
	}
	moderators := reason.With(doc{"target": "https://c.test/c/news/moderators"})
	return append(all, mod.Activity("Warn", item).With(reason), mod.Activity("Add", user).With(moderators),
		mod.Activity("Remove", user).With(moderators), mod.Activity("Flag", item).With(reason))
}

func TestModerationIsJudgedOnlyByServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	w.write("blocks.txt", "listed.test\n")
	w.configure(onSpam("drop ban", "") + `
[list.blocks]
file = "blocks.txt"
[[rule]]
name = "blocks suspend"
when.host = { list = "blocks" }
then = ["drop"]
[[rule]]
name = "wave"
when.text = 'wave'
then = ["drop", "defederate"]
`)
	w.start()
	mod, group := w.actor("mod@a.test"), w.group("news@lemmy.test")
	for _, activity := range moderationBy(mod) {
		w.expect(forwarded, mod, activity)
		w.expect(forwarded, group, group.Activity("Announce", activity))
	}
	w.expect(forwarded, mod, post(mod, "hello"))

	listed, defederated := w.actor("mod@listed.test"), w.actor("mod@wave.test")
	w.expect(dropped, defederated, post(defederated, "wave"))
	w.expectSettled("defederate done")
	for _, a := range []*actor{listed, defederated} {
		for _, activity := range moderationBy(a) {
			w.expect(dropped, a, activity)
		}
		w.expect(forwarded, a, a.Activity("Delete", a.Note("").ID()))
		w.expect(forwarded, a, a.Activity("Undo", a.Activity("Follow", "https://home.test/u/al")))
	}
}
