package table

// numbers hands out the numbers from next up to end, used ones first, which
// keeps the touched part of an array small.
type numbers struct {
	next, end uint32
	free      []uint32
}

func (n *numbers) available() int { return len(n.free) + int(n.end-n.next) }

// take returns a number, of which one must be available.
func (n *numbers) take() uint32 {
	if last := len(n.free) - 1; last >= 0 {
		number := n.free[last]
		n.free = n.free[:last]
		return number
	}
	n.next++
	return n.next - 1
}

func (n *numbers) give(number uint32) { n.free = append(n.free, number) }

// interned gives each key in use a number.
type interned[K comparable] struct {
	numbers
	first uint32
	byKey map[K]uint32
	uses  []use[K] // by number, from first
}

type use[K comparable] struct {
	key   K
	count int
}

func newInterned[K comparable](first uint32, n int) interned[K] {
	return interned[K]{numbers: numbers{next: first, end: first + uint32(n)}, first: first, byKey: make(map[K]uint32)}
}

// needs returns how many numbers acquire would take for key: 0 or 1.
func (in *interned[K]) needs(key K) int {
	if _, known := in.byKey[key]; known {
		return 0
	}
	return 1
}

// acquire returns key's number, and whether that is new.
func (in *interned[K]) acquire(key K) (number uint32, fresh bool) {
	number, known := in.byKey[key]
	if !known {
		number = in.take()
		in.byKey[key] = number
		if int(number-in.first) == len(in.uses) {
			in.uses = append(in.uses, use[K]{})
		}
	}
	u := &in.uses[number-in.first]
	u.key = key
	u.count++
	return number, !known
}

// release undoes one acquire.
func (in *interned[K]) release(number uint32) {
	u := &in.uses[number-in.first]
	if u.count--; u.count == 0 {
		delete(in.byKey, u.key)
		in.give(number)
	}
}
