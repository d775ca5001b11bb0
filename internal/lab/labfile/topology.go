package labfile

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// maxNumber bounds routers, hosts and links between routers: each is numbered in one octet.
const maxNumber = 250

// The MTUs of links that state none. A host's largest packet fits on a core link with 25 labels.
const (
	hostMTU = 1500
	coreMTU = 1600
)

// Node is a router or a host.
type Node struct {
	Name   string
	IsHost bool
	// Addr4 and Addr6 are a router's loopback addresses, of which Addr4 is its
	// router ID, or those of a host's one interface.
	Addr4, Addr6 netip.Addr
	Interfaces   []*Interface
	// Fragment is the router's own part of its configuration.
	Fragment Fragment

	number int // from 1, among the routers or among the hosts
	at     *tree
}

// Interface is one end of a link.
type Interface struct {
	Node *Node
	Link *Link
	Peer *Interface
	// Name is to-PEER on a router, and eth0 on a host.
	Name         string
	MAC          net.HardwareAddr
	Addr4, Addr6 netip.Prefix

	settings *tree
}

// Link joins two routers, or a router and a host.
type Link struct {
	// Ends has a host last.
	Ends [2]*Interface
	LinkSettings
}

// LinkSettings is what a file says about a link.
type LinkSettings struct {
	Rate   units.Rate    `yaml:"rate" zero:"off" min:"1kbit"`
	Delay  time.Duration `yaml:"delay" min:"0s" max:"10s"`
	Loss   units.Ratio   `yaml:"loss"`
	Buffer time.Duration `yaml:"buffer" min:"1us" max:"10s"`
	MTU    int           `yaml:"mtu" min:"1280" max:"9216"`
	Queues int           `yaml:"queues" default:"1" min:"1" max:"64"`
	Metric int           `yaml:"metric" default:"1" min:"1" max:"16777215"`
	// Direct makes the link a bare veth pair. A host's link always is one.
	Direct bool `yaml:"direct"`
	// Interface is read from the tree; the field lets the key through.
	Interface fragment `yaml:"interface"`
}

type linkEntry struct {
	Ends         []string `yaml:"ends,required"`
	LinkSettings `yaml:",inline"`
	InterfaceAt  map[string]fragment `yaml:"interface-at"`
}

// IsCore says whether the link joins two routers.
func (l *Link) IsCore() bool { return !l.Ends[1].Node.IsHost }

func (l *Link) String() string { return l.Ends[0].Node.Name + "-" + l.Ends[1].Node.Name }

// To returns the node's interface toward a neighbour, or nil.
func (n *Node) To(peer string) *Interface {
	for _, i := range n.Interfaces {
		if i.Peer.Node.Name == peer {
			return i
		}
	}
	return nil
}

// Node returns the node with a name, or nil.
func (p *Plan) Node(name string) *Node {
	if i := slices.IndexFunc(p.Nodes, func(n *Node) bool { return n.Name == name }); i >= 0 {
		return p.Nodes[i]
	}
	return nil
}

// Routers returns the nodes that are not hosts.
func (p *Plan) Routers() []*Node {
	return slices.DeleteFunc(slices.Clone(p.Nodes), func(n *Node) bool { return n.IsHost })
}

// Owner returns the node that has an IPv4 address, or nil.
func (p *Plan) Owner(a netip.Addr) *Node {
	for _, n := range p.Nodes {
		if n.Addr4 == a || slices.ContainsFunc(n.Interfaces, func(i *Interface) bool { return i.Addr4.Addr() == a }) {
			return n
		}
	}
	return nil
}

// Lookup is Node with an error that lists the valid names.
func (p *Plan) Lookup(name string) (*Node, error) {
	if n := p.Node(name); n != nil {
		return n, nil
	}
	names := make([]string, len(p.Nodes))
	for i, n := range p.Nodes {
		names[i] = n.Name
	}
	return nil, fmt.Errorf("no node %q; %s", name, yamldoc.Choices(name, names))
}

// Between returns a's end of the link that joins two nodes.
func (p *Plan) Between(a, b string) (*Interface, error) {
	from, errA := p.Lookup(a)
	_, errB := p.Lookup(b)
	if err := cmp.Or(errA, errB); err != nil {
		return nil, err
	}
	if i := from.To(b); i != nil {
		return i, nil
	}
	return nil, fmt.Errorf("no link joins %s and %s", a, b)
}

// node returns the node that a scalar names, or reports that there is none.
func (p *Plan) node(name *tree, fs *faults) *Node {
	n, err := p.Lookup(name.text)
	if err != nil {
		fs.errorf(name, "%v", err)
	}
	return n
}

func (p *Plan) router(name *tree, fs *faults) *Node {
	n := p.node(name, fs)
	if n != nil && n.IsHost {
		fs.errorf(name, "%s is a host, not a router", n.Name)
		return nil
	}
	return n
}

