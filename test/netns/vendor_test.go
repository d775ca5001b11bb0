package netns

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"lsrd/internal/control"
	"lsrd/internal/testenv"
)

// standIn is a lab in which lsrd runs on R between two routers of a capture, Up
// and Down, whose parts the test plays with their real packets.
type standIn struct {
	*network
	captures string
}

// standInFor gives the lab a capture's addresses: those of Up and R on their
// link, those of R and Down on theirs, and any that R has besides.
func standInFor(t *testing.T, upstream, downstream [2]string, own ...string) standIn {
	t.Helper()
	captures := testenv.Captures(t)
	n := start(t, `
routers: {Up: {}, R: {}, Down: {}}
links: [{ends: [Up, R]}, {ends: [R, Down]}]
`, "Up", "R", "Down")
	n.readdress("Up", "R", upstream)
	n.readdress("R", "Down", downstream)
	for _, addr := range own {
		n.run("R", "ip address add %s/32 dev lo", addr)
	}
	return standIn{n, captures}
}

// readdress gives the two ends of a link other addresses.
func (n *network) readdress(a, b string, addrs [2]string) {
	n.t.Helper()
	for i, end := range [][2]string{{a, b}, {b, a}} {
		n.run(end[0], "ip -4 address flush dev to-%s", end[1])
		n.run(end[0], "ip address add %s/24 dev to-%s", addrs[i], end[1])
	}
}

// play sends R one packet of a capture, numbered as tshark does.
func (s standIn) play(from, file string, frame int) {
	s.t.Helper()
	s.inject(from, "R", unix.ETH_P_IP, testenv.ReadPcap(s.t, filepath.Join(s.captures, file))[frame-1].IPv4())
}

// captured returns fields of one packet of a capture.
func (s standIn) captured(file string, frame int, fields ...string) string {
	s.t.Helper()
	return pcap{s.t, filepath.Join(s.captures, file)}.fields(fmt.Sprint("frame.number == ", frame), fields...)[0]
}

// sent requires that lsrd sent a type of message, and each time with these fields.
func (p pcap) sent(message int, want string, fields ...string) {
	p.t.Helper()
	got := slices.Compact(p.fields(fmt.Sprintf("rsvp.msg == %d && !icmp", message), fields...))
	if len(got) != 1 || got[0] != want {
		p.t.Errorf("message %d has %s\n%q, want\n%q", message, strings.Join(fields, " "), got, want)
	}
}

const (
	msgPath     = 1
	msgResv     = 2
	msgPathErr  = 3
	msgPathTear = 5
)

// The fields in which lsrd must say just what the real router said.
var (
	lspFields  = []string{"rsvp.session.ip", "rsvp.session.tunnel_id", "rsvp.session.ext_tunnel_id", "rsvp.sender.ip", "rsvp.sender.lsp_id"}
	pathFields = slices.Concat(lspFields, []string{"ip.src", "ip.dst", "ip.opt.ra", "rsvp.session_attribute.name", "rsvp.tspec.token_bucket_rate"})
	resvFields = slices.Concat(lspFields, []string{
		"ip.src", "ip.dst", "rsvp.hop.neighbor_address_ipv4", "rsvp.hop.logical_interface", "rsvp.style.style", "rsvp.flowspec.token_bucket_rate",
	})
)

// vendorLSP is one LSP on the two links of a transit router.
type vendorLSP struct {
	name, tail           string
	upstream, downstream [2]string
	// The Path and its tear arrive from Up, and the Resv from Down.
	path, tear, resv frameOf
	// answer is the Resv that the real transit router gave Up.
	answer   frameOf
	outLabel string
}

type frameOf struct {
	file  string
	frame int
}

