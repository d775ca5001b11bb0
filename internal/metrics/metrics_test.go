package metrics

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"lsrd/internal/control"
)

type router struct {
	control.Router
	lsps []control.LSP
}

func (r router) Summary(context.Context) (control.Summary, error) {
	return control.Summary{LSPs: len(r.lsps), LSPsUp: 1}, nil
}
func (r router) LSPs(context.Context, string) ([]control.LSP, error)   { return r.lsps, nil }
func (router) Interfaces(context.Context) ([]control.Interface, error) { return nil, nil }
func (router) Counters(context.Context) (control.Counters, error) {
	return control.Counters{"drop_policed": 3, "reloads": 2}, nil
}

func page(t *testing.T, lsps []control.LSP) string {
	t.Helper()
	w := httptest.NewRecorder()
	Handler(t.Context(), router{lsps: lsps}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", http.NoBody))
	if w.Code != http.StatusOK {
		t.Fatalf("%d: %s", w.Code, w.Body)
	}
	return w.Body.String()
}

func TestNamesStayTextAndInstancesShareASeries(t *testing.T) {
	const name = `x"} 9 \`
	got := page(t, []control.LSP{{Name: name, Role: "tail", Packets: 4, State: control.Up}, {Name: name, Role: "tail", Packets: 5}})
	for _, want := range []string{
		`name="x\"} 9 \\",role="tail"} 9`, `lsrd_drops_total{reason="policed"} 3`, "lsrd_reloads_total 2", `lsrd_lsps{state="down"} 1`,
	} {
		if !strings.Contains(got, want+"\n") {
			t.Errorf("no %s in:\n%s", want, got)
		}
	}
}

func TestSeriesAreBounded(t *testing.T) {
	var lsps []control.LSP
	for i := range MaxLSPSeries + 1 {
		lsps = append(lsps, control.LSP{Name: fmt.Sprint(i)})
	}
	for want, lsps := range map[int][]control.LSP{MaxLSPSeries: lsps[1:], 0: lsps} {
		if got := strings.Count(page(t, lsps), "\nlsrd_lsp_up{"); got != want {
			t.Errorf("%d LSPs have %d series, want %d", len(lsps), got, want)
		}
	}
}
