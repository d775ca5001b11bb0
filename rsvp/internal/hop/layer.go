package hop

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/bucket"
	"lsrd/rsvp/internal/timer"
)

// What a zero Settings.Refresh (RFC 2205 section 3.7) and Link.MTU mean.
const (
	DefaultRefresh = 30 * time.Second
	DefaultMTU     = 1500
)

const maxPacket = 1<<16 - 1

// Layer is one router's side of all its hops.
type Layer struct {
	timers   *timer.Queue
	start    time.Time
	rng      *rand.Rand
	hooks    Hooks
	settings Settings
	links    map[string]*Link

	neighbors map[Peer]*neighbor
	ordered   []*neighbor // oldest first, so that runs replay
	awake     []*neighbor // whose queues Flush must look at
	backlog   int         // the sum of theirs

	// period is the R in use, which follows settings.Refresh.
	period    time.Duration
	slewTimer timer.Timer

	epoch, lastID uint32 // of MESSAGE_ID
	sequence      uint64 // of INTEGRITY
	// handshakes limits the answers to challenges, which anyone can send.
	handshakes bucket.Bucket

	preserved bool // see Preserved

	out      []Packet
	counters counters
	// Buffers for objects, the message made of them, and the same signed.
	scratch, message, signed []byte
}

// New returns a layer with no links. Seed rng differently at each start: it
// gives the epoch and the Hello instances by which neighbours see a restart.
func New(q *timer.Queue, rng *rand.Rand, s Settings, hooks Hooks) *Layer {
	l := &Layer{
		timers:     q,
		start:      q.Now(),
		rng:        rng,
		hooks:      hooks,
		handshakes: bucket.New(handshakeRate, handshakeRate),
		neighbors:  map[Peer]*neighbor{},
		epoch:      1 + rng.Uint32N(1<<24-1),
	}
	l.slewTimer.Fire = l.slew
	l.Configure(s)
	return l
}

func (l *Layer) now() time.Duration { return l.timers.Now().Sub(l.start) }

// nextID returns a Message_Identifier. Zero is kept to mean none.
func (l *Layer) nextID() uint32 {
	if l.lastID++; l.lastID == 0 {
		l.lastID++
	}
	return l.lastID
}

// Configure replaces the settings.
func (l *Layer) Configure(s Settings) {
	if s.Refresh <= 0 {
		s.Refresh = DefaultRefresh
	}
	s.Refresh = max(s.Refresh.Truncate(time.Millisecond), time.Millisecond) // as TIME_VALUES has it
	old := l.settings
	l.settings = s
	for _, n := range l.ordered {
		if s.MaxMessageRate != old.MaxMessageRate {
			n.limits = newLimits(s.MaxMessageRate)
		}
		if s.Hello != old.Hello {
			n.restartHello()
		}
		if old.RefreshReduction && !s.RefreshReduction && n.capable {
			n.stopReliable()
		}
	}
	if s.Refresh < l.period || s.Refresh != old.Refresh && !l.slewTimer.Running() {
		l.slew()
	}
}

// SetLinks replaces the links. What was advertised over one that comes up is
// sent again.
func (l *Layer) SetLinks(links []Link) {
	old := l.links
	l.links = make(map[string]*Link, len(links))
	for _, link := range links {
		link.Addrs, link.Keys = slices.Clone(link.Addrs), slices.Clone(link.Keys)
		l.links[link.Name] = &link
	}
	for _, n := range l.ordered {
		before, after := old[n.peer.Link], l.links[n.peer.Link]
		if after.up() && !before.up() {
			n.resendAll()
		}
		if len(before.keys()) > 0 && len(after.keys()) == 0 {
			n.auth = authState{}
		}
	}
}

// Flush returns the packets to send, which the caller then owns.
func (l *Layer) Flush() []Packet {
	for _, n := range l.awake {
		n.pump()
		n.awake = false
	}
	clear(l.awake)
	l.awake = l.awake[:0]
	out := l.out
	l.out = nil
	return out
}

// LocalAddr returns this router's address toward p, which RSVP_HOP must carry.
func (l *Layer) LocalAddr(p Peer) netip.Addr {
	link := l.links[p.Link]
	if addr, ok := link.addrToward(p.Addr); ok {
		return addr
	}
	if link != nil && len(link.Addrs) > 0 {
		return link.Addrs[0].Addr()
	}
	return l.settings.RouterID
}

// KeyTrouble says in words why p's messages fail INTEGRITY, or returns "".
func (l *Layer) KeyTrouble(p Peer) string {
	if n := l.neighbors[p]; n != nil {
		return n.auth.trouble
	}
	return ""
}

// Down reports whether Hello has declared p down.
func (l *Layer) Down(p Peer) bool {
	n := l.neighbors[p]
	return n != nil && n.hello.state == helloDown
}

// Neighbors describes the neighbours, by link and address.
func (l *Layer) Neighbors() []NeighborStatus {
	all := make([]NeighborStatus, len(l.ordered))
	for i, n := range l.ordered {
		all[i] = n.status()
	}
	slices.SortFunc(all, func(a, b NeighborStatus) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Addr.Compare(b.Addr))
	})
	return all
}

// The methods of Link take nil for a link that is not there.

func (k *Link) up() bool { return k != nil && k.Up }

func (k *Link) keys() keyring {
	if k == nil {
		return nil
	}
	return k.Keys
}

func (k *Link) mtu() int {
	if k == nil || k.MTU <= 0 {
		return DefaultMTU
	}
	return min(k.MTU, maxPacket)
}

// addrToward returns the link's address on the subnet of addr, if it has one.
func (k *Link) addrToward(addr netip.Addr) (netip.Addr, bool) {
	if k != nil {
		for _, p := range k.Addrs {
			if p.Contains(addr) {
				return p.Addr(), true
			}
		}
	}
	return netip.Addr{}, false
}

func (k *Link) reaches(addr netip.Addr) bool {
	_, ok := k.addrToward(addr)
	return ok
}
