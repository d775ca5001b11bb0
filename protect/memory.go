package protect

import (
	"runtime"
	"syscall"
	"unsafe"
)

// heapLimit is the largest log that is on the Go heap. The heap clears what it
// hands out, which for the ring of a fast LSP would keep its owner from forwarding
// for as long as it takes to touch hundreds of megabytes.
const heapLimit = 2 << 20

// mapping is memory outside the heap, which the kernel clears a page at a time as
// it is used. It is given back once nothing points to the mapping.
type mapping struct{ bytes []byte }

// allocate returns the cleared log and index of a ring. They are valid for as long
// as owner, which is nil if they are on the heap, is reachable.
func allocate(size, slots int) (log []byte, index []ref, owner *mapping) {
	if size > heapLimit {
		indexLen := slots * int(unsafe.Sizeof(ref(0)))
		b, err := syscall.Mmap(-1, 0, indexLen+size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
		if err == nil {
			owner = &mapping{b}
			runtime.AddCleanup(owner, func(b []byte) { _ = syscall.Munmap(b) }, b) // it fails only for what is not mapped
			return b[indexLen:], unsafe.Slice((*ref)(unsafe.Pointer(&b[0])), slots), owner
		}
	}
	return make([]byte, size), make([]ref, slots), nil
}
