package config

import (
	"time"

	"lsrd/internal/mpls"
	"lsrd/internal/yamldoc"
)

// Labels is the range that signalled LSPs draw from. It converts to an
// [mpls.Range].
type Labels struct {
	Min mpls.Label `yaml:"min" default:"1000" min:"16" max:"1048575"`
	Max mpls.Label `yaml:"max" default:"1048575" min:"16" max:"1048575"`
}

// RSVP holds the router-wide settings of signalling.
type RSVP struct {
	Refresh          time.Duration `yaml:"refresh" default:"30s" min:"10ms" max:"24h"`
	RefreshReduction bool          `yaml:"refresh-reduction" default:"true"`
	// Hello is zero when off.
	Hello     time.Duration `yaml:"hello" default:"1s" zero:"off" min:"5ms" max:"1h"`
	TailLabel TailLabel     `yaml:"tail-label" enum:"implicit-null,explicit-null,allocated" default:"implicit-null"`
	// RevertAfter is how long a repaired path must work to get its traffic back.
	RevertAfter time.Duration `yaml:"revert-after" default:"3s" min:"10ms" max:"24h"`

	// GracefulRestart keeps XDP forwarding while no daemon runs (RFC 3473 section 9).
	GracefulRestart bool          `yaml:"graceful-restart" default:"false"`
	RestartTime     time.Duration `yaml:"restart-time" default:"30s" min:"100ms" max:"1h"`
	RecoveryTime    time.Duration `yaml:"recovery-time" default:"60s" min:"100ms" max:"1h"`

	// Extensions is false to make this an ordinary router, which passes lsrd's
	// own objects on unread. EnterpriseNumber marks them (RFC 3936).
	Extensions       bool   `yaml:"extensions" default:"true"`
	EnterpriseNumber uint32 `yaml:"enterprise-number" default:"32473" min:"1"`

	MaxLSPs         int `yaml:"max-lsps" default:"200000" min:"1" max:"10000000"`
	MaxNeighborLSPs int `yaml:"max-neighbor-lsps" default:"200000" min:"1" max:"10000000"`
	MaxMessageRate  int `yaml:"max-message-rate" default:"50000" min:"1" max:"10000000"`
}

// TailLabel is the kind of label that this router asks for where an LSP ends.
type TailLabel string

// The kinds of TailLabel.
const (
	TailImplicitNull TailLabel = "implicit-null"
	TailExplicitNull TailLabel = "explicit-null"
	TailAllocated    TailLabel = "allocated"
)

func (k *checker) checkLabels(n yamldoc.Node) {
	if low := n.Key("min"); k.Labels.Min > k.Labels.Max && (low.Valid() || !low.Present()) {
		n.Key("max").Errorf("%d is below min, which is %d", k.Labels.Max, k.Labels.Min)
	}
}

func (k *checker) checkRSVP(n yamldoc.Node) {
	checkRoom(n.Key("max-lsps"), k.RSVP.MaxLSPs, len(k.LSPs), "signalled LSPs")
	if k.RSVP.GracefulRestart && k.RSVP.Hello == 0 && n.Key("hello").Valid() {
		n.Key("graceful-restart").Errorf("needs hello, by which neighbours learn of a restart")
	}
}
