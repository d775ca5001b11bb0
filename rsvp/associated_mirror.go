package rsvp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"lsrd/rsvp/internal/wire"
)

// The reverse LSP is the forward LSP's mirror image, protection and all. The head
// works out the image's Path and sends its objects in REVERSE_LSP, the tail reads
// a tunnel back from them, and its Resv says how that tunnel's protection stands.

// docs/wire-format.md gives the fields of these.
var (
	kindReturnProtection = wire.Kind{Class: 255, CType: 3} // that report
	// kindReverseBackup is in REVERSE_LSP: fast reroute does not signal a head's backup.
	kindReverseBackup = wire.Kind{Class: 255, CType: 4}
)

const reverseSuffix = " (reverse)"

// reversed returns the way from lf's end back to start.
func (lf Leaf) reversed(start netip.Addr) Leaf {
	back := Leaf{To: start, Explicit: lf.Explicit}
	// Loose describes the way to a hop, and the last hop's also the way on from it.
	loose := len(lf.Path) > 0 && lf.Path[len(lf.Path)-1].Loose
	for _, h := range slices.Backward(lf.Path) {
		back.Path, loose = append(back.Path, Hop{Addr: h.Addr, Loose: loose}), h.Loose
	}
	if slices.ContainsFunc(lf.Path, func(h Hop) bool { return h.Loose }) {
		back.Path = append(back.Path, Hop{Addr: start, Loose: loose})
	}
	return back
}

// mirrored returns the protection of the way back from tail to head.
func (p Protection) mirrored(head, tail netip.Addr) Protection {
	segments := p.Segments
	if len(segments) == 0 && slices.Contains(rerouteModes, p.Mode) {
		p.Backup.To = tail
		segments = []Segment{{From: head, Backup: p.Backup}}
	}
	p.Backup, p.Segments = p.Backup.reversed(head), nil
	for _, s := range slices.Backward(segments) {
		p.Segments = append(p.Segments, Segment{From: s.Backup.To, Backup: s.Backup.reversed(s.From)})
	}
	return p
}

// reverseRequest returns the REVERSE_LSP for an instance of t. It gives no route,
// and its TSPEC leaves out the overhead that the tail will add.
func (x *associated) reverseRequest(t *Tunnel, id identity) wire.ReverseLSP {
	image, head := *t, id.sender.addr()
	image.Name = t.Name[:min(len(t.Name), math.MaxUint8-len(reverseSuffix))] + reverseSuffix
	image.Bidirectional, image.Protection = "", t.Protection.mirrored(head, t.Leaves[0].To)
	p := originate(id, &image, Leaf{To: head})
	tspec := p.tspec
	for _, other := range x.e.extensions {
		other.originate(&image, p)
	}
	if backup := image.Protection.Backup; backup.Explicit && p.wants(wire.LocalProtectionDesired) {
		b := body{}
		for _, h := range backup.Path {
			b = b.ipv4(h.Addr.As4()).flag(h.Loose).u8(0).u16(0)
		}
		p.extra = x.e.withPrivate(p.extra, kindReverseBackup, b)
	}
	return wire.NewReverseLSP(slices.Concat([]wire.Object{p.attr}, p.extra, []wire.Object{tspec})...)
}

// reverseSpec derives the reverse LSP from the forward LSP's Path, less what the
// head has overridden (RFC 7551 section 5.2). It goes back the way that the Path
// has recorded.
func (x *associated) reverseSpec(forward *path, request wire.ReverseLSP) (Tunnel, error) {
	objects, err := request.Objects()
	if err != nil {
		return Tunnel{}, err
	}
	if reason, rejected := rejection(&wire.Message{Objects: objects}); rejected {
		return Tunnel{}, fmt.Errorf("%v", reason)
	}
	p, back := &path{attr: forward.attr, tspec: forward.tspec, extra: objects}, Leaf{To: forward.sender.addr()}
	for _, h := range recordedHops(forward.rro) {
		back.Explicit, back.Path = true, append(back.Path, Hop{Addr: h.Addr})
	}
	for _, o := range objects {
		switch o := o.(type) {
		case wire.SessionAttribute:
			p.attr = o
		case wire.SenderTSpec:
			p.tspec = o
		case wire.ERO:
			if back, err = leafAlong(o, back.To); err != nil {
				return Tunnel{}, err
			}
		}
	}
	if !p.tspec.Rate.Valid() {
		return Tunnel{}, errors.New("its TSPEC has no valid rate")
	}
	features := x.featuresOf(p, back.To)
	features.reverse = x.reversalOf(forward, objects)
	return Tunnel{
		Name: p.attr.Name, Leaves: []Leaf{back}, Bandwidth: p.tspec.Rate.Rate(), TTL: x.e.settings.TTL,
		Setup: p.attr.SetupPriority, Hold: p.attr.HoldPriority, Affinity: Affinity(p.attr.Affinities),
		FixedFilter: !p.wants(wire.SEStyleDesired), Features: features,
	}, nil
}

