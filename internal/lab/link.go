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

// lanes returns a link and its directions, the one from a first.
func (l *Lab) lanes(a, b string, c LinkChange) (*labfile.Link, []*wire.Lane, error) {
	end, err := l.Plan.Between(a, b)
	if err == nil {
		err = c.Check(end.Link)
	}
	if err != nil {
		return nil, nil, err
	}
	w, from := l.wires[end.Link], slices.Index(end.Link.Ends[:], end)
	return end.Link, []*wire.Lane{w.Lane(from), w.Lane(1 - from)}, nil
}

// ChangeLink changes the link between two routers. Only a cut loses frames that
// are in flight, and nothing reorders them.
func (l *Lab) ChangeLink(a, b string, c LinkChange) error {
	link, lanes, err := l.lanes(a, b, c)
	if err != nil {
		return err
	}
	if c.OneWay {
		lanes = lanes[:1]
	}
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	for _, lane := range lanes {
		lane.Set(changed(lane.Impairment(), c))
		if c.Do != "" {
			lane.SetCut(c.Do != labfile.Restore)
		}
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

func changed(i wire.Impairment, c LinkChange) wire.Impairment {
	if c.Rate != nil {
		i.Rate = *c.Rate
	}
	if c.Delay != nil {
		i.Delay = *c.Delay
	}
	if c.Loss != nil {
		i.Loss = *c.Loss
	}
	if c.Buffer != nil {
		i.Buffer = *c.Buffer
	}
	return i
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
	IsCut     bool
	wire.Impairment
	Counters wire.Counters
}

// Link returns the state of the link between two routers, from a to b and back.
func (l *Lab) Link(a, b string) (both [2]Direction, err error) {
	link, lanes, err := l.lanes(a, b, LinkChange{})
	if err != nil {
		return both, err
	}
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	for i, lane := range lanes {
		both[i] = Direction{a, b, l.noCarrier[link], lane.IsCut(), lane.Impairment(), lane.Counters()}
		a, b = b, a
	}
	return both, nil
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
