package forward

import (
	"encoding/binary"

	"lsrd/bpf"
	"lsrd/internal/mpls"
	"lsrd/internal/xsk"
)

const (
	ethLen  = 14
	ipv4Len = 20
	ipv6Len = 40

	// headroom lies before every frame, for the labels to be pushed.
	headroom = 64
)

type etherType uint16

const (
	typeUnknown etherType = 0
	typeIPv4    etherType = 0x0800
	typeIPv6    etherType = 0x86dd
	typeMPLS    etherType = 0x8847
)

var be = binary.BigEndian

// A packet is a frame on its way through a worker, and what the stages have
// learnt of it. It is the twin of the XDP program's struct job.
type packet struct {
	buf        []byte // holds the frame, with headroom
	start, end int
	// pool is set while the frame is in a chunk that the packet may give away,
	// and buf is then the pool's memory. Any other frame is copied to be sent.
	pool *pool

	ingress
	removed int       // labels to take off the frame
	inner   etherType // of what follows them
	tc      uint8     // for the labels to write
	ttl     uint8     // on arrival, of the header being switched
	key     uint32    // the entry's index key
	// service is set if the packet's prefix has labels of its own to push.
	service *bpf.Target
	// adjacency is the number of the one that a finished frame goes to.
	adjacency uint16
	// expendable frames are the first to go when a shaped port's queue fills.
	expendable bool
}

// ingress says where a packet came from.
type ingress struct {
	port     uint8
	fromHost bool // the kernel routed it into the TUN device, so port is void
}

func (p *packet) frame() []byte { return p.buf[p.start:p.end] }

func (p *packet) length() int { return p.end - p.start }

// payload returns what follows the labels to be removed.
func (p *packet) payload() []byte { return p.buf[p.start+ethLen+p.removed*mpls.LSELen : p.end] }

func (p *packet) desc() xsk.Desc { return xsk.Desc{Addr: xsk.Addr(p.start), Len: uint32(p.length())} }

// ipType tells the family of an IP header by its version, as nothing in a label
// stack does (RFC 3032 section 2.2).
func ipType(b []byte) etherType {
	switch {
	case len(b) >= ipv4Len && b[0]>>4 == 4:
		return typeIPv4
	case len(b) >= ipv6Len && b[0]>>4 == 6:
		return typeIPv6
	default:
		return typeUnknown
	}
}

// stackLen returns the bytes up to the bottom of the label stack that starts b,
// or 0 if b ends first.
func stackLen(b []byte) int {
	for n := mpls.LSELen; n <= len(b); n += mpls.LSELen {
		if mpls.ReadLSE(b[n-mpls.LSELen:]).Bottom() {
			return n
		}
	}
	return 0
}
