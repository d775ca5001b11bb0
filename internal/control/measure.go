package control

import (
	"context"
	"time"
)

// MeasureRequest asks for one query of RFC 6374.
type MeasureRequest struct {
	LSP string `json:"lsp"`
	// Session is the same in all the queries of one measurement. Its low 26 bits count.
	Session uint32 `json:"session"`
	// DelayOnly leaves out the counters.
	DelayOnly bool          `json:"delay_only"`
	Timeout   time.Duration `json:"timeout_ns"`
}

// Measurement is what came of a MeasureRequest.
type Measurement struct {
	// Down says why the LSP is down, so that nothing was sent.
	Down     string `json:"down,omitempty"`
	Answered bool   `json:"answered"`
	// NoLoss says why loss cannot be measured. Ask again with DelayOnly.
	NoLoss string `json:"no_loss,omitempty"`
	// RoundTrip includes the time spent in the tail, and OneWay the offset between
	// the two clocks.
	RoundTrip int64 `json:"round_trip_us"`
	OneWay    int64 `json:"one_way_us"`
	// Entered and Left are the counters at the head and the tail, if Counted. They
	// can be compared only between measurements of one LSPID.
	Counted bool   `json:"counted"`
	Entered uint64 `json:"entered"`
	Left    uint64 `json:"left"`
	LSPID   uint16 `json:"lsp_id"`
	// Narrow says that only the low 32 bits of the counters are good.
	Narrow bool `json:"narrow,omitempty"`
}

// Measure implements Router.
func (c *Client) Measure(ctx context.Context, r MeasureRequest) (Measurement, error) {
	return post[Measurement](ctx, c, "/measure", r)
}
