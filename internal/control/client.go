package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
)

// SocketEnv names the variable that takes the place of --socket.
const SocketEnv = "LSRD_SOCKET"

// Client talks to one daemon. It holds no connection between calls.
type Client struct {
	path string
	http http.Client
}

var _ Router = (*Client)(nil)

// NewClient returns a client of the daemon that listens at path.
func NewClient(path string) *Client {
	return &Client{path: path, http: http.Client{
		Timeout: clientTimeout,
		Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, "unix", path)
			},
		},
	}}
}

// Summary implements Router.
func (c *Client) Summary(ctx context.Context) (Summary, error) {
	return call[Summary](ctx, c, http.MethodGet, "/summary")
}

// LSPs implements Router.
func (c *Client) LSPs(ctx context.Context, name string) ([]LSP, error) {
	return call[[]LSP](ctx, c, http.MethodGet, "/lsps?name="+url.QueryEscape(name))
}

// LFIB implements Router.
func (c *Client) LFIB(ctx context.Context) ([]LFIBEntry, error) {
	return call[[]LFIBEntry](ctx, c, http.MethodGet, "/lfib")
}

// Ingress implements Router.
func (c *Client) Ingress(ctx context.Context) ([]Ingress, error) {
	return call[[]Ingress](ctx, c, http.MethodGet, "/ingress")
}

// Interfaces implements Router.
func (c *Client) Interfaces(ctx context.Context) ([]Interface, error) {
	return call[[]Interface](ctx, c, http.MethodGet, "/interfaces")
}

// Neighbors implements Router.
func (c *Client) Neighbors(ctx context.Context) ([]Neighbor, error) {
	return call[[]Neighbor](ctx, c, http.MethodGet, "/neighbors")
}

// Counters implements Router.
func (c *Client) Counters(ctx context.Context) (Counters, error) {
	return call[Counters](ctx, c, http.MethodGet, "/counters")
}

// Reload implements Router.
func (c *Client) Reload(ctx context.Context) error {
	_, err := call[struct{}](ctx, c, http.MethodPost, "/reload")
	return err
}

func call[T any](ctx context.Context, c *Client, method, path string) (T, error) {
	return exchange[T](ctx, c, method, path, http.NoBody)
}

// post is the client's side of action.
func post[T any](ctx context.Context, c *Client, path string, arg any) (v T, _ error) {
	body, err := json.Marshal(arg)
	if err != nil {
		return v, err
	}
	return exchange[T](ctx, c, http.MethodPost, path, bytes.NewReader(body))
}

func exchange[T any](ctx context.Context, c *Client, method, path string, body io.Reader) (T, error) {
	var v T
	req, err := http.NewRequestWithContext(ctx, method, "http://lsrd"+path, body)
	if err != nil {
		return v, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return v, c.explain(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, err := io.ReadAll(resp.Body)
		if err != nil {
			return v, c.explain(err)
		}
		return v, errors.New(strings.TrimSpace(string(body)))
	}
	if err := json.NewDecoder(resp.Body).Decode(&v); err != nil {
		return v, c.explain(err)
	}
	return v, nil
}

func (c *Client) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no lsrd is listening at %s: start it with `lsrd run`, or name its control-socket with --socket", c.path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("permission denied on %s: only the user who runs the daemon may use it, so try sudo", c.path)
	}
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err // the URL is ours and would only confuse
	}
	return fmt.Errorf("talking to lsrd at %s: %w", c.path, err)
}
