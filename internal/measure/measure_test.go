package measure

import (
	"bytes"
	"net/netip"
	"testing"
	"time"
)

func query() Message {
	return Message{
		Channel: LossAndDelay, Code: OutOfBand, Wide: true, QuerierFormat: FormatPTP, Session: 64,
		Times: [4]Timestamp{Stamp(time.Unix(1, 9e8))}, Counters: [4]uint64{100}, ReturnTo: netip.MustParseAddrPort("10.0.0.1:9"),
	}
}

func TestResponse(t *testing.T) {
	r, _ := Respond(query(), time.Unix(2, 1e8), new(uint64(97)))
	if r.Code != Success || r.Counters != [4]uint64{0, 0, 100, 97} ||
		r.Times[3].Sub(r.Times[2]) != 200*time.Millisecond || r.Times[2].Sub(r.Times[3]) != -200*time.Millisecond || r.Times[0] != 0 {
		t.Errorf("got %+v", r)
	}
}

func TestDelayResponse(t *testing.T) {
	m := query()
	m.Channel, m.Interval = Delay, new(uint32)
	m.Padding = []byte{tlvUDPReturn, 6, 0, 9, 10, 0, 0, 2} // a second place to respond to
	q, _ := Parse(Delay, m.Append(nil))
	r, _ := Respond(q, time.Time{}, nil)
	r, err := Parse(Delay, r.Append(nil))
	if err != nil || q.ReturnTo != m.ReturnTo || r.Code != Success || !r.OneClass || r.Interval == nil || *r.Interval != 5 {
		t.Errorf("%+v goes to %v: %v", r, q.ReturnTo, err)
	}
}

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Message)
		want   Code // 0 for silence
	}{
		"no counter":    {func(*Message) {}, Unavailable},
		"delay only":    {func(m *Message) { m.Channel = Delay }, Success},
		"version":       {func(m *Message) { m.Version = 1 }, UnsupportedVersion},
		"bytes":         {func(m *Message) { m.Octets = true }, UnsupportedFormat},
		"mandatory TLV": {func(m *Message) { m.Padding = []byte{3, 0} }, UnsupportedTLV},
		"a response":    {func(m *Message) { m.Response = true }, 0},
		"NTP":           {func(m *Message) { m.QuerierFormat = 2 }, 0},
		"no way back":   {func(m *Message) { m.ReturnTo = netip.AddrPort{} }, 0},
		"to loopback":   {func(m *Message) { m.ReturnTo = netip.MustParseAddrPort("127.0.0.1:9") }, 0},
	} {
		m := query()
		c.change(&m)
		q, err := ParseInBand(m.AppendInBand(nil))
		if r, _ := Respond(q, time.Time{}, nil); err != nil || r.Code != c.want {
			t.Errorf("%s: code %#x, want %#x: %v", name, r.Code, c.want, err)
		}
	}
}

func FuzzMessage(f *testing.F) {
	m := query()
	f.Add(m.AppendInBand(nil))
	m.Channel, m.Padding = Delay, []byte{tlvPadding, 1, 0}
	f.Add(m.AppendInBand(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := ParseInBand(b)
		if err != nil {
			return
		}
		encoded := m.AppendInBand(nil)
		if again, err := ParseInBand(encoded); err != nil || !bytes.Equal(again.AppendInBand(nil), encoded) {
			t.Errorf("%+v comes back as %+v: %v", m, again, err)
		}
		r, due := Respond(m, time.Unix(2, 0), new(uint64(97)))
		if !due {
			return
		}
		// A response is no longer than its query, and draws no other.
		response := r.AppendInBand(nil)
		again, err := ParseInBand(response)
		if _, due := Respond(again, time.Time{}, nil); err != nil || due || again.Session != m.Session || len(response) > len(b) {
			t.Errorf("%+v is answered with %+v: %v", m, again, err)
		}
	})
}
