package table

import (
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/gaissmai/bart"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
)

// firstRealTunnel follows the index keys of the aliases.
const firstRealTunnel = bpf.FirstTunnelKey + uint32(bpf.MaxAliases)

func isAlias(key uint32) bool { return bpf.FirstTunnelKey <= key && key < firstRealTunnel }

// holdAlias is holdTunnel for an alias.
func (t *Table) holdAlias(id fib.AliasID) (uint32, error) {
	fits := func() bool { return t.aliases.needs(id) <= t.aliases.available() }
	if err := t.makeRoom(fits); err != nil {
		return 0, err
	}
	if !fits() {
		return 0, fmt.Errorf("%w: it holds %d BGP next hops", ErrFull, bpf.MaxAliases)
	}
	key, _ := t.aliases.acquire(id)
	return key, nil
}

// SetAlias makes an alias stand for a tunnel, with one store. Tunnel 0 makes it
// stand for none, as at first, which cannot fail.
func (t *Table) SetAlias(id fib.AliasID, tunnel fib.TunnelID) (err error) {
	// An alias that stands for a tunnel holds both keys.
	key, known := t.aliases.byKey[id]
	var to uint32
	if tunnel != 0 {
		if to, err = t.holdTunnel(tunnel); err != nil {
			return err
		}
		if key, err = t.holdAlias(id); err != nil {
			t.retireTunnel(to)
			return err
		}
	} else if !known {
		return nil
	}
	if old := atomic.SwapUint32(&t.arrays.Index[key], to); old != 0 {
		t.retireTunnel(old)
		t.retireTunnel(key)
	}
	return nil
}

// SetService steers a prefix into the tunnel that an alias stands for, with
// labels of its own beneath the tunnel's. The readers find a new prefix only
// after Publish.
func (t *Table) SetService(prefix netip.Prefix, id fib.AliasID, labels []mpls.Label) (err error) {
	if err := validateLabels(labels, fib.MaxServiceLabels); err != nil {
		return err
	}
	to := &bpf.Target{Depth: uint32(len(labels))}
	for i, l := range labels {
		to.Labels[i] = uint32(mpls.NewLSE(l, 0, false, 0))
	}
	if to.Key, err = t.holdAlias(id); err != nil {
		return err
	}
	return t.setTarget(prefix.Masked(), to)
}

// Publish shows the readers the prefixes that SetService has added. Each change
// to their trie copies kilobytes of nodes, which a batch can share.
func (t *Table) Publish() {
	if t.unpublished.Size() > 0 {
		t.prefixes.Store(t.prefixes.Load().UnionPersist(&t.unpublished))
		t.unpublished = bart.Table[*bpf.Target]{}
	}
}
