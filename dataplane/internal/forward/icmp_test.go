package forward

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
)

// A message is an ICMP error as gopacket and x/net read it.
type message struct {
	Port       int // 0: given to the kernel
	Labels     []lse
	From, To   string
	Type, Code uint8
	MTU        int
	Stack      []lse // RFC 4950
}

// only returns the one packet of an outcome, and the port and labels that it had.
func only(t *testing.T, o outcome) (m message, ip []byte) {
	t.Helper()
	if n := len(slices.Concat(o.Sent[:]...)) + len(o.Host); n != 1 {
		t.Fatalf("%d packets came of it, want 1: %x", n, o)
	}
	if len(o.Host) == 1 {
		return m, o.Host[0]
	}
	m.Port = slices.IndexFunc(o.Sent[:], func(frames [][]byte) bool { return len(frames) > 0 })
	frame := o.Sent[m.Port][0]
	for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).Layers() {
		if l, ok := layer.(*layers.MPLS); ok {
			m.Labels = append(m.Labels, lse{l.Label, l.TrafficClass, l.TTL})
		}
	}
	ip = frame[ethLen+4*len(m.Labels):]
	if !bytes.Equal(frame, leaving(m.Port, ip, m.Labels...)) {
		t.Errorf("wrong link header on %x", frame)
	}
	return m, ip
}

func readError(t *testing.T, o outcome, offender []byte) message {
	t.Helper()
	m, ip := only(t, o)
	protocol, src, dst, body := 1, ip[12:16], ip[16:20], ip[ipv4Len:]
	if ip[0]>>4 == 6 {
		protocol, src, dst, body = 58, ip[8:24], ip[24:40], ip[ipv6Len:]
	}
	from, _ := netip.AddrFromSlice(src)
	dest, _ := netip.AddrFromSlice(dst)
	m.From, m.To, m.Type, m.Code, m.MTU = from.String(), dest.String(), body[0], body[1], int(be.Uint16(body[6:]))
	if !bytes.HasPrefix(body[8:], offender[:48]) {
		t.Errorf("the error quotes %x, want %x", body[8:], offender[:48])
	}
	parsed, err := icmp.ParseMessage(protocol, body)
	if err != nil {
		t.Fatal(err)
	}
	var extensions []icmp.Extension
	switch b := parsed.Body.(type) {
	case *icmp.TimeExceeded:
		extensions = b.Extensions
	case *icmp.DstUnreach:
		extensions = b.Extensions
	}
	for _, e := range extensions {
		for _, l := range e.(*icmp.MPLSLabelStack).Labels {
			m.Stack = append(m.Stack, lse{uint32(l.Label), uint8(l.TC), uint8(l.TTL)})
		}
	}
	return m
}

func TestICMPErrors(t *testing.T) {
	const here4, mapped = "10.0.0.1", "::ffff:10.0.0.1"
	big4, big6 := datagram{ttl: 64, df: true, size: 1500}.bytes(), datagram{v6: true, ttl: 64, size: 1500}.bytes()
	fits4, fits6 := datagram{ttl: 64, df: true, size: 1496}.bytes(), datagram{v6: true, ttl: 64, size: 1496}.bytes()
	onward := []lse{{200, 0, 255}}
	tests := []struct {
		name   string
		ip     []byte
		labels []lse
		want   message
	}{
		{"expiry at the head goes back through the kernel", v4(1), nil, message{From: here4, To: sender4, Type: 11}},
		{"IPv6 is answered from the mapped address", v6(1), nil, message{From: mapped, To: sender6, Type: 3}},
		{"expiry in transit goes on along the LSP", v4(9), []lse{{swap, 4, 1}}, message{portWide, []lse{{200, 4, 255}}, here4, sender4, 11, 0, 0, []lse{{swap, 4, 1}}}},
		{"TTL 0 expires too", v6(9), []lse{{swap, 0, 0}}, message{portWide, onward, mapped, sender6, 3, 0, 0, []lse{{swap, 0, 0}}}},
		{"at the penultimate hop it goes on unlabelled", v4(9), []lse{{php, 0, 1}}, message{portWide, nil, here4, sender4, 11, 0, 0, []lse{{php, 0, 1}}}},
		{
			"it keeps the labels beneath, and quotes them all", v4(9), []lse{{pop, 0, 1}, {swap, 0, 30}, {777, 2, 7}},
			message{portWide, []lse{{200, 0, 255}, {777, 2, 255}}, here4, sender4, 11, 0, 0, []lse{{pop, 0, 1}, {swap, 0, 30}, {777, 2, 7}}},
		},
		{"expiry at the tail goes back through the kernel", v4(9), []lse{{pop, 3, 1}}, message{0, nil, here4, sender4, 11, 0, 0, []lse{{pop, 3, 1}}}},
		{"so it does beneath an explicit null", v6(9), []lse{{pop, 0, 1}, {2, 0, 9}}, message{0, nil, mapped, sender6, 3, 0, 0, []lse{{pop, 0, 1}, {2, 0, 9}}}},
		{"a bud sends one error", v4(9), []lse{{bud, 0, 1}}, message{portWide, nil, here4, sender4, 11, 0, 0, []lse{{bud, 0, 1}}}},
		{"too big for its label", big4, nil, message{From: here4, To: sender4, Type: 3, Code: 4, MTU: 1496}},
		{"too big, IPv6", big6, nil, message{From: mapped, To: sender6, Type: 2, MTU: 1496}},
		{"too big for eight labels", datagram{ttl: 64, df: true, size: 1469, dst: eightDst}.bytes(), nil, message{From: here4, To: sender4, Type: 3, Code: 4, MTU: 1468}},
		{"too big for the tunnel", datagram{ttl: 64, df: true, size: 1001, dst: smallDst}.bytes(), nil, message{From: here4, To: sender4, Type: 3, Code: 4, MTU: 1000}},
		{"too big in transit", fits4, []lse{{toNarrow, 0, 9}}, message{portNarrow, onward, here4, sender4, 3, 4, narrowMTU - 4, []lse{{toNarrow, 0, 9}}}},
		{"too big in transit, IPv6", fits6, []lse{{swapPush, 0, 9}}, message{portWide, []lse{{300, 0, 255}, {200, 0, 255}}, mapped, sender6, 2, 0, 1492, nil}},
		{
			"the labels beneath count against the MTU", fits4, []lse{{phpToNarrow, 0, 9}, {777, 0, 9}},
			message{portNarrow, []lse{{777, 0, 255}}, here4, sender4, 3, 4, narrowMTU - 4, []lse{{phpToNarrow, 0, 9}, {777, 0, 9}}},
		},
	}
	eachExecutor(t, func(t *testing.T, r *rig) {
		for _, tt := range tests {
			t.Run(tt.name, func(t *testing.T) {
				got := readError(t, r.inject(arriving(tt.ip, tt.labels...)), tt.ip)
				if diff := cmp.Diff(tt.want, got, cmp.AllowUnexported(lse{})); diff != "" {
					t.Errorf("(-want +got):\n%s", diff)
				}
			})
		}
		if got := readError(t, r.route(big4), big4); got.From != routerID.String() || got.MTU != 1496 {
			t.Errorf("the router's own packet got %+v, want MTU 1496 from the router ID", got)
		}
		r.SetSources(Sources{V6: netip.MustParseAddr("2001:db8::1")})
		if got := readError(t, r.inject(arriving(v6(1))), v6(1)); got.From != "2001:db8::1" {
			t.Errorf("with an IPv6 address on another port, the error came from %s", got.From)
		}
	})
}

