// Package xsk is lsrd's AF_XDP ring layer.
//
// A [UMEM] is memory cut into chunks of one frame each. A [Socket] joins it to
// one queue of one device through four rings, which pass chunks between the
// program and the kernel:
//
//	program ─► Fill ─► kernel receives ─► RX ─────────► program
//	program ─► TX ───► kernel sends ────► Completion ─► program
//
// Any number of sockets share a UMEM, so a frame taken from one socket's RX
// ring can go on another's TX ring without a copy. A chunk has one owner at a
// time. Keeping track of that, and of the free chunks, is the caller's job.
//
// One goroutine at a time may use a socket's rings and kick it. Nothing on that
// path locks or allocates.
package xsk
