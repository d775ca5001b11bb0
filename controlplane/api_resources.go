package controlplane

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/prometheus/procfs"

	"lsrd/internal/control"
)

func (a api) Resources(ctx context.Context) (control.Resources, error) {
	r, err := ask(ctx, a.d, func() control.Resources {
		signalling, forwarding := a.d.engine.Resources(), a.d.plane.Resources()
		return control.Resources{
			LSPStates: signalling.LSPs, Labels: signalling.Labels, StreamBytes: signalling.StreamBytes,
			Entries: forwarding.Entries, RetiredEntries: forwarding.Retired, Streams: forwarding.Streams,
			Frames: forwarding.Frames, FramesLost: forwarding.FramesLost,
		}
	})
	if err != nil {
		return r, err
	}
	return r, measureProcess(&r)
}

func measureProcess(r *control.Resources) error {
	debug.FreeOSMemory()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	r.Goroutines, r.HeapBytes = runtime.NumGoroutine(), int(live[0].Value.Uint64())

	self, err := procfs.Self()
	if err != nil {
		return err
	}
	stat, statErr := self.Stat()
	r.ResidentBytes = stat.ResidentMemory()
	r.Descriptors, err = self.FileDescriptorsLen()
	return errors.Join(statErr, err)
}