func TestWhatTheTailKeepsDoesNotExpire(t *testing.T) {
	eachExecutor(t, func(t *testing.T, r *rig) {
		var addrs []netip.Prefix
		for _, a := range []string{"10.1.0.1/22", "10.2.0.0/31", "2001:db8:7::1/64"} {
			addrs = append(addrs, netip.MustParsePrefix(a))
		}
		r.SetAddresses(addrs)
		for dst, kept := range map[string]bool{
			"10.1.0.1": true, "10.1.3.255": true, "10.1.0.255": false, "10.2.0.0": true, "10.2.0.1": false, "232.1.1.1": true,
			"2001:db8:7::1": true, "2001:db8:7::": true, "2001:db8:7::2": false, "fe80::1": true, "ff3e::1": true,
		} {
			d := datagram{v6: netip.MustParseAddr(dst).Is6(), dst: dst, ttl: 64}
			offender := d.bytes()
			frame := arriving(offender, lse{pop, 0, 1})
			if d.ttl = 1; kept {
				r.expect(t, behaviour{dst, frame, delivered(d.bytes()), local}, r.inject)
			} else if m := readError(t, r.inject(frame), offender); len(m.Stack) != 1 {
				t.Errorf("a packet for %s got %+v, want an error with its label", dst, m)
			}
		}
	})
}

func TestFragmentation(t *testing.T) {
	whole := datagram{ttl: 64, size: 1400}.bytes()
	eachExecutor(t, func(t *testing.T, r *rig) {
		var data []byte
		frames := r.inject(arriving(whole, lse{toNarrow, 3, 10}, lse{777, 1, 50})).Sent[portNarrow]
		for i, frame := range frames {
			ip := frame[ethLen+8:]
			h, err := ipv4.ParseHeader(ip)
			if err != nil {
				t.Fatal(err)
			}
			if !bytes.Equal(frame, leaving(portNarrow, ip, lse{200, 3, 9}, lse{777, 1, 50})) || len(frame) > ethLen+narrowMTU ||
				h.FragOff*8 != len(data) || (h.Flags&ipv4.MoreFragments != 0) != (i < len(frames)-1) {
				t.Errorf("piece %d of %d bytes has %v", i, len(frame), h)
			}
			data = append(data, ip[ipv4Len:]...)
		}
		if len(frames) != 3 || !bytes.Equal(data, whole[ipv4Len:]) {
			t.Errorf("%d pieces hold %d bytes, want 3 that make the packet", len(frames), len(data))
		}
	})
}

func TestICMPRateLimit(t *testing.T) {
	r := newRig(t, workersAlone, 1).standardTable()
	for _, rate := range []int{0, 3} {
		r.SetICMPRate(rate)
		before, start := r.counted(), time.Now()
		for range 100 {
			r.inject(arriving(v4(9), lse{swap, 0, 1}))
		}
		earned := uint64(time.Since(start).Seconds() * float64(rate))
		after := r.counted()
		sent, limited := after["icmp_sent"]-before["icmp_sent"], after["icmp_rate_limited"]-before["icmp_rate_limited"]
		if sent < uint64(rate) || sent > uint64(rate)+earned || sent+limited != 100 {
			t.Errorf("at %d a second, %d were sent and %d limited", rate, sent, limited)
		}
	}
}
