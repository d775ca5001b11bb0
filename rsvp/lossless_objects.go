package rsvp

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"lsrd/internal/mpls"
	"lsrd/rsvp/internal/wire"
)

// The objects of lossless reroute. docs/wire-format.md gives their fields.
var (
	kindRerouteRequest = wire.Kind{Class: 253, CType: 2} // in the Path, from the head
	kindBackwardLabel  = wire.Kind{Class: 253, CType: 3} // in the Path, to the next hop
	kindRerouteReport  = wire.Kind{Class: 253, CType: 4} // in the Resv, to the previous hop
	kindBackupFor      = wire.Kind{Class: 253, CType: 5} // in a backup's Path
	kindMergeLabel     = wire.Kind{Class: 253, CType: 6} // in a backup's Resv
)

// fields reads an object's body. Past its end it gives zeros, and sets short.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) bytes(n int) []byte {
	if len(f.rest) < n {
		f.rest, f.short = nil, true
		return make([]byte, n)
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) u8() uint8    { return f.bytes(1)[0] }
func (f *fields) u16() uint16  { return binary.BigEndian.Uint16(f.bytes(2)) }
func (f *fields) u32() uint32  { return binary.BigEndian.Uint32(f.bytes(4)) }
func (f *fields) ipv4() ipv4   { return ipv4(f.bytes(4)) }
func (f *fields) flag() bool   { return f.u8()&1 != 0 }
func (f *fields) text() string { return string(f.bytes(int(f.u8()))) }

func (f *fields) duration(unit time.Duration) time.Duration { return time.Duration(f.u32()) * unit }

// body builds an object's body.
type body []byte

func (b body) u8(v uint8) body   { return append(b, v) }
func (b body) u16(v uint16) body { return binary.BigEndian.AppendUint16(b, v) }
func (b body) u32(v uint32) body { return binary.BigEndian.AppendUint32(b, v) }
func (b body) ipv4(a ipv4) body  { return append(b, a[:]...) }

func (b body) flag(set bool) body {
	if set {
		return b.u8(1)
	}
	return b.u8(0)
}

func (b body) text(s string) body {
	s = strings.ToValidUTF8(s[:min(len(s), math.MaxUint8)], "")
	return append(b.u8(uint8(len(s))), s...)
}

func (b body) duration(d, unit time.Duration) body { return b.u32(uint32(min(d/unit, math.MaxUint32))) }

// rerouteModes are the modes, in the order of their numbers from 1.
var rerouteModes = []ProtectionMode{Haskin, RFR, DRFR, SRFR}

func encodeRerouteRequest(r *Protection) []byte {
	b := body{}.u8(uint8(1+slices.Index(rerouteModes, r.Mode))).u8(uint8(len(r.Segments))).u16(r.BoostPercent).duration(r.RevertAfter, time.Millisecond)
	for _, s := range r.Segments {
		b = b.ipv4(s.From.As4()).ipv4(s.Backup.To.As4()).flag(s.Backup.Explicit).u8(uint8(len(s.Backup.Path))).u16(0)
		for _, h := range s.Backup.Path {
			b = b.ipv4(h.Addr.As4()).flag(h.Loose).u8(0).u16(0)
		}
	}
	return b
}

func decodeRerouteRequest(b []byte) (r Protection, ok bool) {
	f := fields{rest: b}
	mode, count := int(f.u8())-1, f.u8()
	if mode < 0 || mode >= len(rerouteModes) {
		return r, false
	}
	r.Mode = rerouteModes[mode]
	r.BoostPercent, r.RevertAfter = f.u16(), f.duration(time.Millisecond)
	for range count {
		s := Segment{From: f.ipv4().addr(), Backup: Leaf{To: f.ipv4().addr(), Explicit: f.flag()}}
		hops, _ := f.u8(), f.u16()
		for ; hops > 0 && !f.short; hops-- {
			s.Backup.Path = append(s.Backup.Path, Hop{Addr: f.ipv4().addr(), Loose: f.flag()})
			f.bytes(3)
		}
		r.Segments = append(r.Segments, s)
	}
	return r, !f.short && count > 0 && r.BoostPercent >= 100
}

