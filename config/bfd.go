package config

import (
	"net/netip"
	"time"

	"lsrd/internal/yamldoc"
)

// BFD turns on failure detection on an interface.
type BFD struct {
	Interval   time.Duration `yaml:"interval" default:"50ms" min:"1ms" max:"1h"`
	Multiplier uint8         `yaml:"multiplier" default:"3" min:"1"`
	// Peer is the one neighbour to watch. Without it, each RSVP neighbour is.
	Peer netip.Addr `yaml:"peer,omitempty"`
}

func (k *checker) checkBFD(n yamldoc.Node, ifc *Interface) {
	if ifc.BFD == nil {
		return
	}
	switch peer := n.Key("peer"); {
	case !peer.Present() && ifc.Role == Edge:
		n.Errorf("needs a peer on an edge interface, which has no RSVP neighbours")
	case !checkUnicast(peer, ifc.BFD.Peer):
	case ifc.BFD.Peer.Zone() != "":
		peer.Errorf("%s has a zone, which the interface already gives: remove it", ifc.BFD.Peer)
	default:
		k.checkRemote(peer, ifc.BFD.Peer)
	}
}
