package table

import (
	"errors"
	"fmt"
	"net/netip"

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
	old, known := t.steered[prefix]
	if !prefix.IsValid() {
		return errors.New("not a prefix")
	}
	if !known && len(t.steered) >= t.limits.Prefixes {
		return fmt.Errorf("%w: it holds %d prefixes", ErrFull, t.limits.Prefixes)
	}
	if err := t.makeRoom(func() bool { return t.tunnelFits(id) }); err != nil {
		return err
	}
	if !t.tunnelFits(id) {
		return t.errTunnels()
	}

	var key uint32
	if id != 0 {
		key, _ = t.tunnels.acquire(id)
	}
	if err := t.store.SetPrefix(prefix, key); err != nil {
		t.retireTunnel(key)
		return err
	}
	t.prefixes.Store(t.prefixes.Load().InsertPersist(prefix, key))
	t.steered[prefix] = key
	t.retireTunnel(old)
	return nil
}

// DeletePrefix undoes SetPrefix.
func (t *Table) DeletePrefix(prefix netip.Prefix) error {
	prefix = prefix.Masked()
	key, known := t.steered[prefix]
	if !known {
		return nil
	}
	if err := t.store.DeletePrefix(prefix); err != nil {
		return fmt.Errorf("prefix %v: %w", prefix, err)
	}
	t.prefixes.Store(t.prefixes.Load().DeletePersist(prefix))
	delete(t.steered, prefix)
	t.retireTunnel(key)
	return nil
}

// retireTunnel gives up a prefix's hold on an index key. A reader may have
// looked the prefix up, and must not find another tunnel under that key.
func (t *Table) retireTunnel(key uint32) {
	if key != 0 {
		t.retire(retiree{tunnelKey: key})
	}
}
