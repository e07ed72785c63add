package policy

import (
	"slices"

	"fedigate/inspect"
)

// delivered guards a field that says nothing of what the server fetched by itself.
func delivered(read func(*inspect.Event) value) func(*subject) value {
	return func(s *subject) value {
		if s.event.Stored && !s.event.Local {
			return unknown(undelivered)
		}
		return read(s.event)
	}
}

func deliveryFields(k kinds) []*field {
	return []*field{
		{"host", k.domain, free, ofHost, "The carrier's server or the author's",
			func(s *subject) value { return texts(slices.Compact([]string{s.event.Carrier.Host, s.event.Host})...) }},
		{"carrier.host", k.domain, free, ofCarrier, "The server that signed the delivery", delivered(func(ev *inspect.Event) value { return texts(ev.Carrier.Host) })},
		{"carried", k.flag, free, ofDelivery, "Another server than the author's brought it: a group, a relay or a booster",
			delivered(func(ev *inspect.Event) value { return flag(ev.Carrier.Host != ev.Host) })},
		{"verified", k.flag, free, ofDelivery, "The signature was checked; false when the key could not be had",
			delivered(func(ev *inspect.Event) value { return flag(ev.Carrier.Verified) })},
		{"ip", k.network, free, ofDelivery, "The sender's address, or the one that an account signed up from", func(s *subject) value {
			if !s.event.Carrier.IP.IsValid() {
				return unknown("the sender's address is not known")
			}
			return texts(s.event.Carrier.IP.String())
		}},
		{"user_agent", k.text, free, ofCarrier, "The sender's User-Agent header", func(s *subject) value {
			if s.event.Stored {
				return unknown(undelivered)
			}
			return texts(s.event.Carrier.UserAgent)
		}},
	}
}
