package wire

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"lsrd/internal/testenv"
)

// node is a packet, a protocol or a field in tshark's PDML.
type node struct {
	Name     string `xml:"name,attr"`
	Show     string `xml:"show,attr"`
	Label    string `xml:"showname,attr"`
	Hex      string `xml:"value,attr"`
	Children []node `xml:",any"`
}

// all returns the nodes of a name below n, in order.
func (n node) all(name string) []node {
	var found []node
	for _, c := range n.Children {
		if c.Name == name {
			found = append(found, c)
		}
		found = append(found, c.all(name)...)
	}
	return found
}

// is reports whether the field has a value. Floats and bytes are compared by
// the bytes that tshark read, since it prints them shortened.
func (n node) is(want any) bool {
	switch v := want.(type) {
	case Bandwidth, Float:
		return n.Hex == fmt.Sprintf("%08x", v)
	case []byte:
		return n.Hex == fmt.Sprintf("%x", v)
	case bool:
		shown, err := strconv.ParseBool(n.Show)
		return err == nil && shown == v
	case string:
		return n.Show == v
	}
	if number, err := strconv.ParseUint(n.Show, 0, 64); err == nil {
		return fmt.Sprint(number) == fmt.Sprintf("%d", want)
	}
	return n.Show == fmt.Sprint(want)
}

// dissect returns what tshark makes of each IP packet.
func dissect(t *testing.T, packets [][]byte) []node {
	t.Helper()
	file := testenv.WritePcap(t, layers.LinkTypeRaw, packets...)
	out, err := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"),
		"-n", "-r", file, "-o", "ip.check_checksum:TRUE", "-T", "pdml").Output()
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	var doc node
	if err := xml.Unmarshal(out, &doc); err != nil {
		t.Fatal(err)
	}
	if len(doc.Children) != len(packets) {
		t.Fatalf("tshark saw %d packets of %d", len(doc.Children), len(packets))
	}
	return doc.Children
}

// compare checks an envelope and a message against tshark's dissection, and
// returns the number of values compared.
func compare(t *testing.T, packet node, e Envelope, m *Message) (values int) {
	t.Helper()
	want := fields{"ip.src": {e.Src}, "ip.dst": {e.Dst}, "ip.ttl": {e.TTL}, "ip.opt.ra": nil, "_ws.malformed": nil}
	if e.RouterAlert {
		want["ip.opt.ra"] = []any{0}
	}
	want.message(t, m)
	for name, ours := range want {
		theirs := packet.all(name)
		if !slices.EqualFunc(theirs, ours, node.is) {
			t.Errorf("%s: we have %v, tshark has %v", name, ours, theirs)
		}
		values += len(ours)
	}
	return values
}

// captured returns the RSVP packets of other routers, and where each is from.
func captured(t *testing.T) (packets [][]byte, names []string) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(testenv.Captures(t), "*.*cap*"))
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		for i, frame := range testenv.ReadPcap(t, file) {
			if ip := frame.IPv4(); len(ip) >= ipHeaderLen && ip[9] == Protocol {
				packets, names = append(packets, ip), append(names, fmt.Sprint(filepath.Base(file), "#", i+1))
			}
		}
	}
	if len(packets) == 0 {
		t.Fatal("no RSVP in the captures")
	}
	return packets, names
}

func TestCaptures(t *testing.T) {
	packets, names := captured(t)
	var values, respelled int
	for i, dissected := range dissect(t, packets) {
		t.Run(names[i], func(t *testing.T) {
			e, raw, err := ParseEnvelope(packets[i])
			if err != nil {
				t.Fatal(err)
			}
			if strings.HasPrefix(names[i], "rsvp_cap.pcap") {
				if _, err := Decode(raw); !errors.Is(err, ErrChecksum) {
					t.Fatalf("got %v, want a bad checksum", err)
				}
				Seal(raw) // its objects are sound
			}
			m := mustDecode(t, raw)
			values += compare(t, dissected, e, m)
			if got := m.Append(nil); !bytes.Equal(got, raw) {
				t.Errorf("encoded as\n%x, want\n%x", got, raw)
			}
			if m.spelling != nil {
				respelled++
			}
		})
	}
	t.Logf("%d messages, %d values compared, %d not determined by their fields", len(packets), values, respelled)
}

func TestTsharkReadsOurEncoding(t *testing.T) {
	// tshark cannot read a Bundle that has an INTEGRITY object of its own.
	messages := slices.DeleteFunc(samples(), func(m *Message) bool { return m.Type == MsgBundle && m.Objects != nil })
	envelope := func(m *Message) Envelope { return Envelope{head, tail, m.SendTTL, m.Type == MsgPath} }
	var packets [][]byte
	for _, m := range messages {
		packet, err := envelope(m).Append(nil, m.Append(nil))
		if err != nil {
			t.Fatal(err)
		}
		packets = append(packets, packet)
	}
	for i, packet := range dissect(t, packets) {
		m := messages[i]
		t.Run(m.Type.String(), func(t *testing.T) {
			compare(t, packet, envelope(m), m)
			const cs6, good = 48, 1
			if !packet.all("ip.dsfield.dscp")[0].is(cs6) || !packet.all("ip.checksum.status")[0].is(good) {
				t.Errorf("bad DSCP or checksum in %x", packets[i])
			}
			sums := packet.all("rsvp.message_checksum")
			if _, signed := Find[Integrity](m); signed || m.Type == MsgBundle {
				sums = sums[1:] // tshark does not check these, only their sub-messages
			}
			for _, sum := range sums {
				if !strings.Contains(sum.Label, "[correct]") {
					t.Error(sum.Label)
				}
			}
		})
	}
}
