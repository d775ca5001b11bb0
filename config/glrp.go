package config

import (
	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// GLRP is this router's part in repairing the LSPs that have a glrp-level.
type GLRP struct {
	Enabled bool `yaml:"enabled"`
	// Threshold, unless it is zero, switches GLRP on while more than that share
	// of some interface's bandwidth is reserved.
	Threshold   units.Ratio `yaml:"threshold" zero:"off"`
	Buffer      units.Size  `yaml:"buffer" default:"16MiB" min:"1KiB" max:"1GiB"`
	Budget      units.Ratio `yaml:"budget" default:"10%" min:"0.1%"`
	MaxDiameter uint8       `yaml:"max-diameter" default:"8" min:"1" max:"15"`
}

// Delivery is how the tail of an LSP with a glrp-level delivers its packets.
type Delivery string

// The kinds of Delivery. Empty is InOrder.
const (
	InOrder Delivery = "in-order"
	AtOnce  Delivery = "at-once"
)

const needsExtensions = "needs rsvp.extensions, which is false"

func (k *checker) checkGLRP(n, lsps yamldoc.Node) {
	switch g, threshold := k.GLRP, n.Key("threshold"); {
	case g.Enabled && g.Threshold > 0:
		threshold.Errorf("has no effect while enabled is true: remove one of the two")
	case g.Threshold == units.Whole:
		threshold.Errorf("can never be passed: use less than 100%%")
	case k.RSVP.Extensions:
	case g.Enabled:
		n.Key("enabled").Errorf(needsExtensions)
	case g.Threshold > 0:
		threshold.Errorf(needsExtensions)
	}
	for i, l := range k.LSPs {
		switch n := lsps.Index(i); {
		case l.GLRPLevel > 0 && !k.RSVP.Extensions:
			n.Key("glrp-level").Errorf(needsExtensions)
		case l.GLRPLevel == 0 && l.GLRPDelivery != "" && (n.Key("glrp-level").Valid() || !n.Key("glrp-level").Present()):
			n.Key("glrp-delivery").Errorf("needs a glrp-level above zero")
		}
	}
}
