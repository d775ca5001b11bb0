package control

import (
	"context"
	"net/http"
)

// Resources is what the daemon holds. It shows what a leak would keep after the
// LSP that needed it has gone from every other view.
type Resources struct {
	// LSPStates counts each instance of an LSP, also one that is being torn down.
	LSPStates int `json:"lsp_states"`
	// Labels are those that signalling has allocated.
	Labels int `json:"labels"`
	// RetiredEntries have left the forwarding table, and are freed within seconds.
	Entries        int `json:"entries"`
	RetiredEntries int `json:"retired_entries"`
	// StreamBytes is the part of dataplane.stream-memory that Streams are granted.
	Streams     int `json:"streams"`
	StreamBytes int `json:"stream_bytes"`
	// Frames are the workers' packet buffers. FramesLost are neither free nor on
	// a ring, and are negative if one was freed twice.
	Frames     int `json:"frames"`
	FramesLost int `json:"frames_lost"`

	Goroutines  int `json:"goroutines"`
	Descriptors int `json:"descriptors"`
	// HeapBytes and ResidentBytes are measured with the garbage collected.
	HeapBytes     int `json:"heap_bytes"`
	ResidentBytes int `json:"resident_bytes"`
}

// Resources implements Router.
func (c *Client) Resources(ctx context.Context) (Resources, error) {
	return call[Resources](ctx, c, http.MethodGet, "/resources")
}
