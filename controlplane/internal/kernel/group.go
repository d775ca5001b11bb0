package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A Group is captured prefixes that can be given up together. Their routes share
// a nexthop object, and the kernel removes them all when that goes. The zero
// value is empty.
type Group struct{ v4, v6 uint32 }

const (
	// firstNexthop is far from the numbers that routing daemons use.
	firstNexthop = 0x9546_0000
	// maxDissolving bounds the goroutines that wait for the kernel in Dissolve.
	maxDissolving = 16

	rtaNexthopID = 30 // RTA_NH_ID
)

var native = binary.NativeEndian

// Join routes p to the host interface as a member of g. That hides a Capture or
// an Exempt of the same prefix for as long as it lasts.
func (d *Diversion) Join(g *Group, p netip.Prefix) error {
	id := &g.v4
	if p.Addr().Is6() {
		id = &g.v6
	}
	for *id == 0 {
		d.lastNexthop = max(d.lastNexthop+1, firstNexthop)
		d.raw.nexthop(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_EXCL, family(p), d.lastNexthop)
		d.raw.word(unix.NHA_OIF, uint32(d.host))
		if err := d.raw.execute(); err == nil {
			*id = d.lastNexthop
			d.groups[g] = true
		} else if !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("adding a nexthop object: %w", err)
		}
	}
	d.raw.route(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, p)
	d.raw.word(rtaNexthopID, *id)
	return d.raw.execute()
}

// Leave undoes Join.
func (d *Diversion) Leave(p netip.Prefix) error {
	d.raw.route(unix.RTM_DELROUTE, 0, p)
	if err := d.raw.execute(); !errors.Is(err, unix.ESRCH) {
		return err
	}
	return nil
}

// Dissolve empties g with one request for each family. The kernel still visits
// each route, so it does not wait for the answer; Close reports a failure.
func (d *Diversion) Dissolve(g *Group) {
	if !d.groups[g] {
		return
	}
	delete(d.groups, g)
	ids := []uint32{g.v4, g.v6}
	*g = Group{}
	d.dissolving.Go(func() error {
		s, err := openRequester()
		if err != nil {
			return err
		}
		defer s.close()
		for _, id := range ids {
			if id == 0 {
				continue
			}
			s.nexthop(unix.RTM_DELNEXTHOP, 0, unix.AF_UNSPEC, id)
			if failed := s.execute(); failed != nil && !errors.Is(failed, unix.ENOENT) {
				err = fmt.Errorf("removing nexthop object %d: %w", id, failed)
			}
		}
		return err
	})
}

func (d *Diversion) closeGroups() error {
	defer d.raw.close()
	for g := range d.groups {
		d.Dissolve(g)
	}
	return d.dissolving.Wait()
}

func family(p netip.Prefix) uint8 {
	if p.Addr().Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// A requester makes rtnetlink requests, one at a time. The netlink library knows
// no nexthop objects.
type requester struct {
	fd  int
	msg []byte
}

func openRequester() (*requester, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return &requester{fd: fd, msg: make([]byte, 0, 256)}, nil
}

func (r *requester) close() { unix.Close(r.fd) }

func (r *requester) begin(kind, flags uint16, header []byte) {
	r.msg = r.msg[:unix.SizeofNlMsghdr]
	clear(r.msg)
	native.PutUint16(r.msg[4:], kind)
	native.PutUint16(r.msg[6:], unix.NLM_F_REQUEST|unix.NLM_F_ACK|flags)
	r.msg = append(r.msg, header...)
}

// attribute adds a value whose length is a multiple of four.
func (r *requester) attribute(kind uint16, value []byte) {
	r.msg = native.AppendUint16(r.msg, uint16(unix.SizeofRtAttr+len(value)))
	r.msg = append(native.AppendUint16(r.msg, kind), value...)
}

func (r *requester) word(kind uint16, value uint32) {
	r.attribute(kind, native.AppendUint32(make([]byte, 0, 4), value))
}

func (r *requester) nexthop(kind, flags uint16, family uint8, id uint32) {
	nhmsg := [unix.SizeofNhmsg]byte{0: family}
	r.begin(kind, flags, nhmsg[:])
	r.word(unix.NHA_ID, id)
}

func (r *requester) route(kind, flags uint16, p netip.Prefix) {
	rtmsg := [unix.SizeofRtMsg]byte{0: family(p), 1: uint8(p.Bits()), 5: unix.RTPROT_BGP, 7: unix.RTN_UNICAST}
	r.begin(kind, flags, rtmsg[:])
	r.attribute(unix.RTA_DST, p.Addr().AsSlice())
	r.word(unix.RTA_TABLE, steerTable)
	r.word(unix.RTA_PRIORITY, groupMetric)
}

// execute sends the request. The kernel has answered by the time that returns.
func (r *requester) execute() error {
	native.PutUint32(r.msg, uint32(len(r.msg)))
	if _, err := unix.Write(r.fd, r.msg); err != nil {
		return err
	}
	var ack [unix.SizeofNlMsghdr + 4]byte
	if _, err := unix.Read(r.fd, ack[:]); err != nil {
		return err
	}
	if errno := -int32(native.Uint32(ack[unix.SizeofNlMsghdr:])); errno != 0 {
		return unix.Errno(errno)
	}
	return nil
}