// nodeName leaves room for "to-" in an interface's name.
var nodeName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,11}$`)

func (p *Plan) addNodes(root *tree, fs *faults) {
	add := func(n *Node) {
		if !nodeName.MatchString(n.Name) {
			fs.errorf(n.at, "%q cannot name a node: use a letter and up to 11 more letters, digits, - or _", n.Name)
		} else if p.Node(n.Name) != nil {
			fs.errorf(n.at, "two nodes are named %s", n.Name)
		}
		p.Nodes = append(p.Nodes, n)
	}
	routers := root.get("routers")
	if n := len(routers.items); n == 0 || n > maxNumber {
		fs.errorf(routers, "routers: a lab has from 1 to %d, not %d", maxNumber, n)
		return
	}
	for i, t := range routers.items {
		add(&Node{
			Name: t.key, number: i + 1, at: t, Fragment: Fragment{t},
			Addr4: netip.AddrFrom4([4]byte{10, 255, 0, byte(i + 1)}),
			Addr6: netip.MustParseAddr(fmt.Sprintf("2001:db8:255::%d", i+1)),
		})
	}
	for i, t := range root.get("hosts").children() {
		add(&Node{Name: t.text, IsHost: true, number: i + 1, at: t})
	}
}

func (p *Plan) addLinks(root *tree, fs *faults) {
	core := 0
	for _, t := range root.get("links").children() {
		a, b := p.ends(t.get("ends"), fs)
		switch {
		case a == nil:
		case b.IsHost:
			p.addLink(t, [2]*Node{a, b}, 1, b.number, fs)
			b.Addr4, b.Addr6 = b.Interfaces[0].Addr4.Addr(), b.Interfaces[0].Addr6.Addr()
		case core == maxNumber:
			fs.errorf(t, "links: at most %d can join routers", maxNumber)
		default:
			core++
			p.addLink(overlay(root.get("link-defaults"), t), [2]*Node{a, b}, 0, core, fs)
		}
	}
	if len(*fs) > 0 {
		return
	}
	for _, n := range p.Nodes {
		if len(n.Interfaces) == 0 {
			fs.errorf(n.at, "%s has no link", n.Name)
		}
	}
}

// ends returns the nodes of a new link, a host last, or nil if they cannot be joined.
func (p *Plan) ends(t *tree, fs *faults) (a, b *Node) {
	if len(t.items) != 2 {
		fs.errorf(t, "a link has two ends, as in [A, B]")
		return nil, nil
	}
	if a, b = p.node(t.items[0], fs), p.node(t.items[1], fs); a == nil || b == nil {
		return nil, nil
	}
	if a.IsHost {
		a, b = b, a
	}
	switch {
	case a == b:
		fs.errorf(t, "a link cannot join %s to itself", a.Name)
	case a.IsHost:
		fs.errorf(t, "a link cannot join two hosts")
	case a.To(b.Name) != nil:
		fs.errorf(t, "%s and %s are already joined", a.Name, b.Name)
	case b.IsHost && len(b.Interfaces) > 0:
		fs.errorf(t, "host %s already has its one link", b.Name)
	default:
		return a, b
	}
	return nil, nil
}

// addLink gives a link the subnets 10.block.number.0/24 and 2001:db8:block:number::/64.
func (p *Plan) addLink(t *tree, nodes [2]*Node, block, number int, fs *faults) {
	var entry linkEntry
	fs.add(decode(t, &entry))
	l := &Link{LinkSettings: entry.LinkSettings}
	for i, n := range nodes {
		l.Ends[i] = &Interface{
			Node: n, Link: l, Name: "to-" + nodes[1-i].Name,
			MAC:      net.HardwareAddr{2, 0, 10, byte(block), byte(number), byte(i + 1)},
			Addr4:    netip.MustParsePrefix(fmt.Sprintf("10.%d.%d.%d/24", block, number, i+1)),
			Addr6:    netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d:%d::%d/64", block, number, i+1)),
			settings: layer(t.group(mapping, ""), t.get("interface"), t.get("interface-at").get(n.Name)),
		}
		n.Interfaces = append(n.Interfaces, l.Ends[i])
	}
	l.Ends[0].Peer, l.Ends[1].Peer = l.Ends[1], l.Ends[0]
	if !l.IsCore() {
		l.Ends[1].Name, l.Direct, l.MTU = "eth0", true, cmp.Or(l.MTU, hostMTU)
	}
	l.MTU = cmp.Or(l.MTU, coreMTU)
	p.Links = append(p.Links, l)

	if l.Direct && (l.Rate != 0 || l.Delay != 0 || l.Loss != 0) {
		fs.errorf(t, "%v", l.errBare())
	}
	for _, at := range t.get("interface-at").children() {
		if !slices.ContainsFunc(nodes[:], func(n *Node) bool { return n.Name == at.key && !n.IsHost }) {
			fs.errorf(at, "interface-at: %q is not a router on this link", at.key)
		}
	}
}

func (l *Link) errBare() error {
	why := "is direct"
	if !l.IsCore() {
		why = "leads to a host"
	}
	return fmt.Errorf("link %s %s, so it is a bare veth pair that cannot be impaired or cut", l, why)
}
