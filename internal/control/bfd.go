package control

import (
	"context"
	"net/http"
	"net/netip"
	"time"
)

// BFDSession is a BFD session with a neighbour.
type BFDSession struct {
	NextHop
	Local netip.Addr `json:"local"`
	// State and RemoteState are up, init, down or admin-down.
	State       string    `json:"state"`
	RemoteState string    `json:"remote_state"`
	Since       time.Time `json:"since"`
	Diagnostic  string    `json:"diagnostic"`
	// Failed says that the session was up, and that nothing is sent to the
	// neighbour until it is again. Flaps counts such failures.
	Failed bool   `json:"failed"`
	Flaps  uint64 `json:"flaps"`

	TxInterval    int64 `json:"tx_interval_us"`
	RxInterval    int64 `json:"rx_interval_us"`
	DetectionTime int64 `json:"detection_time_us"`
}

// BFD implements Router.
func (c *Client) BFD(ctx context.Context) ([]BFDSession, error) {
	return call[[]BFDSession](ctx, c, http.MethodGet, "/bfd")
}
