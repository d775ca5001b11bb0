package ipmsg

import (
	"errors"
	"math"
)

var (
	// ErrDontFragment means that the packet is IPv6, which only its source
	// fragments (RFC 8200 section 4.5), or has DF set. Answer with TooBig.
	ErrDontFragment = errors.New("packet may not be fragmented")
	// ErrTinyMTU means that the MTU does not hold the header and 8 bytes.
	ErrTinyMTU = errors.New("MTU too small to fragment to")
)

const (
	maxOptionsLen = 40
	fragmentUnit  = 8
)

// Fragments yields the pieces of an IPv4 packet, in order (RFC 791 section
// 3.2). It reads the packet as it goes, so that must stay as it is until then.
type Fragments struct {
	header []byte
	data   []byte
	done   int // bytes of data already yielded
	left   int // pieces
	mtu    int

	copied    [maxOptionsLen]byte // the options of every piece but the first
	copiedLen int                 // padded
}

// Fragment prepares to cut packet, which may itself be a fragment, into pieces
// of at most mtu bytes. A packet that fits once its link padding is gone makes
// one piece. Call FinishChecksum first: afterwards nobody can.
func Fragment(packet []byte, mtu int) (Fragments, error) {
	var d datagram
	if err := d.parse(packet); err != nil {
		return Fragments{}, err
	}
	if d.v6 {
		return Fragments{}, ErrDontFragment
	}
	f := Fragments{header: d.bytes[:d.upper], data: d.bytes[d.upper:], left: 1, mtu: mtu}
	if len(d.bytes) <= mtu {
		return f, nil
	}
	field := be.Uint16(f.header[6:])
	end := int(field&offsetMask)*fragmentUnit + len(f.data)
	switch {
	case field&dontFragment != 0:
		return Fragments{}, ErrDontFragment
	case mtu < len(f.header)+fragmentUnit:
		return Fragments{}, ErrTinyMTU
	case ipv4HeaderLen+end > math.MaxUint16 || !f.copyOptions():
		return Fragments{}, ErrMalformed
	}
	laterLen := ipv4HeaderLen + f.copiedLen
	for rest := len(f.data) - f.step(len(f.header)); ; rest -= f.step(laterLen) {
		f.left++
		if laterLen+rest <= mtu {
			return f, nil
		}
	}
}

// Len returns how many pieces are yet to come, so that a caller can make sure
// of a frame for each before it sends any.
func (f *Fragments) Len() int { return f.left }

// Next writes the next piece into buf and returns its length, or 0 after the
// last. A buffer as long as the MTU is never too short.
func (f *Fragments) Next(buf []byte) (int, error) {
	if f.left == 0 {
		return 0, nil
	}
	options := f.header[ipv4HeaderLen:]
	if f.done > 0 {
		options = f.copied[:f.copiedLen]
	}
	headerLen := ipv4HeaderLen + len(options)
	// The last piece keeps the packet's own More Fragments flag.
	data, field := f.data[f.done:], be.Uint16(f.header[6:])+uint16(f.done/fragmentUnit)
	if f.left > 1 {
		data, field = data[:f.step(headerLen)], field|moreFragments
	}
	total := headerLen + len(data)
	if total > len(buf) {
		return 0, ErrShortBuffer
	}
	copy(buf, f.header[:ipv4HeaderLen])
	copy(buf[ipv4HeaderLen:], options)
	copy(buf[headerLen:], data)
	be.PutUint16(buf[6:], field)
	sealV4(buf[:total], headerLen)
	f.done += len(data)
	f.left--
	return total, nil
}

// step returns how much data goes in a piece that is not the last.
func (f *Fragments) step(headerLen int) int { return (f.mtu - headerLen) &^ (fragmentUnit - 1) }

// copyOptions collects the options that have the copied flag, and reports
// whether the list is well formed.
func (f *Fragments) copyOptions() bool {
	const endOfList, noOperation, copiedFlag = 0, 1, 0x80
	n := 0
	for options := f.header[ipv4HeaderLen:]; len(options) > 0 && options[0] != endOfList; {
		length := 1
		if options[0] != noOperation {
			if len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return false
			}
			length = int(options[1])
		}
		if options[0]&copiedFlag != 0 {
			n += copy(f.copied[n:], options[:length])
		}
		options = options[length:]
	}
	f.copiedLen = (n + 3) &^ 3
	return true
}
