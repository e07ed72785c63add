package cli

import (
	"strings"

	"github.com/spf13/cobra"
)

// banComparison ends the help of "ban" and of "mod ban", which people mix up.
const banComparison = `"fedigate ban" is the quick form. It also takes the id of a decision, and bans that item's author.
"fedigate mod ban" takes only an account. It can also give a reason, and remove the account's posts.
Both ban at the gate and, if there is a [backend], on your server. "fedigate undo" reverses both.`

// unbanComparison ends the help of "unban" and of "mod unban".
const unbanComparison = `"fedigate unban" lifts only the gate's own bans, and also takes a server's domain.
"fedigate mod unban" also lifts a ban that someone else gave on your server.`

// helpNotes has a paragraph to add to the help of some commands.
var helpNotes = map[string]string{
	"ban":       banComparison,
	"mod ban":   banComparison,
	"unban":     unbanComparison,
	"mod unban": unbanComparison,
}

// helpExamples has the examples for each command's help. Each example is the arguments that follow
// the command's name. They are kept in one table because many commands are generated.
var helpExamples = map[string][]string{
	// Setting up and running.
	"init":        {"", "--domain social.example --upstream 127.0.0.1:3000"},
	"serve":       {"-c /etc/fedigate/config.toml"},
	"check":       {"", "-c draft.toml --offline"},
	"reload":      {""},
	"doctor":      {""},
	"status":      {"", "--json"},
	"health":      {""},
	"version":     {""},
	"demo":        {"--for 10m"},
	"notify-test": {`"Please ignore this test"`},
	"webhook":     {"--url http://fedigate:8481"},
	"backup":      {"gate.backup"},
	"restore":     {"--dry-run gate.backup", "--force gate.backup"},
	"store copy":  {"--to redis"},

	"console login":  {"alice", "alice --for 1d"},
	"console list":   {""},
	"console revoke": {"alice"},

	"import blocklist":    {"blocks.csv > blocks.toml"},
	"import contextmod":   {"config.yaml --community news@lemmy.example > news.toml"},
	"import lemmyautomod": {"data.db --env automod.env --secrets secrets > imported.toml"},
	"import modshark":     {"appsettings.json --secrets secrets > imported.toml"},

	// Seeing what happens.
	"log":        {"--since 2h", "--author eve@spam.example"},
	"explain":    {exampleDecision, "https://social.example/@eve/1151"},
	"replay":     {"draft.toml"},
	"recent":     {"--since 1h", "crypto giveaway"},
	"waves":      {""},
	"waves show": {exampleWave},
	"servers":    {"--sort newest"},
	"rules":      {""},
	"reports":    {""},
	"list all":   {""},
	"list show":  {"blocked"},
	"hash":       {"spam.png", "spam.png >> pictures.txt"},

	// Stopping spam.
	"waves stop":      {exampleWave, exampleWave + " --hold --no-ban"},
	"clean-up":        {exampleWave + " --duration 7d"},
	"block phrase":    {`"free crypto giveaway" --preview`, `"free crypto giveaway" --duration 7d`},
	"block link":      {"https://forms.example/win-a-phone", "scam.example"},
	"block picture":   {"spam.png"},
	"block server":    {"spam.example --duration 7d"},
	"block account":   {"eve@spam.example"},
	"block like":      {exampleWave + " --hold"},
	"blocked":         {"", "server --list > servers.txt"},
	"unblock phrase":  {`"free crypto giveaway"`},
	"unblock link":    {"scam.example"},
	"unblock picture": {"spam.png"},
	"unblock server":  {"spam.example"},
	"unblock account": {"eve@spam.example"},
	"unblock like":    {exampleWave},
	"ban":             {"eve@spam.example 7d", exampleDecision},
	"scan":            {"--user eve@spam.example", "--since 7d --apply"},
	"learn spam":      {exampleDecision, "spam.jsonl"},
	"learn honest":    {"https://social.example/@ann/1151"},
	"learn forget":    {exampleDecision, "all"},
	"learn status":    {""},

	// Reviewing and correcting.
	"held list":              {"", "--rule wave"},
	"held show":              {exampleDecision},
	"held release":           {exampleDecision, "--author ann@social.example --trust"},
	"held discard":           {exampleDecision, "--host spam.example"},
	"held discard-and-ban":   {exampleDecision},
	"held discard-and-block": {exampleDecision},
	"held trusted":           {""},
	"held distrust":          {"ann@social.example"},
	"actions":                {"--state failed"},
	"actions approve":        {"--all"},
	"actions discard":        {"--rule spam-site"},
	"actions retry":          {"--all"},
	"undo":                   {exampleDecision, "--rule spam-site --since 2h"},
	"unban":                  {"ann@social.example", "social.example"},
	"pause":                  {"mention-spam --duration 2h"},
	"resume":                 {"mention-spam"},

	// Moderating by hand.
	"mod ban":             {"eve@spam.example --duration 7d --reason Spam --remove-all"},
	"mod unban":           {"ann@social.example"},
	"mod community-ban":   {"eve@spam.example --community news --duration 7d"},
	"mod community-unban": {"ann@social.example --community news"},
	"mod defederate":      {"spam.example --reason Spam"},
	"mod refederate":      {"social.example"},
	"mod allow-host":      {"friends.example"},
	"mod disallow-host":   {"friends.example"},
	"mod appoint":         {"alice --community news"},
	"mod dismiss":         {"alice --community news"},
	"mod remove":          {examplePost + " --no-strike"},
	"mod restore":         {examplePost},
	"mod purge":           {examplePost},
	"mod lock":            {examplePost},
	"mod unlock":          {examplePost},
	"mod pin":             {examplePost + " --site"},
	"mod unpin":           {examplePost + " --site"},
	"mod mop":             {"https://lemmy.example/comment/977"},
	"mod note":            {`eve@spam.example --add "Warned about adverts"`},
	"mod strikes":         {"eve@spam.example", "eve@spam.example --add Spam"},
}

const (
	exampleDecision = "06h9200nen249dx1"
	exampleWave     = "w3k9x0c7m2ha"
	examplePost     = "https://lemmy.example/post/41"
)

// addExamples puts the examples and notes into the help of every command below parent.
func addExamples(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		addExamples(cmd)
		name := commandName(cmd)

		var lines []string
		for _, arguments := range helpExamples[name] {
			lines = append(lines, strings.TrimRight("  "+cmd.CommandPath()+" "+arguments, " "))
		}
		// A group such as "held" shows the first example of each of its commands.
		for _, member := range cmd.Commands() {
			first, _, _ := strings.Cut(member.Example, "\n")
			lines = append(lines, first)
		}
		cmd.Example = strings.Join(lines, "\n")

		if note, ok := helpNotes[name]; ok {
			cmd.Long = cmd.Short + ".\n\n" + note
		}
	}
}

// commandName returns the words that name a command after "fedigate", such as "held list".
func commandName(cmd *cobra.Command) string {
	return strings.TrimPrefix(cmd.CommandPath(), cmd.Root().Name()+" ")
}
