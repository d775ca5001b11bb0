package bfd

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// The range of Config.Interval.
const (
	MinInterval = time.Millisecond
	MaxInterval = time.Hour
)

const (
	slowInterval       = time.Second      // while not Up (section 6.8.3)
	initialRemoteMinRx = time.Microsecond // section 6.8.1
)

// Config is what the operator chooses.
type Config struct {
	// Interval is both the Desired Min TX and the Required Min RX Interval.
	Interval time.Duration
	// Multiplier is the number of our intervals that the peer waits for a packet.
	Multiplier uint8
}

// Validate reports a value that a session cannot run with.
func (c Config) Validate() error {
	if c.Interval < MinInterval || c.Interval > MaxInterval {
		return fmt.Errorf("BFD interval %v is not between %v and %v", c.Interval, MinInterval, MaxInterval)
	}
	if c.Multiplier == 0 {
		return errors.New("BFD multiplier 0 is not between 1 and 255")
	}
	return nil
}

// timing is what one end advertises.
type timing struct {
	minTx, minRx time.Duration
	multiplier   uint8
}

// pollPhase is the progress of our Poll Sequence (section 6.5).
type pollPhase uint8

const (
	pollIdle pollPhase = iota
	pollActive
	// pollSettling lasts from the Final to the next packet without one, so that
	// a late Final cannot end the next sequence (section 6.8.3, choice 3).
	pollSettling
)

// Session is one end of a session, in the Active role. After any call, and at
// Deadline, its owner calls Next until there is nothing to send.
// Section numbers are those of RFC 5880.
type Session struct {
	config Config
	rng    *rand.Rand

	state, remoteState State
	diag, remoteDiag   Diagnostic
	discr, remoteDiscr uint32
	remoteDemand       bool
	local, remote      timing
	// inUse lags behind local where section 6.8.3 has a change wait for the Final.
	inUse timing
	poll  pollPhase

	announce bool      // the state changed since the last packet
	oweFinal bool      // a Poll is unanswered
	sent     time.Time // start of the current transmit interval
	fraction float64   // what jitter leaves of that interval
	heard    time.Time // start of the Detection Time; zero when it is not running

	failed bool
	flaps  uint64
}

// NewSession returns a session in state Down. The configuration must be valid,
// and the discriminator nonzero and unique on this system. rng gives the jitter.
func NewSession(c Config, discriminator uint32, rng *rand.Rand) *Session {
	s := &Session{config: c, rng: rng, discr: discriminator, state: Down, announce: true}
	s.local = s.wanted()
	s.inUse = s.local
	s.forgetPeer()
	return s
}

// Configure changes the timing without disturbing the session.
func (s *Session) Configure(c Config) {
	s.config = c
	s.renegotiate()
}

// Disable takes the session to AdminDown for good. It returns how long to go on
// sending: the peer's Detection Time (section 6.8.16).
func (s *Session) Disable() time.Duration {
	s.failed = false
	s.enter(AdminDown, AdministrativelyDown)
	return time.Duration(s.local.multiplier) * s.txInterval()
}

// Receive processes a packet from Parse that came from this session's peer
// (section 6.8.6). Its error is a Discard.
func (s *Session) Receive(now time.Time, p Packet) error {
	switch {
	case p.YourDiscriminator != 0 && p.YourDiscriminator != s.discr:
		return UnknownDiscriminator
	case p.YourDiscriminator == 0 && p.State != Down && p.State != AdminDown:
		return ZeroYourDiscriminator
	case p.Auth != "":
		return Authenticated
	}
	renumbered := s.remoteDiscr != p.MyDiscriminator
	s.remoteDiscr, s.remoteState, s.remoteDiag, s.remoteDemand = p.MyDiscriminator, p.State, p.Diagnostic, p.Demand
	s.remote = timing{minTx: p.DesiredMinTx, minRx: p.RequiredMinRx, multiplier: p.DetectMult}
	switch {
	case s.poll == pollActive && p.Final:
		s.poll, s.inUse = pollSettling, s.local
	case s.poll == pollSettling && !p.Final:
		s.poll = pollIdle
		s.renegotiate()
	}
	if s.state == AdminDown {
		return HeldDown
	}
	s.follow(p.State)
	if renumbered && s.peerInDemandMode() {
		s.poll = pollActive // our packet's contents changed (section 6.6)
	}
	s.oweFinal = s.oweFinal || p.Poll
	s.heard = now
	return nil
}

// follow makes the transition that the peer's state calls for.
func (s *Session) follow(remote State) {
	switch {
	case remote == AdminDown:
		if s.state != Down {
			s.enter(Down, NeighborSignaledDown)
		}
	case s.state == Down && remote == Down:
		s.enter(Init, s.diag)
	case s.state == Down && remote == Init, s.state == Init && remote != Down:
		s.failed = false
		s.enter(Up, NoDiagnostic)
	case s.state == Up && remote == Down:
		s.fail(NeighborSignaledDown)
	}
}

func (s *Session) fail(why Diagnostic) {
	if s.state == Up {
		s.failed = true
		s.flaps++
	}
	s.enter(Down, why)
}

func (s *Session) enter(state State, why Diagnostic) {
	s.state, s.diag, s.announce = state, why, true
	s.advertise()
}

