package linkstate

import (
	"context"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
)

// ForSpeaker returns paths in the form that a speaker originates.
func ForSpeaker(paths []Path) (out []bgp.Path) {
	for _, p := range paths {
		path := bgp.Path{NLRI: bgp.Encoded(p.NLRI)}
		for _, a := range p.Attributes {
			path.Attributes = append(path.Attributes, bgp.Encoded(a))
		}
		out = append(out, path)
	}
	return out
}

// Best returns a speaker's link-state table. It waits for gobgp.
func Best(ctx context.Context, s *bgp.Speaker) (paths []Path, err error) {
	best, err := s.Best(ctx, config.LinkState)
	for _, p := range best {
		paths = append(paths, Path{NLRI: p.GetNlriBinary(), Attributes: p.GetPattrsBinary()})
	}
	return paths, err
}
