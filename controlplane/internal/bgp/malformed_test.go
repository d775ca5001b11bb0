package bgp

import (
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"lsrd/config"
)

// A mock is a neighbour that says whatever the test likes, in hexadecimal.
type mock struct {
	t *testing.T
	net.Conn
}

func establish(t *testing.T, p *peer) mock {
	m := mock{t, accept(t, standIn(t, p))}
	m.open()
	return m
}

func (m mock) open() {
	m.send(wire.BGP_MSG_OPEN, "04 fde8 0000 01010101 14 0212 0104 00010004 0104 00020004 0104 40040047")
	m.send(wire.BGP_MSG_KEEPALIVE, "")
}

func (m mock) send(kind uint8, body string) {
	m.t.Helper()
	body = strings.ReplaceAll(body, " ", "")
	b, err := hex.DecodeString(fmt.Sprintf("%s%04x%02x%s", strings.Repeat("ff", 16), 19+len(body)/2, kind, body))
	if err == nil {
		_, err = m.Write(b)
	}
	if err != nil {
		m.t.Fatal(err)
	}
}

func octets(text string) int { return len(strings.ReplaceAll(text, " ", "")) / 2 }

func optional(kind uint8, value string) string {
	return fmt.Sprintf("90%02x%04x%s", kind, octets(value), value)
}

func (m mock) update(attributes string) {
	m.t.Helper()
	m.send(wire.BGP_MSG_UPDATE, fmt.Sprintf("0000 %04x %s", octets(attributes), attributes))
}

const (
	mandatory = "400101 00 400200 400504 00000064" // ORIGIN, AS_PATH and LOCAL_PREF
	via4      = "0001 04 04 01010101 00"           // the start of MP_REACH_NLRI
	via6      = "0002 04 10 00000000000000000000ffff01010101 00"
	viaLS     = "4004 47 04 01010101 00"
)

func (m mock) announce(reach string) { m.update(mandatory + optional(14, reach)) }

// notification waits for one, and returns its code and subcode.
func (m mock) notification() string {
	m.t.Helper()
	_ = m.SetReadDeadline(time.Now().Add(30 * time.Second))
	all, _ := io.ReadAll(m) // a reset may follow the notification
	for len(all) > 0 {
		msg, err := wire.ParseBGPMessage(all)
		if err != nil {
			m.t.Fatal(err)
		}
		if n, ok := msg.Body.(*wire.BGPNotification); ok {
			return fmt.Sprint(n.ErrorCode, "/", n.ErrorSubcode)
		}
		all = all[msg.Header.Len:]
	}
	return "none"
}

// RFC 8277 sections 2.2 and 2.4.
func TestBottomOfStackAndCompatibilityAreIgnored(t *testing.T) {
	p := newPeer(t, 71, 65000)
	t.Parallel()
	m := establish(t, p)
	m.announce(via4 + "20 000640 0a")
	p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]")
	// Odd octets in the prefix, or in the next NLRI, are not the bottom of a stack.
	m.announce(via4 + "30 00065e c00003" + "28 800000 ac11")
	m.announce(via6 + "38 000660 20010db8")
	p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]; 172.17.0.0/16 1.1.1.1 [524288]; 192.0.3.0/24 1.1.1.1 [101]; 2001:db8::/32 1.1.1.1 [102]")
	m.update(optional(15, "0001 04"+"20 123456 0a"+"30 000650 c00003"+"28 000000 ac11"))
	m.update(optional(15, "0002 04"+"38 fffffe 20010db8"))
	p.awaitRoutes("")
}

func TestSessionOutlivesAwkwardAttributes(t *testing.T) {
	p := newPeer(t, 72, 65000)
	t.Parallel()
	m := establish(t, p)
	as4First := "c01106 0201 00010001" + "400101 00 400504 00000064 400204 0201 5ba0"
	m.update(optional(14, via4+"20 000641 0a") + as4First)
	p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]")
	// A bad ORIGIN withdraws the route (RFC 7606 section 7.1).
	m.update("400101 07 400200 400504 00000064" + optional(14, via4+"20 000641 0a"))
	p.awaitRoutes("")
}

// RFC 9552 section 8.2.2.
func TestLinkStateIsDiscardedPieceByPiece(t *testing.T) {
	p := newPeer(t, 73, 65000)
	t.Parallel()
	m := establish(t, p)
	nlri := func(kind int, descriptors string) string {
		return fmt.Sprintf("%04x%04x 03 0000000000000000 %s", kind, 9+octets(descriptors), descriptors)
	}
	ends := func(to int) string {
		return fmt.Sprintf("0100 0008 0203 0004 01000001 0101 0008 0203 0004 0100000%d", to)
	}
	const metric, nameless = "0444 0004 00000007", "044a 0000"
	m.update(mandatory + optional(29, metric+nameless) + optional(14, viaLS+
		"0001 0001 03"+ // no room for its header
		nlri(2, ends(2))+
		nlri(99, ends(3))+ // of an unknown type
		nlri(2, ends(4)+"0107 0002 0002")+ // of another topology
		nlri(2, ends(5)+"0104 0004 0a000002 0103 0004 0a000001")+ // out of order
		nlri(2, ends(6))))
	m.update(mandatory + optional(29, metric+"0441 0009 00") + optional(14, viaLS+nlri(2, ends(7))))
	p.await("links", func() string {
		var links [10]string
		paths, _ := p.Best(t.Context(), config.LinkState)
		for _, path := range paths {
			nlri := path.GetNlriBinary()
			hasMetric := strings.Contains(fmt.Sprintf("%x", path.GetPattrsBinary()), strings.ReplaceAll(metric, " ", ""))
			links[nlri[len(nlri)-1]] += fmt.Sprint(nlri[len(nlri)-1], ":", hasMetric, " ")
		}
		return strings.Join(links[:], "")
	}, "2:true 6:true 7:false ")
}

func TestMalformedMessageEndsOnlyItsSession(t *testing.T) {
	cases := map[string]struct {
		say  func(mock)
		want string
	}{
		"no room for a label": {func(m mock) { m.announce(via4 + "08 0a") }, "3/9"},
		"withdrawn, no label": {func(m mock) { m.update(optional(15, "0001 04 08 0a")) }, "3/9"},
		"no bottom":           {func(m mock) { m.announce(via4 + "48 000640 000650 0a0000") }, "3/9"},
		"no next hop":         {func(m mock) { m.announce("0001 04") }, "3/9"},
		"link-state overrun":  {func(m mock) { m.announce(viaLS + "0001 0020 03") }, "3/9"},
		"unknown type":        {func(m mock) { m.send(9, "") }, "1/3"},
	}
	n := byte(80)
	for name, c := range cases {
		n++
		p := newPeer(t, n, 65000)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p.t = t
			m := establish(t, p)
			m.announce(via4 + "20 000641 0a")
			p.awaitRoutes("10.0.0.0/8 1.1.1.1 [100]")
			c.say(m)
			if got := m.notification(); got != c.want {
				t.Errorf("the neighbour was told %s, want %s", got, c.want)
			}
			p.awaitRoutes("")
			if all, _ := p.Neighbors(t.Context()); !strings.HasPrefix(all[0].LastError, "malformed message") {
				t.Errorf("the last error is %q", all[0].LastError)
			}
		})
	}
}