func (s *Session) wanted() timing {
	t := timing{minTx: s.config.Interval, minRx: s.config.Interval, multiplier: s.config.Multiplier}
	if s.state != Up {
		t.minTx = max(t.minTx, slowInterval)
	}
	return t
}

// renegotiate advertises the configuration, unless an earlier change to a
// session that is Up has yet to be acknowledged.
func (s *Session) renegotiate() {
	if s.state != Up || s.poll == pollIdle {
		s.advertise()
	}
}

// advertise puts the wanted timing in our packets and polls (section 6.8.3).
func (s *Session) advertise() {
	if t := s.wanted(); t != s.local {
		s.local, s.poll = t, pollActive
	}
	if s.state != Up {
		s.inUse = s.local
		return
	}
	// Until the peer knows, neither send more slowly nor expect it to send faster.
	s.inUse.minTx = min(s.inUse.minTx, s.local.minTx)
	s.inUse.minRx = max(s.inUse.minRx, s.local.minRx)
}

// forgetPeer is for a Detection Time of silence (sections 6.8.1 and 6.8.18).
func (s *Session) forgetPeer() {
	s.remoteDiscr, s.remoteState, s.remoteDemand = 0, Down, false
	s.remote = timing{minRx: initialRemoteMinRx}
	s.heard = time.Time{}
}

// Stalled takes d, during which this system did not run, out of the Detection
// Time: whatever stopped us may have stopped the peer or the link as well.
func (s *Session) Stalled(d time.Duration) {
	if !s.heard.IsZero() {
		s.heard = s.heard.Add(d)
	}
}

// Overdue reports whether the Detection Time has run out, which Next will act on.
func (s *Session) Overdue(now time.Time) bool {
	return !s.heard.IsZero() && !now.Before(s.heard.Add(s.detectionTime()))
}

// Next runs the timers and returns a packet that is due (section 6.8.7).
func (s *Session) Next(now time.Time) (Packet, bool) {
	if s.Overdue(now) {
		if s.state == Init || s.state == Up {
			s.fail(DetectionTimeExpired)
		}
		s.forgetPeer()
	}
	p := Packet{
		Diagnostic: s.diag, State: s.state, DetectMult: s.local.multiplier,
		MyDiscriminator: s.discr, YourDiscriminator: s.remoteDiscr,
		DesiredMinTx: s.local.minTx, RequiredMinRx: s.local.minRx,
	}
	switch {
	case s.oweFinal:
		s.oweFinal, p.Final = false, true
	case s.announce, s.Periodic() && !now.Before(s.nextPeriodic()):
		s.announce, s.sent, s.fraction = false, now, s.jitter()
		p.Poll = s.poll == pollActive
	default:
		return Packet{}, false
	}
	return p, true
}

// Deadline returns when Next has work again, or zero if only a packet can give it any.
func (s *Session) Deadline() time.Time {
	var t time.Time
	if !s.heard.IsZero() {
		t = s.heard.Add(s.detectionTime())
	}
	if s.Periodic() && (t.IsZero() || s.nextPeriodic().Before(t)) {
		t = s.nextPeriodic()
	}
	return t
}

func (s *Session) jitter() float64 {
	least, most := 0.75, 1.0
	if s.local.multiplier == 1 {
		most = 0.9
	}
	return least + (most-least)*s.rng.Float64()
}

func (s *Session) peerInDemandMode() bool {
	return s.remoteDemand && s.state == Up && s.remoteState == Up
}

// Periodic reports whether the peer wants periodic packets (section 6.8.7).
func (s *Session) Periodic() bool {
	return s.remote.minRx != 0 && (!s.peerInDemandMode() || s.poll == pollActive)
}

// nextPeriodic is worked out afresh, so that a new interval applies at once.
func (s *Session) nextPeriodic() time.Time {
	return s.sent.Add(time.Duration(float64(s.txInterval()) * s.fraction))
}

func (s *Session) txInterval() time.Duration { return max(s.inUse.minTx, s.remote.minRx) }
func (s *Session) rxInterval() time.Duration { return max(s.inUse.minRx, s.remote.minTx) }

// detectionTime follows section 6.8.4.
func (s *Session) detectionTime() time.Duration {
	return time.Duration(s.remote.multiplier) * s.rxInterval()
}

// Status is a session as an operator sees it.
type Status struct {
	State, RemoteState                 State
	Diagnostic, RemoteDiagnostic       Diagnostic
	Discriminator, RemoteDiscriminator uint32
	// TxInterval and RxInterval are the negotiated intervals, before jitter.
	TxInterval, RxInterval time.Duration
	// DetectionTime is zero while the peer is not heard.
	DetectionTime time.Duration
	// Failed holds from the failure of a session that was Up until it is Up
	// again. AdminDown, at either end, is no failure.
	Failed bool
	// Flaps counts failures.
	Flaps uint64
}

// Status returns the session's present state.
func (s *Session) Status() Status {
	return Status{
		State: s.state, RemoteState: s.remoteState,
		Diagnostic: s.diag, RemoteDiagnostic: s.remoteDiag,
		Discriminator: s.discr, RemoteDiscriminator: s.remoteDiscr,
		TxInterval: s.txInterval(), RxInterval: s.rxInterval(), DetectionTime: s.detectionTime(),
		Failed: s.failed, Flaps: s.flaps,
	}
}
