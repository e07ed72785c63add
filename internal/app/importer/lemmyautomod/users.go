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

// lookUpLocalID calls ask, which asks the backend what one of Lemmy's numeric ids stands for.
// It first checks that the id can be one of the gate's own server.
func (c *conversion) lookUpLocalID(ctx context.Context, number string,
	ask func(context.Context, backend.Content) error) error {
	n, err := strconv.ParseInt(number, 10, 32)
	if err != nil || n < 1 {
		return errors.New("that is no number of Lemmy's")
	}
	if c.f.Backend() == nil || len(c.f.OwnHosts()) == 0 {
		return errors.New("only Lemmy knows what that number stands for; " +
			"import again beside a configuration with a [backend]")
	}

	if c.instance != "" && !slices.Contains(c.f.OwnHosts(), c.instance) {
		return fmt.Errorf("that is a number on %s, which is not the gate's server", c.instance)
	}

	if c.unreachable != nil {
		return c.unreachable
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	err = ask(ctx, c.f.Backend())
	if ctx.Err() != nil {
		c.unreachable = errors.New("the server did not answer in time; import again")
		return c.unreachable
	}
	return err
}

// readUsers returns the handle or URL of each user in a table, and a note for each row that it cannot resolve.
func (c *conversion) readUsers(ctx context.Context, table string) (found importer.Texts, unresolved []string) {
	for _, r := range c.takeRows(table, "username", "instance", "user_id", "enabled") {
		name := r.text("username")
		host := domain.Normal(r.text("instance"))
		number := r.text("user_id")
		// With any other character, the policy would read the handle as a regex.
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
			unresolved = append(unresolved, fmt.Sprintf("%s: %s is not a user name and a host", r.source, who))
		default:
			err := c.lookUpLocalID(ctx, number, func(ctx context.Context, server backend.Content) (err error) {
				person, err = server.Person(ctx, "#"+number)
				return err
			})
			if err != nil {
				unresolved = append(unresolved, fmt.Sprintf("%s: %s: %v", r.source, who, err))
			} else {
				found = append(found, person.URL)
			}
		}
	}
	return found, unresolved
}

// importIgnored turns the ignored users and items into a condition for "unless". A rule with
// "allow" would also exempt them from the user's own rules.
func (c *conversion) importIgnored(ctx context.Context) {
	users, unresolved := c.readUsers(ctx, "ignored_users")
	tests := []importer.Table{importer.Table{}.Set("author.id", users)}
	for _, kind := range postsAndComments() {
		for _, r := range c.takeRows("ignored_"+kind+"s", kind+"_id") {
			number := r.text(kind + "_id")
			var item backend.Entry
			err := c.lookUpLocalID(ctx, number, func(ctx context.Context, server backend.Content) (err error) {
				item, err = server.Find(ctx, "https://"+c.f.OwnHosts()[0]+"/"+kind+"/"+number)
				return err
			})
			if err != nil {
				unresolved = append(unresolved, fmt.Sprintf("%s: %s_id %.20s: %v", r.source, kind, number, err))
			} else {
				tests = append(tests,
					importer.Set("id", importer.Text(item.Item.URL)).Set("author.id", importer.Text(item.Author.URL)))
			}
		}
	}

	if test := importer.Any(tests...); test != nil {
		c.ignored = importer.Set("is",
			importer.Text(c.f.AddCondition("ignored_users, ignored_posts, ignored_comments", "ignored", test)))
	}
	if len(unresolved) > 0 {
		c.f.AddParagraph("These were ignored, and now are NOT, so the rules can ban for them. "+
			"Fix that before you enforce:", unresolved...)
	}
}

func (c *conversion) importUserLists(ctx context.Context) {
	add := func(table, field string, rule importer.Rule) {
		users, unresolved := c.readUsers(ctx, table)
		for _, note := range unresolved {
			c.f.Skip(table, "%s", note[len(table+", "):])
		}
		rule.Source = table
		rule.When = importer.Set(field, users)
		if len(users) > 0 {
			c.add(rule)
		}
	}

	add("trusted_users", "reporter.id", importer.Rule{
		Name: "trusted-users", On: []string{"report"}, Then: []string{"remove", "resolve", "notify"},
		Reason: "Reported by a trusted user",
	})
	for _, table := range []string{"watched_users", "watched_user"} { // older databases use the second name
		add(table, "author.id", importer.Rule{
			Name: "watched-users", On: append(postsAndComments(), "report"),
			Then: []string{"notify"}, Reason: "A watched user",
		})
	}
}