// reversal is what the Path of a reverse LSP takes over as it is. The zero value is
// that of any other tunnel.
type reversal struct {
	// sender is the address to which the forward LSP leads.
	sender  ipv4
	objects encoded
}

const (
	// classAdminStatus is that of RFC 3473 section 7.1.
	classAdminStatus wire.Class = 196
	// firstPrivateClass begins the vendors' own that are passed on (RFC 3936).
	firstPrivateClass wire.Class = 252
)

// reversalOf follows RFC 7551 section 5.2. Protection and private objects are left
// out: they ask things of the LSP's head, which originates those that it can do.
func (x *associated) reversalOf(forward *path, given []wire.Object) reversal {
	asked := &wire.Message{Objects: given}
	objects := slices.DeleteFunc(passedOn(asked), func(o wire.Object) bool {
		class := o.Kind().Class
		return class == wire.ClassReverseLSP || class == wire.ClassFastReroute || class == wire.ClassDetour || class >= firstPrivateClass
	})
	for _, class := range []wire.Class{classAdminStatus, wire.ClassAssociation} {
		if firstOfClass(asked, class) == nil {
			objects = append(objects, ofClasses(&wire.Message{Objects: forward.extra}, class)...)
		}
	}
	objects = append(objects, cmp.Or(firstOfClass(asked, wire.ClassLabelRequest), forward.requestObject()))
	return reversal{forward.session.endpoint, encoded(x.e.encode(wire.Message{Type: wire.MsgPath, Objects: objects}))}
}

func (r reversal) apply(p *path) {
	for _, o := range r.objects.decode().Objects {
		switch o := o.(type) {
		case wire.LabelRequest:
			p.request = o
		case wire.GeneralizedLabelRequest:
			p.generalized = o
		default:
			p.extra = append(p.extra, o)
		}
	}
}

func leafAlong(route wire.ERO, to netip.Addr) (Leaf, error) {
	lf := Leaf{To: to, Explicit: true}
	for _, h := range route {
		if !h.Prefix.IsSingleIP() {
			return Leaf{}, errors.New("a hop of its route is no IPv4 address")
		}
		lf.Path = append(lf.Path, Hop{Addr: h.Prefix.Addr(), Loose: h.Loose})
	}
	return lf, nil
}

// featuresOf returns what a tunnel must ask for to originate the objects of p.
func (x *associated) featuresOf(p *path, to netip.Addr) (f Features) {
	_, f.Sequenced = x.e.sequencingIn(p.extra)
	b, _ := x.e.findPrivate(p.extra, kindRerouteRequest)
	if request, ok := decodeRerouteRequest(b); ok {
		f.Protection = request
	} else if w, asked := wishOf(p); asked {
		f.Protection = Protection{Mode: w.mode, LinkOnly: !w.node, BestEffort: w.rate == 0, Backup: x.backupIn(p, to)}
	}
	return f
}

func (x *associated) backupIn(p *path, to netip.Addr) Leaf {
	b, given := x.e.findPrivate(p.extra, kindReverseBackup)
	backup := Leaf{To: to, Explicit: given}
	for f := (fields{rest: b}); len(f.rest) >= 8 && len(backup.Path) < maxHops; f.bytes(3) {
		backup.Path = append(backup.Path, Hop{Addr: f.ipv4().addr(), Loose: f.flag()})
	}
	return backup
}

var protectionStates = []ProtectionState{ProtectionPending, ProtectionReady, ProtectionActive}

// returnProtection returns how the reverse LSP is protected, which only the two
// ends know. Its State is empty if there is nothing to say.
func (x *associated) returnProtection(a *associate) ProtectionStatus {
	if t := a.reverse; t != nil && t.current != nil && t.spec.Protection.Mode != "" {
		return x.e.lspStatus(t.current).Protection
	}
	if a.origin != nil {
		f, found := x.e.answerOf(a.lsp, kindReturnProtection)
		if state, reason := int(f.u8()), f.text(); found && !f.short && state < len(protectionStates) {
			return ProtectionStatus{State: protectionStates[state], Reason: reason}
		}
	}
	return ProtectionStatus{}
}

func (x *associated) answer(l *lsp, _ *group, _ *upstream, r *resv) {
	if a := x.lsps[l]; a != nil && a.reverse != nil && x.e.settings.Extensions {
		p := x.returnProtection(a)
		if state := slices.Index(protectionStates, p.State); state >= 0 {
			r.extra = x.e.withPrivate(r.extra, kindReturnProtection, body{}.u16(l.key.id).u16(0).u8(uint8(state)).text(p.Reason))
		}
	}
}

// describeProtection makes an end's status that of both directions: ready only if
// both are.
func (x *associated) describeProtection(a *associate, p *ProtectionStatus) {
	switch back := x.returnProtection(a); {
	case back.State == "":
	case p.State == "":
		*p = back
	case p.State == ProtectionReady && back.State != ProtectionReady:
		if p.State = back.State; back.Reason != "" {
			p.Reason = "in the return direction, " + back.Reason
		}
	}
}
