package proxy

import "net/http"

// Fields returns a copy of the header fields with which r could be sent again later. It leaves out
// Host, hop-by-hop fields, and claims about the client's address. X-Forwarded-For is set from Client.
func (r *Request) Fields() http.Header {
	fields := http.Header{}
	switch h := r.Header.(type) {
	case http.Header:
		fields = h.Clone()
	case *header:
		for i, f := range h.fields {
			if f.kind == fieldOther && !isForwardingHeader(f.name) {
				fields.Add(f.name, h.values[i])
			}
		}
	}
	if r.Client.IsValid() {
		fields.Set("X-Forwarded-For", r.Client.String())
	}
	return fields
}
