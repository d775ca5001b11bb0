package config

import "lsrd/internal/yamldoc"

// local reports whether m is one of the methods of RFC 4090.
func (m ProtectionMode) local() bool { return m == Facility || m == OneToOne }

// checkLocalRepair checks what is particular to those methods in the protection
// block n of l.
func checkLocalRepair(n yamldoc.Node, l *LSP) {
	p := l.Protection
	if !p.Mode.local() {
		for _, key := range []string{"link-only", "best-effort"} {
			if n.Key(key).Present() && n.Key("mode").Valid() {
				n.Key(key).Errorf("goes only with mode facility or one-to-one")
			}
		}
		return
	}
	path, backup := l.Path.Hops, p.Backup.Hops
	switch {
	case !l.Path.Explicit || !p.Backup.Explicit:
	case len(path) == 0 && len(backup) == 0, len(path) > 0 && len(backup) > 0 && path[0] == backup[0]:
		n.Key("backup").Errorf("starts as path does, so it cannot protect this router's link: " +
			"start it another way, or give it to the router where the two part, under bypasses")
	}
}

func (k *checker) checkBypasses(list yamldoc.Node) {
	for i, b := range k.Bypasses {
		n := list.Index(i)
		if k.checkLeaf(n, b); n.Complete() && !n.Key("path").Present() {
			n.Key("path").Errorf("is required: list the routers on the way round, or write [] for a second link to the same neighbour")
		}
	}
}
