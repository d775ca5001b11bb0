package bgp

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/log"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"lsrd/internal/text"
)

const (
	// linesPerSecond bounds each of gobgp's messages, which peers can cause at will.
	linesPerSecond = 100
	maxField       = 200
)

// logger passes gobgp's log to zap as text, with addresses for aliases. It also
// keeps each neighbour's last error, which gobgp tells nobody else.
type logger struct {
	out *zap.Logger

	mu       sync.Mutex
	followed map[string]*record // by alias
}

type record struct{ address, lastError string }

func newLogger(out *zap.Logger) *logger {
	sample := func(c zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(c, time.Second, linesPerSecond, 0)
	}
	return &logger{out: out.WithOptions(zap.WrapCore(sample)), followed: make(map[string]*record)}
}

func (l *logger) follow(alias, address netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.followed[alias.String()] = &record{address: address.String()}
}

func (l *logger) forget(alias netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.followed, alias.String())
}

func (l *logger) lastError(alias netip.Addr) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := l.followed[alias.String()]; r != nil {
		return r.lastError
	}
	return ""
}

// note keeps a neighbour's error, if there is one, and returns its address. Any
// other subject of a line it returns as it is.
func (l *logger) note(subject, lastError string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.followed[subject]
	if r == nil {
		return subject
	}
	r.lastError = cmp.Or(lastError, r.lastError)
	return r.address
}

func (l *logger) write(level zapcore.Level, msg string, fields log.Fields) {
	_, down := fields["Reason"]
	trouble := down || level > zap.InfoLevel
	if !trouble && !l.out.Core().Enabled(level) {
		return
	}
	var out []zap.Field
	summary, of := text.Printable(msg), ""
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		value := text.Printable(fmt.Sprintf("%.*s", maxField, fmt.Sprint(fields[name])))
		switch name {
		case "Topic":
			continue
		case "Key":
			of = value
			continue
		case "Reason", "Code", "Subcode", "Communicated-Reason", "Family", "Error", "error":
			summary += ", " + strings.ToLower(name) + " " + value
		}
		out = append(out, zap.String(strings.ToLower(name), value))
	}
	if !trouble {
		summary = ""
	}
	if of != "" {
		out = append(out, zap.String("of", l.note(of, summary)))
	}
	l.out.Log(level, "bgp: "+text.Printable(msg), out...)
}

// Panic does not return: gobgp calls it where it cannot go on.
func (l *logger) Panic(msg string, f log.Fields) { l.write(zap.PanicLevel, msg, f) }

// Fatal returns: gobgp calls it for a listener that forwarding can do without.
func (l *logger) Fatal(msg string, f log.Fields) { l.write(zap.ErrorLevel, msg, f) }
func (l *logger) Error(msg string, f log.Fields) { l.write(zap.ErrorLevel, msg, f) }
func (l *logger) Warn(msg string, f log.Fields)  { l.write(zap.WarnLevel, msg, f) }
func (l *logger) Info(msg string, f log.Fields)  { l.write(zap.InfoLevel, msg, f) }
func (l *logger) Debug(msg string, f log.Fields) { l.write(zap.DebugLevel, msg, f) }

// SetLevel does nothing: the level is the daemon's.
func (*logger) SetLevel(log.LogLevel) {}

func (l *logger) GetLevel() log.LogLevel {
	if l.out.Core().Enabled(zap.DebugLevel) {
		return log.DebugLevel
	}
	return log.InfoLevel
}
