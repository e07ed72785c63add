package policy

import (
	"slices"

	"fedigate/inspect"
)

// deliveryFields describe who delivered an item.
func deliveryFields(k kinds) []*field {
	return []*field{
		{
			name: "host", kind: k.domain, topic: ofHost,
			doc:  "The carrier's server or the author's",
			read: func(s *subject) value { return texts(slices.Compact([]string{s.event.Carrier.Host, s.event.Host})...) },
		},
		{
			name: "carrier.host", kind: k.domain, topic: ofCarrier,
			doc:  "The server that signed the delivery",
			read: fromDelivery(func(ev *inspect.Event) value { return texts(ev.Carrier.Host) }),
		},
		{
			name: "carried", kind: k.flag, topic: ofDelivery,
			doc:  "Another server than the author's brought it: a group, a relay or a booster",
			read: fromDelivery(func(ev *inspect.Event) value { return flag(ev.Carrier.Host != ev.Host) }),
		},
		{
			name: "verified", kind: k.flag, topic: ofDelivery,
			doc:  "The signature was checked; false when the key could not be had",
			read: fromDelivery(func(ev *inspect.Event) value { return flag(ev.Carrier.Verified) }),
		},
		{
			name: "ip", kind: k.network, topic: ofDelivery,
			doc:  "The sender's address, or the one that an account signed up from",
			read: senderIP,
		},
		{
			name: "user_agent", kind: k.text, topic: ofCarrier,
			doc:  "The sender's User-Agent header",
			read: userAgent,
		},
	}
}

// fromDelivery makes the reader of a field that is unknown for a remote item that the
// server downloaded by itself.
func fromDelivery(read func(*inspect.Event) value) func(*subject) value {
	return func(s *subject) value {
		if s.event.Stored && !s.event.Local {
			return unknown(notDelivered)
		}
		return read(s.event)
	}
}

func senderIP(s *subject) value {
	if !s.event.Carrier.IP.IsValid() {
		return unknown("the sender's address is not known")
	}
	return texts(s.event.Carrier.IP.String())
}

func userAgent(s *subject) value {
	if s.event.Stored {
		return unknown(notDelivered)
	}
	return texts(s.event.Carrier.UserAgent)
}
