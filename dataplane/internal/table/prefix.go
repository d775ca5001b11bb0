package table

import (
	"errors"
	"fmt"
	"net/netip"

	"lsrd/bpf"
	"lsrd/internal/fib"
)

func (t *Table) tunnelFits(id fib.TunnelID) bool {
	return id == 0 || t.tunnels.needs(id) <= t.tunnels.available()
}

func (t *Table) errTunnels() error {
	return fmt.Errorf("%w: it holds %d tunnels", ErrFull, t.limits.Entries)
}

// SetPrefix steers a prefix into a tunnel, which need not have an entry yet.
// Tunnel 0 makes the prefix an exception to shorter ones.
func (t *Table) SetPrefix(prefix netip.Prefix, id fib.TunnelID) error {
	if err := t.setPrefix(prefix.Masked(), id); err != nil {
		return fmt.Errorf("prefix %v: %w", prefix, err)
	}
	return nil
}

func (t *Table) setPrefix(prefix netip.Prefix, id fib.TunnelID) error {
	key, err := t.holdTunnel(id)
	if err != nil {
		return err
	}
	return t.setTarget(prefix, &bpf.Target{Key: key})
}

// holdTunnel returns a tunnel's index key, for retireTunnel to give up.
func (t *Table) holdTunnel(id fib.TunnelID) (key uint32, _ error) {
	if err := t.makeRoom(func() bool { return t.tunnelFits(id) }); err != nil {
		return 0, err
	}
	if !t.tunnelFits(id) {
		return 0, t.errTunnels()
	}
	if id != 0 {
		key, _ = t.tunnels.acquire(id)
	}
	return key, nil
}

// setTarget takes over the hold on the target's key, even if it fails.
func (t *Table) setTarget(prefix netip.Prefix, to *bpf.Target) (err error) {
	if _, waits := t.unpublished.Get(prefix); waits {
		t.Publish()
	}
	prefixes := t.prefixes.Load()
	old, known := prefixes.Get(prefix)
	switch {
	case !prefix.IsValid():
		err = errors.New("not a prefix")
	case !known && prefixes.Size()+t.unpublished.Size() >= t.limits.Prefixes:
		err = fmt.Errorf("%w: it holds %d prefixes", ErrFull, t.limits.Prefixes)
	default:
		err = t.store.SetPrefix(prefix, to)
	}
	if err != nil {
		t.retireTunnel(to.Key)
		return err
	}
	if !known && isAlias(to.Key) {
		t.unpublished.Insert(prefix, to)
		return nil
	}
	t.prefixes.Store(prefixes.InsertPersist(prefix, to))
	delete(t.stale.prefixes, prefix)
	if known {
		t.retireTunnel(old.Key)
	}
	return nil
}

// DeletePrefix undoes SetPrefix or SetService.
func (t *Table) DeletePrefix(prefix netip.Prefix) error {
	t.Publish()
	prefix = prefix.Masked()
	old, known := t.prefixes.Load().Get(prefix)
	if !known {
		return nil
	}
	if err := t.store.DeletePrefix(prefix); err != nil {
		return fmt.Errorf("prefix %v: %w", prefix, err)
	}
	t.prefixes.Store(t.prefixes.Load().DeletePersist(prefix))
	t.retireTunnel(old.Key)
	return nil
}

// retireTunnel gives up a prefix's hold on an index key. A reader may have
// looked the prefix up, and must not find another tunnel under that key.
func (t *Table) retireTunnel(key uint32) {
	if key != 0 {
		t.retire(retiree{tunnelKey: key})
	}
}
