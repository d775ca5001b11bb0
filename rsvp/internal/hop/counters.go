package hop

import "lsrd/rsvp/internal/wire"

// event is something counted that is not a message type.
type event uint8

const (
	discardLink event = iota
	discardMalformed
	discardChecksum
	discardSender
	discardTableFull
	discardUnsigned
	discardUnknownKey
	discardExpiredKey
	discardDigest
	discardReplay
	discardHandshake
	discardRate
	discardOutOfOrder
	discardDuplicate
	unsentLinkDown
	unsentTooBig
	unsentNoKey
	unsentAddress
	unsentBacklog
	unsentTableFull
	unsentRate
	retransmitted
	unacknowledged
	nackSent
	nackReceived
	stateExpired
	neighborLost
	neighborRestarted
	events
)

var eventNames = [events]string{
	discardLink:       "discard_link",
	discardMalformed:  "discard_malformed",
	discardChecksum:   "discard_checksum",
	discardSender:     "discard_sender",
	discardTableFull:  "discard_neighbor_limit",
	discardUnsigned:   "discard_unsigned",
	discardUnknownKey: "discard_unknown_key",
	discardExpiredKey: "discard_expired_key",
	discardDigest:     "discard_digest",
	discardReplay:     "discard_replay",
	discardHandshake:  "discard_handshake",
	discardRate:       "discard_rate",
	discardOutOfOrder: "discard_out_of_order",
	discardDuplicate:  "discard_duplicate",
	unsentLinkDown:    "unsent_link_down",
	unsentTooBig:      "unsent_too_big",
	unsentNoKey:       "unsent_no_key",
	unsentAddress:     "unsent_address",
	unsentBacklog:     "unsent_backlog",
	unsentTableFull:   "unsent_neighbor_limit",
	unsentRate:        "unsent_rate",
	retransmitted:     "retransmitted",
	unacknowledged:    "unacknowledged",
	nackSent:          "nack_sent",
	nackReceived:      "nack_received",
	stateExpired:      "state_expired",
	neighborLost:      "neighbor_down",
	neighborRestarted: "neighbor_restarted",
}

var typeNames = [256]string{
	wire.MsgPath:               "path",
	wire.MsgResv:               "resv",
	wire.MsgPathErr:            "path_err",
	wire.MsgResvErr:            "resv_err",
	wire.MsgPathTear:           "path_tear",
	wire.MsgResvTear:           "resv_tear",
	wire.MsgResvConf:           "resv_conf",
	wire.MsgResvTearConf:       "resv_tear_conf",
	wire.MsgBundle:             "bundle",
	wire.MsgAck:                "ack",
	wire.MsgSrefresh:           "srefresh",
	wire.MsgHello:              "hello",
	wire.MsgNotify:             "notify",
	wire.MsgIntegrityChallenge: "challenge",
	wire.MsgIntegrityResponse:  "response",
}

type counters struct {
	rx, tx [256]uint64 // by message type
	events [events]uint64
}

// Counters returns every counter by name: "rx_path", "tx_srefresh",
// "discard_replay" and so on. The names do not depend on the traffic.
func (l *Layer) Counters() map[string]uint64 {
	all := map[string]uint64{}
	for t, name := range typeNames {
		if name == "" {
			name = "other"
		}
		all["rx_"+name] += l.counters.rx[t]
		all["tx_"+name] += l.counters.tx[t]
	}
	for e, name := range eventNames {
		all[name] = l.counters.events[e]
	}
	return all
}
