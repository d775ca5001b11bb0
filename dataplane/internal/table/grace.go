package table

import "fmt"

// retireBatch is how many retirees share a grace period.
const retireBatch = 4096

// A retiree is out of the table, but a reader may still hold it.
type retiree struct {
	entry     *record // whose oldest version this is, or nil
	tunnelKey uint32  // a reference to give up, or 0
}

func (t *Table) retire(r retiree) { t.retired = append(t.retired, r) }

// makeRoom frees what it can without waiting. Only if that does not satisfy
// enough does it wait for the readers, and free all that has retired.
func (t *Table) makeRoom(enough func() bool) error {
	if err := t.collect(false); err != nil {
		return err
	}
	if len(t.retired) >= retireBatch {
		t.beginGrace()
	}
	for !enough() && t.Retired() > 0 {
		t.beginGrace()
		if err := t.collect(true); err != nil {
			return err
		}
	}
	return nil
}

// Tidy frees what has waited out a grace period, and starts one for what has
// retired since. A batch may be long in filling, and a retiree keeps its stream's
// buffers, so the writer calls this from time to time. It does not wait.
func (t *Table) Tidy() error {
	err := t.collect(false)
	if t.Retired() > 0 {
		t.beginGrace()
	}
	return err
}

// Retired returns how much has left the table and is yet to be freed.
func (t *Table) Retired() int { return len(t.retired) + len(t.waiting) }

// beginGrace starts a grace period, unless one is running. It runs beside the
// writer, because the kernel's part of it takes milliseconds.
func (t *Table) beginGrace() {
	if t.grace != nil {
		return
	}
	t.waiting = append(t.waiting, t.retired...)
	clear(t.retired)
	t.retired = t.retired[:0]
	done := make(chan error, 1)
	t.grace = done
	go func() { done <- t.synchronize() }()
}

// synchronize returns when no reader holds anything that it found before.
func (t *Table) synchronize() error {
	if err := t.store.Synchronize(); err != nil {
		return err
	}
	for _, r := range t.readers {
		r.await()
	}
	return nil
}

// collect frees the retirees of the grace period, if it is over.
func (t *Table) collect(wait bool) error {
	if t.grace == nil || !wait && len(t.grace) == 0 {
		return nil
	}
	err := <-t.grace
	t.grace = nil
	if err != nil { // they wait for the next period
		return fmt.Errorf("free old entries: %w", err)
	}
	for _, r := range t.waiting {
		if r.entry != nil {
			t.freeOldest(r.entry)
		}
		if isAlias(r.tunnelKey) {
			t.aliases.release(r.tunnelKey)
		} else if r.tunnelKey != 0 {
			t.tunnels.release(r.tunnelKey)
		}
	}
	clear(t.waiting)
	t.waiting = t.waiting[:0]
	return nil
}
