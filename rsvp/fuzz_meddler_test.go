package rsvp_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"lsrd/internal/sim"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// A meddler sits on every link of a lab. It records the routers' messages, and
// sends them on, or again, with the edits that the steps of a script ask for.
// Lengths and checksums are made right, so that an edit reaches the engine.
type meddler struct {
	*lab
	// heard has the messages so far, but for the upkeep between neighbours.
	heard    []overheard
	ambushes []ambush
	// specimens are what was heard in an undisturbed run of each feature.
	specimens [][]overheard
}

// overheard is one message, out of its Bundle if it was in one.
type overheard struct {
	*wire.Message
	from   *sim.Router
	packet rsvp.Packet
	ip     wire.Envelope
}

// An ambush lets some messages pass, and then does its step to one.
type ambush struct {
	step
	spare int
}

const maxHeard = 256

func (m *meddler) ambush(s step) { m.ambushes = append(m.ambushes, ambush{s, int(s[1] % 16)}) }

func (m *meddler) tap(from *sim.Router, p rsvp.Packet) (pass bool) {
	ip, whole := decode(m.t, p.Data)
	messages := whole.Bundled
	if whole.Type != wire.MsgBundle {
		messages = []*wire.Message{whole}
	}
	meddling := len(m.ambushes) > 0
	for _, message := range messages {
		o := overheard{message, from, p, ip}
		// Three ambushes in four ignore upkeep, which is most of what is sent.
		upkeep := o.Type == wire.MsgAck || o.Type == wire.MsgSrefresh || o.Type == wire.MsgHello && !slices.ContainsFunc(o.Objects, isUnknown)
		if !upkeep && len(m.heard) < maxHeard {
			m.heard = append(m.heard, o)
		}
		if meddling {
			m.waylay(o, upkeep)
		}
	}
	return !meddling
}

func isUnknown(o wire.Object) bool {
	_, unknown := o.(wire.Unknown)
	return unknown
}

// waylay sends a message on, as the ambushes that it springs leave it.
func (m *meddler) waylay(o overheard, upkeep bool) {
	var delay time.Duration
	lost := false
	for i := range m.ambushes {
		a := &m.ambushes[i]
		if upkeep && a.step[0]&0xc0 != 0 {
			continue
		}
		if a.spare--; a.spare >= 0 {
			continue
		}
		switch a.step[2] {
		case 0, 1, 2, 3, 4, 5, 6, 7:
			m.t.Logf("%v is lost", o)
			lost = true
		case 8, 9, 10, 11, 12, 13, 14, 15:
			delay = time.Millisecond << (a.step[3] % 12)
			m.t.Logf("%v is %v late", o, delay)
		default:
			o = m.edit(o, a.step)
		}
	}
	m.ambushes = slices.DeleteFunc(m.ambushes, func(a ambush) bool { return a.spare < 0 })
	if !lost {
		m.After(delay, func() { m.send(o) })
	}
}

// replay sends an earlier message again. Without its MESSAGE_ID it is taken for new.
func (m *meddler) replay(s step) {
	if len(m.heard) == 0 {
		return
	}
	o := m.heard[int(s[1])%len(m.heard)]
	if s[0]&0xc0 != 0 {
		o = o.with(slices.DeleteFunc(slices.Clone(o.Objects), func(o wire.Object) bool { return o.Kind().Class == wire.ClassMessageID }))
	}
	m.t.Logf("%v is repeated", o)
	if s[2] >= 16 {
		o = m.edit(o, s)
	}
	m.send(o)
}

func (o overheard) String() string {
	return fmt.Sprintf("%s's %v to %v", o.from.Name, o.Type, o.packet.NextHop)
}

func (o overheard) with(objects []wire.Object) overheard {
	o.Message = &wire.Message{Type: o.Type, Flags: o.Flags, SendTTL: o.SendTTL, Objects: objects}
	return o
}

