package config

import (
	"time"

	"lsrd/internal/units"
	"lsrd/internal/yamldoc"
)

// AutoBandwidth resizes an LSP from its measured rate.
type AutoBandwidth struct {
	// Sample is the time over which a rate is averaged, and Interval the time
	// between two decisions.
	Sample   time.Duration `yaml:"sample" default:"10s" min:"1s" max:"24h"`
	Interval time.Duration `yaml:"interval" default:"5m" min:"1s" max:"720h"`
	Min      units.Rate    `yaml:"min"`
	Max      units.Rate    `yaml:"max,required" min:"1kbit"`
	// Threshold is the share of the bandwidth that a change must exceed.
	Threshold units.Ratio `yaml:"threshold" default:"10%"`
	Overflow  *Overflow   `yaml:"overflow,omitempty,flow"`
}

// Overflow resizes at once after so many Samples in a row that exceed the
// bandwidth by more than Threshold.
type Overflow struct {
	Threshold units.Ratio `yaml:"threshold" default:"50%"`
	Samples   int         `yaml:"samples" default:"3" min:"1" max:"1000"`
}

func checkAutoBandwidth(lsp yamldoc.Node, l *LSP) {
	a, n := l.AutoBandwidth, lsp.Key("auto-bandwidth")
	if a == nil {
		return
	}
	if a.Interval < a.Sample {
		n.Key("interval").Errorf("%v is shorter than sample, which is %v", a.Interval, a.Sample)
	}
	if a.Max != 0 && a.Min > a.Max {
		n.Key("max").Errorf("%v is below min, which is %v", a.Max, a.Min)
	} else if bandwidth := lsp.Key("bandwidth"); bandwidth.Valid() && l.Bandwidth != 0 && a.Max != 0 && (l.Bandwidth < a.Min || l.Bandwidth > a.Max) {
		bandwidth.Errorf("%v is outside auto-bandwidth's %v to %v", l.Bandwidth, a.Min, a.Max)
	}
	if a.Min == 0 && (l.Police || l.Protection != nil || lsp.Key("glrp-level").Present()) {
		n.Key("min").Errorf("must be above zero with police, protection or glrp-level, which are sized from the bandwidth")
	}
}
