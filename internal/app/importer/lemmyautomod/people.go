package lemmyautomod

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"fedigate/internal/app/importer"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

// byNumber has the server say who or what has one of its own numbers.
func (c *conversion) byNumber(ctx context.Context, number string, ask func(context.Context, backend.Content) error) error {
	if n, err := strconv.ParseInt(number, 10, 32); err != nil || n < 1 {
		return errors.New("that is no number of Lemmy's")
	}
	if c.f.Backend() == nil || len(c.f.Own()) == 0 {
		return errors.New("only Lemmy knows what that number stands for; import again beside a configuration with a [backend]")
	}
	if c.instance != "" && !slices.Contains(c.f.Own(), c.instance) {
		return fmt.Errorf("that is a number on %s, which is not the gate's server", c.instance)
	}
	if c.unreachable != nil {
		return c.unreachable
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	err := ask(ctx, c.f.Backend())
	if ctx.Err() != nil {
		c.unreachable = errors.New("the server did not answer in time; import again")
		return c.unreachable
	}
	return err
}

// users returns the addresses in a table of users, and a note on each row that has none.
func (c *conversion) users(ctx context.Context, table string) (found importer.Texts, lost []string) {
	for _, r := range c.rows(table, "username", "instance", "user_id", "enabled") {
		name, host, number := r.text("username"), domain.Normal(r.text("instance")), r.text("user_id")
		// Any other sign would make a regex of an address.
		named := host != "" && regexp.MustCompile(`^[\pL\pN_.-]+$`).MatchString(name)
		who := fmt.Sprintf("%.60q on %.60q", name, r.text("instance"))
		if !named && number != "" {
			who = fmt.Sprintf("user_id %.20s", number)
		}
		var person backend.Person
		switch {
		case !r.enabled():
			c.f.Skip(r.source, "%s is disabled", who)
		case named:
			found = append(found, name+"@"+host)
		case number == "":
			lost = append(lost, fmt.Sprintf("%s: %s is not a user name and a host", r.source, who))
		default:
			err := c.byNumber(ctx, number, func(ctx context.Context, server backend.Content) (err error) {
				person, err = server.Person(ctx, "#"+number)
				return err
			})
			if err != nil {
				lost = append(lost, fmt.Sprintf("%s: %s: %v", r.source, who, err))
			} else {
				found = append(found, person.URL)
			}
		}
	}
	return found, lost
}

// ignore is a condition and no rule that allows, which would also switch off the user's own rules.
func (c *conversion) ignore(ctx context.Context) {
	users, lost := c.users(ctx, "ignored_users")
	tests := []importer.Table{importer.Table{}.Set("author.id", users)}
	for _, kind := range postsAndComments() {
		for _, r := range c.rows("ignored_"+kind+"s", kind+"_id") {
			number := r.text(kind + "_id")
			var item backend.Entry
			err := c.byNumber(ctx, number, func(ctx context.Context, server backend.Content) (err error) {
				item, err = server.Find(ctx, "https://"+c.f.Own()[0]+"/"+kind+"/"+number)
				return err
			})
			if err != nil {
				lost = append(lost, fmt.Sprintf("%s: %s_id %.20s: %v", r.source, kind, number, err))
			} else {
				tests = append(tests, importer.Set("id", importer.Text(item.Item.URL)).Set("author.id", importer.Text(item.Author.URL)))
			}
		}
	}
	if test := importer.Any(tests...); test != nil {
		c.ignored = importer.Set("is", importer.Text(c.f.Condition("ignored_users, ignored_posts, ignored_comments", "ignored", test)))
	}
	if len(lost) > 0 {
		c.f.Tell("These were ignored, and now are NOT, so the rules can ban for them. Mend that before you enforce:", lost...)
	}
}

func (c *conversion) people(ctx context.Context) {
	add := func(table, field string, rule importer.Rule) {
		users, lost := c.users(ctx, table)
		for _, note := range lost {
			c.f.Skip(table, "%s", note[len(table+", "):])
		}
		rule.Source, rule.When = table, importer.Set(field, users)
		if len(users) > 0 {
			c.add(rule)
		}
	}
	add("trusted_users", "reporter.id", importer.Rule{
		Name: "trusted-users", On: []string{"report"}, Then: []string{"remove", "resolve", "notify"}, Reason: "Reported by a trusted user",
	})
	for _, table := range []string{"watched_users", "watched_user"} { // its name in older databases
		add(table, "author.id", importer.Rule{
			Name: "watched-users", On: append(postsAndComments(), "report"), Then: []string{"notify"}, Reason: "A watched user",
		})
	}
}