// edit makes one change to a message: s[2] says which, s[3] to which object, and
// s[4] and s[5] are its arguments.
func (m *meddler) edit(o overheard, s step) overheard {
	if len(o.Objects) == 0 || len(m.heard) == 0 {
		return o
	}
	objects, i := slices.Clone(o.Objects), int(s[3])%len(o.Objects)
	if s[3] >= 128 { // lsrd's own objects get half of the edits
		for tried := 0; tried < len(objects) && !isUnknown(objects[i]); tried++ {
			i = (i + len(objects) - 1) % len(objects)
		}
	}
	o = o.with(objects)
	switch s[2] % 16 {
	case 0:
		objects = slices.Delete(objects, i, i+1)
	case 1:
		j := int(s[4]) % len(objects)
		objects[i], objects[j] = objects[j], objects[i]
	case 2:
		objects = slices.Insert(objects, i, pickBy(s[4], objects))
	case 3:
		objects = slices.Insert(objects, i, pickBy(s[5], pickBy(s[4], m.heard).Objects))
	case 4:
		objects = with(objects, pickBy(s[5], pickBy(s[4], m.heard).Objects))
	case 5, 14:
		objects = m.graft(o, s)
	case 6:
		o.Type = wire.MsgPath + wire.MessageType(s[4]%7)
		if o.Type == wire.MsgPathErr || o.Type == wire.MsgResvErr {
			objects = with(objects, wire.ErrorSpec{Node: pickBy(s[3], m.Routers).ID, Reason: pickBy(s[5], fuzzReasons)})
		}
	case 7:
		port := pickBy(s[5], pickBy(s[4], m.Links).Ports[:])
		o.from, o.packet = port.Router, rsvp.Packet{Interface: port.Name, NextHop: port.Far.Addr}
		o.ip.Src, o.ip.Dst = port.Addr, port.Far.Addr
		objects = with(objects, wire.Hop{Addr: port.Addr})
	default:
		k := objects[i].Kind()
		objects[i] = wire.Unknown{Class: k.Class, CType: k.CType, Body: string(m.editBody(objects[i].AppendBody(nil), s))}
	}
	o.Objects = objects
	if again, err := wire.Decode(o.Append(nil)); err == nil {
		o = o.with(impatient(again.Objects))
	}
	m.t.Logf("%v gets edit %d at object %d: %q", o, s[2]%16, i, fmt.Sprintf("%+v", o.Objects))
	return o
}

// graft adds to a message what another of its type said of some feature, which
// makes combinations that no head would ask for.
func (m *meddler) graft(o overheard, s step) []wire.Object {
	donors := slices.DeleteFunc(slices.Clone(pickBy(s[4], m.specimens)), func(d overheard) bool { return d.Type != o.Type })
	if len(donors) == 0 {
		return o.Objects
	}
	objects := o.Objects
	for _, extra := range pickBy(s[5], donors).Objects {
		switch extra.(type) {
		case wire.Unknown:
			objects = append(slices.DeleteFunc(objects, func(o wire.Object) bool { return o.Kind() == extra.Kind() }), extra)
		case wire.SessionAttribute, wire.FastReroute, wire.Detour, wire.GeneralizedLabelRequest, wire.UpstreamLabel, wire.Association, wire.ReverseLSP:
			objects = with(objects, extra)
		}
	}
	return objects
}

var fuzzReasons = func() (all []wire.Reason) {
	for _, code := range []wire.ErrorCode{1, 2, 3, 4, 13, 14, 23, 24, 25} {
		for value := range uint16(12) {
			all = append(all, wire.NewReason(code, value))
		}
	}
	return all
}()

// editBody changes a byte or a word of an object, or its length.
func (m *meddler) editBody(b []byte, s step) []byte {
	b = append(b, make([]byte, -len(b)&3)...)
	if len(b) == 0 {
		return []byte{0, 0, s[4], s[5]}
	}
	at := int(s[4]) % len(b)
	switch word := at &^ 3; s[2] % 16 {
	case 8:
		return b[:word]
	case 9:
		return append(b, b[word:]...)
	case 10:
		binary.BigEndian.PutUint32(b[word:], pickBy(s[5], []uint32{0, 1, 3, 16, 1000, 1001, 1<<20 - 1, 1 << 20, 0x7f800000, 1<<31 - 1, 1 << 31, 1<<32 - 1}))
	case 11, 12:
		m.swapAddress(b, at, s[5])
	case 13:
		b[at] = s[5]
	default:
		b[at] ^= 1 << (s[5] % 8)
	}
	return b
}

// swapAddress puts another of the lab's addresses in place of one in b.
func (m *meddler) swapAddress(b []byte, from int, choice byte) {
	var addrs []netip.Addr
	for _, r := range m.Routers {
		addrs = append(addrs, r.ID, r.Ports[0].Addr, r.Ports[1].Addr)
	}
	for i := range b {
		if at := (from + i) % len(b); at+4 <= len(b) && b[at] == 10 && (b[at+1] == 0 || b[at+1] == 255) {
			copy(b[at:], pickBy(choice, addrs).AsSlice())
			return
		}
	}
}

// impatient shortens the times for which a neighbour may ask to be waited for.
// They could be weeks, and the simulator would have to run that long.
func impatient(objects []wire.Object) []wire.Object {
	const most = 2 * fuzzRefresh
	for i, o := range objects {
		switch o := o.(type) {
		case wire.TimeValues:
			objects[i] = wire.TimeValues{Refresh: min(o.Refresh, most)}
		case wire.RestartCap:
			objects[i] = wire.RestartCap{Restart: min(o.Restart, most), Recovery: min(o.Recovery, most)}
		}
	}
	return objects
}

func (m *meddler) send(o overheard) {
	if data, err := o.ip.Append(nil, o.Append(nil)); err == nil {
		o.packet.Data = data
		o.from.Transmit(o.packet)
	}
}
