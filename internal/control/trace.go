package control

import (
	"context"
	"time"

	"lsrd/internal/mpls"
)

// MaxTraced bounds the packets of one trace.
const MaxTraced = 100

// TraceRequest asks what happens to the packets that arrive with Label or, if LSP
// is set, to those of that LSP.
type TraceRequest struct {
	Label   mpls.Label    `json:"label"`
	LSP     string        `json:"lsp"`
	Count   int           `json:"count"`
	Timeout time.Duration `json:"timeout_ns"`
}

// TracedPacket is what happened to one packet.
type TracedPacket struct {
	At    time.Time `json:"at"`
	Steps []Step    `json:"steps"`
	// Verdict is forwarded, delivered, probe, held, or the name of a drop counter.
	// Where copies meet different fates, commas join them.
	Verdict string `json:"verdict"`
	// Frames are the one that arrived, and then those that left.
	Frames [][]byte `json:"frames"`
}

// Step is one stage of a packet's way through the router.
type Step struct {
	Stage  string `json:"stage"`
	Detail string `json:"detail"`
}

// Trace implements Router.
func (c *Client) Trace(ctx context.Context, r TraceRequest) ([]TracedPacket, error) {
	return post[[]TracedPacket](ctx, c, "/trace", r)
}
