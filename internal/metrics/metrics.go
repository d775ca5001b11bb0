// Package metrics serves a router's state to Prometheus. It keeps none of its
// own: each scrape asks the router what `lsrd show` would.
package metrics

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"lsrd/internal/control"
)

const (
	// MaxLSPSeries is the most LSPs that get series of their own. Neighbours
	// choose their number and names, so past it there are only totals.
	MaxLSPSeries = 500

	maxScrapers   = 8
	scrapeTimeout = 10 * time.Second
)

// Serve answers scrapes of /metrics on l until ctx ends.
func Serve(ctx context.Context, l net.Listener, r control.Router) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", Handler(ctx, r))
	srv := &http.Server{Handler: mux, ReadTimeout: scrapeTimeout, WriteTimeout: 2 * scrapeTimeout}
	defer context.AfterFunc(ctx, func() { srv.Close() })()
	if err := srv.Serve(netutil.LimitListener(l, maxScrapers)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Handler answers one scrape.
func Handler(ctx context.Context, r control.Router) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collector(func(out chan<- prometheus.Metric) {
			ctx, cancel := context.WithTimeout(ctx, scrapeTimeout)
			defer cancel()
			s := scrape{r, out}
			if err := errors.Join(s.lsps(ctx), s.counters(ctx), s.interfaces(ctx), s.bgp(ctx)); err != nil {
				out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
			}
		}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2})
}

// collector describes nothing ahead, since the router names its own counters.
type collector func(chan<- prometheus.Metric)

func (collector) Describe(chan<- *prometheus.Desc)       {}
func (c collector) Collect(out chan<- prometheus.Metric) { c(out) }

type scrape struct {
	router control.Router
	out    chan<- prometheus.Metric
}

// emit sends a sample, which is a counter if its name says so.
func (s scrape) emit(name, help string, value uint64, labels prometheus.Labels) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	desc := prometheus.NewDesc("lsrd_"+name, help, nil, labels)
	m, err := prometheus.NewConstMetric(desc, kind, float64(value))
	if err != nil {
		m = prometheus.NewInvalidMetric(desc, err)
	}
	s.out <- m
}

func (s scrape) counters(ctx context.Context) error {
	counters, err := s.router.Counters(ctx)
	for name, n := range counters {
		if reason, ok := strings.CutPrefix(name, "drop_"); ok {
			s.emit("drops_total", "Frames dropped.", n, prometheus.Labels{"reason": reason})
		} else {
			s.emit(name+"_total", "The counter "+name+" of `lsrd show counters`.", n, nil)
		}
	}
	return err
}

func (s scrape) interfaces(ctx context.Context) error {
	all, err := s.router.Interfaces(ctx)
	for _, i := range all {
		labels := prometheus.Labels{"interface": i.Name}
		s.emit("interface_up", "Whether the interface can carry frames.", isUp(i.State), labels)
		s.emit("interface_bandwidth_bps", "What RSVP may reserve.", i.Bandwidth, labels)
		s.emit("interface_reserved_bps", "What RSVP has reserved.", i.Reserved, labels)
		s.emit("interface_queued_bytes", "The backlog of a shaped interface.", i.QueuedBytes, labels)
		s.emit("interface_queue_drops_total", "Frames that a shaped interface had no room for.", i.QueueDrops, labels)
	}
	return err
}

func (s scrape) lsps(ctx context.Context) error {
	summary, err := s.router.Summary(ctx)
	if err != nil {
		return err
	}
	s.emit("info", "The version and the router ID.", 1, prometheus.Labels{"version": summary.Version, "router_id": summary.RouterID.String()})
	for state, n := range map[string]int{control.Up: summary.LSPsUp, control.Down: summary.LSPs - summary.LSPsUp} {
		s.emit("lsps", "LSPs through this router.", uint64(n), prometheus.Labels{"state": state})
	}
	if summary.LSPs > MaxLSPSeries {
		return nil
	}

	// Two instances of one LSP, as in make-before-break, share a series.
	type series struct{ name, from, role string }
	type sample struct{ up, packets, bytes uint64 }
	lsps, err := s.router.LSPs(ctx, "")
	samples := make(map[series]sample)
	for _, l := range lsps[:min(len(lsps), MaxLSPSeries)] {
		key := series{l.Name, l.From.String(), l.Role}
		sum := samples[key]
		samples[key] = sample{max(sum.up, isUp(l.State)), sum.packets + l.Packets, sum.bytes + l.Bytes}
	}
	for key, v := range samples {
		labels := prometheus.Labels{"name": key.name, "from": key.from, "role": key.role}
		s.emit("lsp_up", "Whether the LSP is up.", v.up, labels)
		s.emit("lsp_packets_total", "Frames that the LSP carried here.", v.packets, labels)
		s.emit("lsp_bytes_total", "Bytes that the LSP carried here.", v.bytes, labels)
	}
	return err
}

func isUp(state string) uint64 {
	if state == control.Up {
		return 1
	}
	return 0
}
