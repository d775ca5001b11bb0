package stream

import (
	"lsrd/internal/fib"
	"lsrd/internal/seq"
)

// numberStage makes sequenced packets at the head. The host has seen to the
// payload's TTL and size.
type numberStage struct {
	noStage
	stream   *stream
	numberer seq.Numberer
	numbered uint64
}

func (*numberStage) concerns(s *fib.Stages) bool { return s.Number }

func (st *numberStage) input(_ *Member, p *Packet) bool {
	b := st.stream.host.Buffer()
	if seq.Overhead+len(p.Data) > len(b) {
		st.stream.malformed++
		return false
	}
	n := copy(b[seq.Overhead:], p.Data)
	p.Data = st.seal(b[:seq.Overhead+n], p.Type)
	return true
}

// seal gives b the next number.
func (st *numberStage) seal(b []byte, t seq.Type) seq.Packet {
	if st.numbered++; st.numbered == 1 {
		st.numberer = seq.NewNumberer(st.stream.rng.Uint32())
	}
	return st.numberer.Number(b, t)
}

func (st *numberStage) count(_ *Member, c Counters) {
	if st.numbered > 0 {
		c["sequenced_numbered"] = st.numbered
	}
}
