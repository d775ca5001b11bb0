package stream

import (
	"time"

	"lsrd/coding"
	"lsrd/internal/bucket"
	"lsrd/internal/fib"
	"lsrd/internal/seq"
)

// encodeStage codes the packets of its two members onto the label of one.
type encodeStage struct {
	noStage
	stream  *stream
	encoder *coding.Encoder
	flows   [2]*Member // by position
	// carrier is nil unless there are two flows.
	carrier *Member
	// from is when packets start to be coded.
	from time.Duration
	like Packet // the last that came, for its TC and TTL
}

func encodes(s *fib.Stages) bool { return s.Encode.Size > 0 }

func (*encodeStage) concerns(s *fib.Stages) bool { return encodes(s) }

// leave ends the waiting. A packet with no partner goes plain on its own LSP's
// label, as those after it will, so that it does not depend on the other LSP.
func (st *encodeStage) leave(m *Member, next *fib.Entry) {
	if st.carrier == nil || next != nil && encodes(next.Stages) && next.Stages.Encode.Position == m.Entry.Stages.Encode.Position {
		return
	}
	s := st.stream
	st.encoder.Leave(seq.Upper)
	for c := st.pop(); c != nil; c = st.pop() {
		if at, alone := soleFlow(c); !alone {
			st.send(st.carrier, c, false)
		} else if plain := c.Extract(at, nil); plain != nil {
			st.send(st.flows[at], plain, false)
		} else {
			s.malformed++
		}
	}
	st.carrier = nil
}

func (st *encodeStage) configure() {
	was := st.carrier
	st.flows, st.carrier = [2]*Member{}, nil
	for _, m := range st.stream.members {
		if encodes(m.Entry.Stages) {
			st.flows[m.Entry.Stages.Encode.Position] = m
		}
	}
	if st.flows[seq.Upper] == nil || st.flows[seq.Lower] == nil {
		return
	}
	upper, lower := st.flows[seq.Upper].Entry.Stages.Encode, st.flows[seq.Lower].Entry.Stages.Encode
	if st.encoder == nil {
		st.encoder = coding.NewEncoder(coding.EncoderConfig{Size: max(upper.Size, lower.Size), MaxLen: len(st.stream.host.Buffer())})
	}
	st.encoder.Join(seq.Upper, upper.Hold)
	st.encoder.Join(seq.Lower, lower.Hold)
	st.encoder.LimitPairs(min(upper.MTU, lower.MTU))
	if st.carrier = st.flows[seq.Upper]; lower.Carrier {
		st.carrier = st.flows[seq.Lower]
	}
	if was == nil {
		st.from = st.stream.now + max(upper.Warmup, lower.Warmup)
	}
}

func (st *encodeStage) input(m *Member, p *Packet) bool {
	s, cfg := st.stream, &m.Entry.Stages.Encode
	if st.carrier == nil || p.Branches&cfg.Branch == 0 || s.now < st.from {
		return true
	}
	p.Branches &^= cfg.Branch
	if plain, err := seq.Parse(p.Data); err != nil {
		s.malformed++
	} else {
		st.like = Packet{TC: p.TC, TTL: p.TTL}
		st.encoder.Push(cfg.Position, plain, s.now)
	}
	return true
}

func (st *encodeStage) release() {
	for st.deadline() <= st.stream.now && st.stream.room(st.carrier) {
		c := st.pop()
		_, alone := soleFlow(c)
		st.send(st.carrier, c, alone)
	}
}

func (st *encodeStage) pop() seq.Coded { return st.encoder.Pop(st.stream.host.Buffer(), st.stream.now) }

func (st *encodeStage) send(by *Member, b []byte, expendable bool) {
	p := st.like
	p.Data, p.Branches, p.Expendable = b, by.Entry.Stages.Encode.Branch, expendable
	st.stream.after(st, by, p)
}

// soleFlow returns the position of c's only packet, if it has only one.
func soleFlow(c seq.Coded) (seq.Position, bool) {
	if c.Label(seq.Upper) == seq.Absent {
		return seq.Lower, true
	}
	return seq.Upper, c.Label(seq.Lower) == seq.Absent
}

func (st *encodeStage) deadline() time.Duration {
	if st.carrier == nil {
		return bucket.Never
	}
	return never(st.encoder.Deadline())
}

func (st *encodeStage) count(m *Member, c Counters) {
	if st.encoder == nil {
		return
	}
	for at, flow := range st.flows {
		if m == nil || m == flow {
			s := st.encoder.Stats(seq.Position(at))
			c.Add(Counters{"coding_sent_coded": s.Coded, "coding_sent_uncoded": s.Uncoded, "drop_coding_overflow": s.TooLong + s.Overflow})
			c["coding_bytes_saved"] = s.BytesSaved // both flows count the same bytes
		}
	}
}

// splitStage acts where the paths of a coded pair part. It has no state.
type splitStage struct{ noStage }

func (splitStage) concerns(s *fib.Stages) bool { return s.Split.Partner != 0 }

func (splitStage) input(m *Member, p *Packet) bool {
	split := m.Entry.Stages.Split
	c, err := seq.ParseCoded(p.Data)
	if err != nil || c.Label(split.Position.Other()) == seq.Absent {
		p.Branches &^= split.Partner
	} else if c.Label(split.Position) == seq.Absent {
		p.Branches &= split.Partner
	}
	return true
}
