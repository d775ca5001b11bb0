package controlplane

import (
	"bytes"
	"fmt"
	"math"
	"time"

	"go.uber.org/zap"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/fib"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

// packetQueue bounds the RSVP packets that wait for the loop. Past it, each
// waits in the socket of its own interface.
const packetQueue = 1024

// shutdownTime bounds the wait for neighbours to take the last tears.
const shutdownTime = 2 * time.Second

// rsvpSocket is the socket of one interface, and the goroutine that reads it.
type rsvpSocket struct {
	*kernel.RawSocket
	closed chan struct{}
}

func (d *daemon) listen(link kernel.Link) (*rsvpSocket, error) {
	raw, err := kernel.ListenRSVP(link.Index)
	if err != nil {
		return nil, err
	}
	s := &rsvpSocket{RawSocket: raw, closed: make(chan struct{})}
	d.readers.Go(func() {
		buf := make([]byte, math.MaxUint16)
		for {
			n, err := s.Read(buf)
			if err != nil {
				return
			}
			select {
			case d.packets <- rsvp.Packet{Interface: link.Name, Data: bytes.Clone(buf[:n])}:
			case <-s.closed:
				return
			}
		}
	})
	return s, nil
}

func (s *rsvpSocket) close() {
	close(s.closed)
	s.Close()
}

func (d *daemon) receive(p rsvp.Packet) {
	if host, _ := d.plane.HostInterface(); p.Interface == host {
		p.Interface = d.linkToSender(p)
	}
	d.engine.Receive(time.Now(), p)
}

func (d *daemon) streamEvent(event fib.Signal) { d.engine.StreamEvent(time.Now(), event) }

// flush carries out what the inputs so far have led to.
func (d *daemon) flush() {
	if d.rerouted {
		d.rerouted = false
		d.placeStatics()
		d.engine.RoutesChanged(time.Now())
	}
	for done := false; !done; {
		done = d.carryOut(d.engine.Drain())
	}
	d.plane.Publish()
	if len(d.table.learned.refilling) > 0 {
		notify(d.bgp.work)
	}
	d.sweep()
	d.carriers.setNeeded(len(d.table.protected) > 0)
}

// carryOut reports false if the data plane refused an entry, which gives the
// engine more to say.
func (d *daemon) carryOut(out rsvp.Output) bool {
	refused := make(map[fib.Key]error)
	for _, c := range out.Changes {
		delete(refused, c.Key)
		if err := d.table.apply(c); err != nil && c.Entry != nil {
			d.counters.entriesRefused++
			refused[c.Key] = err
		}
	}
	for _, c := range out.Commands {
		d.plane.Command(c)
	}
	for _, p := range out.Packets {
		d.send(p)
	}
	for _, e := range out.Events {
		level := zap.InfoLevel
		if e.Warning {
			level = zap.WarnLevel
		}
		d.journal.write(level, e.Text, zap.String("of", text.Printable(e.Subject)))
	}
	if out.NewPeers {
		notify(d.bfd.news)
	}
	for key, err := range refused {
		d.engine.InstallFailed(time.Now(), key, err)
	}
	return len(refused) == 0
}

// send never waits: RSVP repeats what gets lost.
func (d *daemon) send(p rsvp.Packet) {
	if len(p.Labels) > 0 {
		d.sendLabelled(p)
		return
	}
	socket := d.routed
	if p.Interface != "" {
		ifc := d.interfaces[p.Interface]
		if ifc == nil || ifc.socket == nil {
			d.counters.sendErrors++
			return
		}
		socket = ifc.socket.RawSocket
	}
	if err := socket.Send(p.Data, p.NextHop); err != nil {
		d.counters.sendErrors++
		d.journal.write(zap.DebugLevel, fmt.Sprintf("sending RSVP to %v: %v", p.NextHop, err))
	}
}

// shutdown tears every LSP down, and stays for as long as the engine has tears
// to send.
func (d *daemon) shutdown() {
	d.log.Info("stopping")
	d.engine.Shutdown(time.Now())
	limit := time.After(shutdownTime)
	for d.flush(); d.engine.Flushing(); d.flush() {
		at, _ := d.engine.Deadline()
		select {
		case p := <-d.packets:
			d.receive(p)
			takeWaiting(d.packets, batch, d.receive)
		case <-time.After(time.Until(at)):
			d.engine.Advance(time.Now())
		case <-limit:
			return
		}
	}
}
