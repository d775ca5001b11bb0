package controlplane

import (
	"io"

	"lsrd/config"
	"lsrd/controlplane/internal/doctor"
)

// Doctor checks this machine against a configuration, changes nothing, and
// writes a line for each finding. It reports whether the router can run.
func Doctor(w io.Writer, cfg *config.Config) bool { return doctor.Examine(w, cfg) }
