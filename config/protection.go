package config

import (
	"time"

	"lsrd/internal/yamldoc"
)

// Protection says how an LSP survives a failure on its path.
type Protection struct {
	Mode ProtectionMode `yaml:"mode,required" enum:"facility,one-to-one,haskin,rfr,drfr,srfr"`
	// Backup lists the routers between the two ends on the other way to the tail.
	Backup Path `yaml:"backup,omitempty,flow"`
	// Boost is how many times the LSP's bandwidth the backup of drfr reserves.
	Boost    float64   `yaml:"boost,omitempty" min:"1.01" max:"100"`
	Segments []Segment `yaml:"segments,omitempty" maxlen:"16"`
	// RevertAfter is how long a repaired path must hold before traffic returns.
	RevertAfter time.Duration `yaml:"revert-after,omitempty" min:"1ms" max:"24h"`
	// LinkOnly and BestEffort go with facility and one-to-one. They ask for no way
	// round the next router, and for no bandwidth on the backups.
	LinkOnly   bool `yaml:"link-only,omitempty"`
	BestEffort bool `yaml:"best-effort,omitempty"`
}

// ProtectionMode is a method of repair.
type ProtectionMode string

// The modes.
const (
	Facility ProtectionMode = "facility"
	OneToOne ProtectionMode = "one-to-one"
)

// checkProtection checks the protection block of the LSP at lsp.
func (k *checker) checkProtection(lsp yamldoc.Node, l *LSP) {
	p, n := l.Protection, lsp.Key("protection")
	if p == nil {
		return
	}
	k.checkPath(n.Key("backup"), p.Backup, l.To)
	k.checkLossless(lsp, n, l)
	checkLocalRepair(n, l)
}
