package config

import (
	"encoding/json"
	"net/netip"

	"lsrd/internal/yamldoc"
)

// Schema returns the JSON Schema of the configuration file, made from the same
// types that read it.
func Schema() []byte {
	s := yamldoc.Schema(Config{})
	s["title"] = "lsrd configuration"
	out, _ := json.MarshalIndent(s, "", "  ") // it holds only maps, lists and scalars
	return append(out, '\n')
}

// Shapes describes the YAML forms, for [Schema].
func (Hop) Shapes() []any { return []any{netip.Addr{}, hopFields{}} }

// Shapes describes the YAML forms, for [Schema].
func (Path) Shapes() []any { return []any{[]Hop{}} }

// Shapes describes the YAML forms, for [Schema].
func (LabelStack) Shapes() []any { return []any{[]string{}} }

// Shapes describes the YAML forms, for [Schema].
func (Groups) Shapes() []any { return []any{[]uint8{}} }
