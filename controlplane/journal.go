package controlplane

import (
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"lsrd/internal/bucket"
	"lsrd/internal/text"
)

// A failure can touch 100,000 LSPs, and a neighbour can cause events at will.
const (
	journalRate  = 100 // lines a second
	journalBurst = 1000
)

// journal logs what can happen in numbers, at a bounded rate.
type journal struct {
	log        *zap.Logger
	started    time.Time
	limit      bucket.Bucket
	suppressed uint64
}

func newJournal(log *zap.Logger) journal {
	return journal{log: log, started: time.Now(), limit: bucket.New(journalRate, journalBurst)}
}

func (j *journal) write(level zapcore.Level, msg string, fields ...zap.Field) {
	switch {
	case !j.log.Core().Enabled(level):
	case j.limit.Allow(time.Since(j.started), 1):
		j.log.Log(level, text.Printable(msg), fields...)
	default:
		j.suppressed++
	}
}

func (j *journal) warn(err error) { j.write(zap.WarnLevel, err.Error()) }
