package table

import (
	"lsrd/internal/fib"
	"lsrd/internal/stream"
)

// SlotTraced marks the slots of the entry that is traced. Only the workers know
// the flag: XDP sees one more entry that it must leave to them.
const SlotTraced uint8 = 1 << 7

// SetTraced marks the entry under key, and its later versions. nil marks none.
func (t *Table) SetTraced(key *fib.Key) error {
	if key == nil {
		key, t.traced = t.traced, nil
	} else {
		t.traced = key
	}
	if key == nil || t.entries[*key] == nil {
		return nil
	}
	r := t.entries[*key]
	c := fib.Change{Key: *key, Entry: &r.entry}
	if err := t.Prepare(c); err != nil {
		return err
	}
	var m *stream.Member
	if r.state != nil {
		m = r.state.Member // the same member keeps its state and owner
	}
	t.Commit(c, 0, m)
	return nil
}