// backwardLabel is one hop of the backward LSP.
type backwardLabel struct {
	// from repeats the sender's RSVP_HOP. If the two differ, a router between has
	// passed the object on unread.
	from    netip.Addr
	segment uint8
	// delay is that from the first router of the segment to the receiver.
	delay time.Duration
	// label is zero if the backward LSP is already broken further up.
	label mpls.Label
}

func (l backwardLabel) encode() []byte {
	delay := uint16(min(l.delay.Milliseconds(), math.MaxUint16))
	return body{}.ipv4(l.from.As4()).u8(l.segment).u8(0).u16(delay).u32(uint32(l.label))
}

func decodeBackwardLabel(b []byte) (l backwardLabel, ok bool) {
	f := fields{rest: b}
	l.from, l.segment = f.ipv4().addr(), f.u8()
	f.u8()
	l.delay, l.label = time.Duration(f.u16())*time.Millisecond, mpls.Label(f.u32())
	return l, !f.short && l.label <= mpls.MaxLabel && (l.label == 0 || !l.label.Reserved())
}

// rerouteReport is what a router knows of the protection from itself on.
type rerouteReport struct {
	// These describe the rest of the segment. joined says that the backward LSP
	// runs all the way from the merge point, and trouble why that is not enough.
	joined           bool
	delay, detection time.Duration
	trouble          string
	// These describe the segments that begin at this router or beyond: how many
	// there are, whether one is on its backup, and why one is pending, if one is.
	segments uint8
	active   bool
	pending  string
}

func (r *rerouteReport) encode(lspID uint16) []byte {
	return body{}.u16(lspID).u16(0).flag(r.joined).flag(r.active).u8(r.segments).u8(0).
		duration(r.delay, time.Microsecond).duration(r.detection, time.Microsecond).text(r.trouble).text(r.pending)
}

func decodeRerouteReport(f fields) (r rerouteReport) {
	r.joined, r.active, r.segments = f.flag(), f.flag(), f.u8()
	f.u8()
	r.delay, r.detection = f.duration(time.Microsecond), f.duration(time.Microsecond)
	if r.trouble, r.pending = f.text(), f.text(); f.short {
		return rerouteReport{}
	}
	return r
}

func encodeBackupFor(k lspKey) []byte {
	return body{}.ipv4(k.session.endpoint).u16(k.session.tunnelID).u16(k.id).ipv4(k.session.extended).ipv4(k.sender)
}

func decodeBackupFor(b []byte) (k lspKey, ok bool) {
	f := fields{rest: b}
	k.session.endpoint, k.session.tunnelID, k.id = f.ipv4(), f.u16(), f.u16()
	k.session.extended, k.sender = f.ipv4(), f.ipv4()
	return k, !f.short
}

// namesItsLSP reports whether o begins with an LSP ID. A shared explicit Resv has
// such an object for each of its LSPs, and any other for the newest only.
func namesItsLSP(o wire.Object) bool {
	return slices.Contains([]wire.Kind{kindRerouteReport, kindMergeLabel, kindSymmetricOffer, kindReturnProtection}, o.Kind())
}

// answerOf returns the rest of the object that l's next hop has sent for l.
func (e *Engine) answerOf(l *lsp, k wire.Kind) (f fields, found bool) {
	for _, d := range l.downstreams {
		if !d.carries() {
			continue
		}
		found = slices.ContainsFunc(d.resv.flow.resv().extra, func(o wire.Object) bool {
			b, ours := e.privateBody(o, k)
			f = fields{rest: b}
			id, _ := f.u16(), f.u16()
			return ours && !f.short && id == l.key.id
		})
		if found {
			return f, true
		}
	}
	return fields{}, false
}
