package lab

import (
	"context"
	"fmt"
	"slices"

	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/wire"
)

// LinkChange is a change to a link, such as LinkChange{Delay: new(5 * time.Millisecond)}.
type LinkChange = labfile.LinkChange

// lane returns the link between two routers and the number of its direction from
// a, if the change can be made to it.
func (l *Lab) lane(a, b string, c LinkChange) (*labfile.Link, int, error) {
	end, err := l.Plan.Between(a, b)
	if err != nil {
		return nil, 0, err
	}
	return end.Link, slices.Index(end.Link.Ends[:], end), c.Check(end.Link)
}

// ChangeLink changes the link between two routers. Only a cut loses frames that
// are in flight, and nothing reorders them.
func (l *Lab) ChangeLink(a, b string, c LinkChange) error {
	link, from, err := l.lane(a, b, c)
	if err != nil {
		return err
	}
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	settings := l.wires[link].Settings()
	for i := range settings {
		if i == from || !c.OneWay {
			settings[i] = changed(settings[i], c)
		}
	}
	if err := l.wires[link].Set(settings); err != nil {
		return err
	}
	noCarrier := c.Do == labfile.Cut && !c.OneWay
	if c.Do == "" || noCarrier == l.noCarrier[link] {
		return nil
	}
	if err := l.wires[link].SetCarrier(!noCarrier); err != nil {
		return fmt.Errorf("link %s: %w", link, err)
	}
	if l.noCarrier[link] = noCarrier; noCarrier {
		return nil
	}
	return l.awaitLink(context.Background(), link, operational)
}

func changed(s wire.Setting, c LinkChange) wire.Setting {
	if c.Do != "" {
		s.Cut = c.Do != labfile.Restore
	}
	if c.Rate != nil {
		s.Rate = *c.Rate
	}
	if c.Delay != nil {
		s.Delay = *c.Delay
	}
	if c.Loss != nil {
		s.Loss = *c.Loss
	}
	if c.Buffer != nil {
		s.Buffer = *c.Buffer
	}
	return s
}

// Cut cuts a link, and both ends lose carrier.
func (l *Lab) Cut(a, b string) error { return l.ChangeLink(a, b, LinkChange{Do: labfile.Cut}) }

// CutSilently cuts a link, and both ends keep carrier.
func (l *Lab) CutSilently(a, b string) error {
	return l.ChangeLink(a, b, LinkChange{Do: labfile.SilentCut})
}

// CutOneWay cuts only the direction from a to b, and both ends keep carrier.
func (l *Lab) CutOneWay(a, b string) error {
	return l.ChangeLink(a, b, LinkChange{Do: labfile.SilentCut, OneWay: true})
}

// Restore mends any cut. The link keeps its rate, delay and loss.
func (l *Lab) Restore(a, b string) error { return l.ChangeLink(a, b, LinkChange{Do: labfile.Restore}) }

// Direction is the state of one direction of a link.
type Direction struct {
	From, To  string
	NoCarrier bool
	wire.Setting
	Counters wire.Counters
}

// Link returns the state of the link between two routers, from a to b and back.
func (l *Lab) Link(a, b string) (both [2]Direction, err error) {
	link, from, err := l.lane(a, b, LinkChange{})
	if err != nil {
		return both, err
	}
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	settings := l.wires[link].Settings()
	counters, err := l.wires[link].Counters()
	return [2]Direction{
		{a, b, l.noCarrier[link], settings[from], counters[from]},
		{b, a, l.noCarrier[link], settings[1-from], counters[1-from]},
	}, err
}

// Capture writes a link's frames, in both directions, to a pcap file until the
// capture is stopped. It sees them as they leave and reach a, or on a host's
// link the host, including those that XDP keeps from tcpdump on a router.
func (l *Lab) Capture(a, b, path string) (*wire.Capture, error) {
	end, err := l.Plan.Between(a, b)
	if err != nil {
		return nil, err
	}
	space, name := l.home.name.wires(), port(end)
	if host := end.Link.Ends[1]; host.Node.IsHost {
		space, name = l.nodes[host.Node.Name].Namespace, host.Name
	} else if end.Link.Direct {
		return nil, fmt.Errorf("link %s is direct, so it has no middle to capture in", end.Link)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c, err := wire.StartCapture(space, name, path)
	if err == nil {
		l.captures = append(l.captures, c)
	}
	return c, err
}
