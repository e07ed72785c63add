package nodeinfo

import (
	"context"
	"strings"
)

// family is a group of software with the same API.
type family struct {
	// endpoints are tried in order until one answers.
	endpoints []endpoint
	// emailVerification is the value to use for software that publishes no such setting.
	emailVerification Flag
}

// endpoint is one API call that describes a server.
type endpoint struct {
	path string
	post []byte
	// read reports whether the answer is the endpoint's own, and not an error object.
	read func(*node) (Info, bool)
}

// familyOf returns the family of the software that a NodeInfo document names. Unknown software has no
// endpoints.
func familyOf(software string, doc *node) family {
	mastodon := []endpoint{{path: "/api/v1/instance", read: readMastodon}, {path: "/api/v2/instance", read: readMastodon}}
	misskey := []endpoint{{path: "/api/meta", post: []byte(`{"detail":false}`), read: readMisskey}}
	lemmy3 := endpoint{path: "/api/v3/site", read: readLemmy}
	lemmy4 := endpoint{path: "/api/v4/site", read: readLemmy}

	switch software {
	case "lemmy":
		if strings.HasPrefix(doc.firstText(maxWord, "software.version"), "1.") {
			return family{endpoints: []endpoint{lemmy4, lemmy3}}
		}
		return family{endpoints: []endpoint{lemmy3, lemmy4}}
	case "piefed":
		return family{endpoints: []endpoint{lemmy3, mastodon[0]}}
	case "mastodon", "hometown", "glitchsoc", "glitch-soc", "chuckya", "kmyblue", "fedibird", "gotosocial":
		return family{endpoints: mastodon, emailVerification: Yes}
	case "pixelfed": // verifies addresses by default, and does not say when that is turned off
		return family{endpoints: mastodon, emailVerification: Yes}
	case "pleroma", "akkoma":
		return family{endpoints: mastodon}
	case "misskey", "sharkey", "firefish", "calckey", "foundkey", "iceshrimp", "cherrypick", "catodon":
		return family{endpoints: misskey}
	}
	if doc.get("metadata.emailRequiredForSignup") != nil { // one of Misskey's many other forks
		return family{endpoints: misskey}
	}
	return family{}
}

// fetchDetails returns what the first working endpoint says.
func (s server) fetchDetails(ctx context.Context, endpoints []endpoint) Info {
	for _, e := range endpoints {
		if answer, err := s.fetchObject(ctx, s.url(e.path).String(), e.post); err == nil {
			if info, ok := e.read(answer); ok {
				return info
			}
		}
	}
	return Info{}
}

// readLemmy reads GetSiteResponse, of API v3 or v4.
func readLemmy(v *node) (Info, bool) {
	site, local := v.get("site_view.site"), v.get("site_view.local_site")
	info := Info{
		Version:           v.firstText(maxWord, "version"),
		Name:              site.firstText(maxName, "name"),
		Description:       site.firstText(maxDescription, "summary", "description", "sidebar"),
		Captcha:           v.firstFlag("site_view.local_site.captcha_enabled", "captcha_enabled"),
		EmailVerification: local.firstFlag("require_email_verification", "email_verification_required"),
	}
	// RequireApplication in 0.18 and 0.19, require_application in 1.0.
	switch strings.ToLower(strings.ReplaceAll(local.firstText(maxWord, "registration_mode"), "_", "")) {
	case "requireapplication":
		info.OpenRegistrations, info.Approval = Yes, Yes
	case "open":
		info.OpenRegistrations, info.Approval = Yes, No
	case "closed", "requireinvitation":
		info.OpenRegistrations, info.Approval = No, No
	}

	var admins []string
	for _, admin := range v.array("admins") {
		admins = append(admins, admin.firstText(maxName, "person.name"))
	}
	info.Contact = contacts(admins...)
	return info, site != nil || local != nil
}

// readMastodon reads the Instance entity, of API v1 or v2. Its version is left
// alone: other software gives there the Mastodon version that it imitates.
func readMastodon(v *node) (Info, bool) {
	info := Info{
		Name:        v.firstText(maxName, "title"),
		Description: v.firstText(maxDescription, "short_description", "description"),
		Contact: contacts(
			v.firstText(maxName, "contact_account.username", "contact.account.username"),
			v.firstText(maxName, "email", "contact.email")),
		OpenRegistrations: v.firstFlag("registrations", "registrations.enabled"),
		EmailVerification: v.firstFlag("pleroma.metadata.account_activation_required"),
		Approval:          v.firstFlag("approval_required", "registrations.approval_required"),
	}
	return info, info.Name != "" || info.Approval != Unknown || info.Contact != nil
}

// readMisskey reads the answer of /api/meta.
func readMisskey(v *node) (Info, bool) {
	info := Info{
		Name:              v.firstText(maxName, "name"),
		Description:       v.firstText(maxDescription, "description"),
		Contact:           contacts(v.firstText(maxName, "maintainerName"), v.firstText(maxName, "maintainerEmail")),
		Captcha:           misskeyCaptcha(v),
		EmailVerification: v.firstFlag("emailRequiredForSignup"),
		Approval:          v.firstFlag("approvalRequiredForSignup"),
	}
	ok := info.Captcha != Unknown || info.EmailVerification != Unknown || info.Approval != Unknown
	if v.get("approvalRequiredForSignup") == nil { // only Sharkey and some other forks have approval
		info.Approval = No
	}
	return info, ok
}

// misskeyCaptcha returns Yes if any kind of captcha is enabled.
func misskeyCaptcha(v *node) Flag {
	captcha := Unknown
	for _, key := range []string{"enableHcaptcha", "enableRecaptcha", "enableMcaptcha", "enableTurnstile", "enableFC"} {
		captcha = max(captcha, v.firstFlag(key))
	}
	return captcha
}