var vendorLSPs = map[string]vendorLSP{
	"Cisco": {
		name: "PE1_t1", tail: "3.3.3.3", outLabel: "explicit-null",
		upstream: [2]string{"192.168.12.1", "192.168.12.2"}, downstream: [2]string{"192.168.23.2", "192.168.23.3"},
		path: frameOf{"mpls-te-rsvp-te-path-message-pe1-pe2.pcap", 1}, tear: frameOf{"mpls-te-rsvp-te-path-tear-message-pe1-pe2.pcap", 1},
		resv: frameOf{"mpls-te-rsvp-te-resv-message-pe2-p1.pcap", 1}, answer: frameOf{"mpls-te-rsvp-te-resv-message-pe1-p1.pcap", 1},
	},
	"freeRtr": {
		name: "r1:tunnel2", tail: "10.255.0.3", outLabel: "312627",
		upstream: [2]string{"10.0.1.1", "10.0.1.2"}, downstream: [2]string{"10.0.3.2", "10.0.3.3"},
		path: frameOf{"freertr-ero-rro-link1.pcap", 3}, tear: frameOf{"freertr-ero-rro-link1.pcap", 18},
		resv: frameOf{"freertr-ero-rro-link2.pcap", 4}, answer: frameOf{"freertr-ero-rro-link1.pcap", 4},
	},
}

func TestTransitForCapturedRouters(t *testing.T) {
	t.Parallel()
	for vendor, c := range vendorLSPs {
		t.Run(vendor, func(t *testing.T) {
			s := standInFor(t, c.upstream, c.downstream)
			s.amend("R", "interfaces: [{name: to-Down, admin-groups: [1, 2]}]") // as freeRtr's affinities demand
			must(t, s.Daemon("R").Start(t.Context()))
			stopUp, stopDown := s.capture("Up", "R"), s.capture("R", "Down")

			s.play("Up", c.path.file, c.path.frame)
			s.waitLSP("R", c.name, isDown)
			s.play("Down", c.resv.file, c.resv.frame)
			l := s.waitLSP("R", c.name, isUp)
			if lfib := query(s.network, "R", (*control.Client).LFIB); l.Role != "transit" || l.OutLabel.String() != c.outLabel ||
				len(lfib) != 1 || lfib[0].InLabel != *l.InLabel || lfib[0].Out[0].Address.String() != c.downstream[1] {
				t.Errorf("%+v forwards by %+v", l, lfib)
			}
			s.play("Up", c.tear.file, c.tear.frame)
			s.waitEmpty("R")

			up, down := stopUp(), stopDown()
			up.wellFormed()
			down.wellFormed()
			up.sent(msgResv, fmt.Sprintf("%s %d", s.captured(c.answer.file, c.answer.frame, resvFields...), *l.InLabel),
				append(slices.Clone(resvFields), "rsvp.label.label")...)
			down.sent(msgPath, s.captured(c.path.file, c.path.frame, pathFields...), pathFields...)
			down.sent(msgPathTear, s.captured(c.tear.file, c.tear.frame, lspFields...), lspFields...)
			for _, route := range down.fields("rsvp.msg == 1 && !icmp", "rsvp.hop.neighbor_address_ipv4", "rsvp.ero_rro_subobjects.ipv4_hop") {
				if want := c.downstream[0] + " " + c.downstream[1] + ","; !strings.HasPrefix(route, want) {
					t.Errorf("the Path has hop and route %q, want %q first", route, want)
				}
			}
		})
	}
}

func TestTailForCapturedRouters(t *testing.T) {
	t.Parallel()
	for vendor, c := range vendorLSPs {
		t.Run(vendor, func(t *testing.T) {
			// R has the addresses of the rest of the explicit route.
			s := standInFor(t, c.upstream, [2]string{c.downstream[1], "192.0.2.1"}, c.downstream[0], c.tail)
			must(t, s.Daemon("R").Start(t.Context()))
			stop := s.capture("Up", "R")

			s.play("Up", c.path.file, c.path.frame)
			if l := s.waitLSP("R", c.name, isUp); l.Role != "tail" {
				t.Errorf("%+v", l)
			}
			s.play("Up", c.tear.file, c.tear.frame)
			s.waitEmpty("R")

			p := stop()
			p.wellFormed()
			p.sent(msgResv, s.captured(c.answer.file, c.answer.frame, resvFields...), resvFields...)
			p.sent(msgResv, "3", "rsvp.label.label")
		})
	}
}
