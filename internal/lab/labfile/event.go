package labfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"lsrd/internal/units"
)

// Action is something done to a link, a daemon or the lab.
type Action string

// The actions.
const (
	Cut       Action = "cut"        // both ends lose carrier
	SilentCut Action = "silent-cut" // frames vanish and carrier stays
	Restore   Action = "restore"

	Start   Action = "start"
	Stop    Action = "stop" // SIGTERM
	Kill    Action = "kill" // SIGKILL
	Restart Action = "restart"

	Reroute Action = "reroute" // move the IP routes off the links that are cut
)

const maxDelay = 10 * time.Second

// LinkChange is a change to a link between routers. What it leaves nil stays as it is.
type LinkChange struct {
	Do     Action         `yaml:"do" enum:"cut,silent-cut,restore,start,stop,kill,restart,reroute"`
	Rate   *units.Rate    `yaml:"rate" zero:"off"`
	Delay  *time.Duration `yaml:"delay"`
	Loss   *units.Ratio   `yaml:"loss"`
	Buffer *time.Duration `yaml:"buffer"`
	// OneWay changes only the direction from the first node named to the
	// second. A cut of one direction is always silent.
	OneWay bool `yaml:"one-way"`
}

// Check says why the change cannot be made to a link.
func (c LinkChange) Check(l *Link) error {
	switch {
	case l.Direct:
		return l.errBare()
	case !slices.Contains([]Action{"", Cut, SilentCut, Restore}, c.Do):
		return fmt.Errorf("cannot %q a link; valid: %s, %s, %s", c.Do, Cut, SilentCut, Restore)
	case c.Rate != nil && *c.Rate != 0 && *c.Rate < units.Kbit:
		return fmt.Errorf("a rate is at least 1kbit, or off, not %v", *c.Rate)
	case c.Delay != nil && (*c.Delay < 0 || *c.Delay > maxDelay):
		return fmt.Errorf("a delay is from 0 to %v, not %v", maxDelay, *c.Delay)
	case c.Buffer != nil && (*c.Buffer < time.Microsecond || *c.Buffer > maxDelay):
		return fmt.Errorf("a buffer is from 1us to %v, not %v", maxDelay, *c.Buffer)
	}
	return nil
}

func (c LinkChange) String() string {
	var parts []string
	if c.Do != "" {
		parts = append(parts, strings.ReplaceAll(string(c.Do), "-", " "))
	}
	parts = appendSetting(parts, "rate", c.Rate)
	parts = appendSetting(parts, "delay", c.Delay)
	parts = appendSetting(parts, "loss", c.Loss)
	parts = appendSetting(parts, "buffer", c.Buffer)
	return strings.Join(parts, ", ")
}

func appendSetting[T fmt.Stringer](parts []string, name string, value *T) []string {
	if value == nil {
		return parts
	}
	return append(parts, name+" "+(*value).String())
}

// Event is something that happens during a run, to a Link, to a Router, or with
// neither to the lab.
type Event struct {
	At         time.Duration `yaml:"at,required" min:"0s" max:"1h"`
	Label      string        `yaml:"label"`
	Link       []string      `yaml:"link"`
	Router     string        `yaml:"router"`
	LinkChange `yaml:",inline"`
	// Config is read from the tree; the field lets the key through.
	Config fragment `yaml:"config"`

	// Overlay is laid over the router's fragment, if Do is empty.
	Overlay Fragment
	at      *tree
}

func (e Event) String() string {
	switch {
	case e.Label != "":
		return e.Label
	case e.Link != nil && e.OneWay:
		return fmt.Sprintf("%s to %s: %v", e.Link[0], e.Link[1], e.LinkChange)
	case e.Link != nil:
		return fmt.Sprintf("%s-%s: %v", e.Link[0], e.Link[1], e.LinkChange)
	case e.Router != "":
		return fmt.Sprintf("%s: %s", e.Router, cmp.Or(e.Do, "new configuration"))
	}
	return string(e.Do)
}

func (p *Plan) checkEvents(events *tree, fs *faults) {
	for i, t := range events.children() {
		p.Events[i].at, p.Events[i].Overlay = t, Fragment{t.get("config")}
	}
	slices.SortStableFunc(p.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })

	fragments := map[*Node]Fragment{}
	for _, r := range p.Routers() {
		fragments[r] = r.Fragment
	}
	for _, e := range p.Events {
		if err := p.checkEvent(e); err != nil {
			fs.errorf(e.at, "events: %v", err)
		} else if e.Router != "" {
			if r := p.router(e.at.get("router"), fs); r != nil && e.Do == "" {
				fragments[r] = fragments[r].With(e.Overlay)
				_, err := p.Config(r, fragments[r], exampleSocket)
				fs.add(err)
			}
		}
	}
}

func (p *Plan) checkEvent(e Event) error {
	hasConfig, onlyDo := e.Overlay.tree != nil, e.LinkChange == LinkChange{Do: e.Do}
	switch {
	case e.Link != nil && (len(e.Link) != 2 || e.Router != "" || hasConfig):
		return errors.New("a link is named by its two ends, and goes with neither router nor config")
	case e.Link != nil && e.LinkChange.String() == "":
		return errors.New("say what happens to the link: do, rate, delay, loss or buffer")
	case e.Link != nil:
		end, err := p.Between(e.Link[0], e.Link[1])
		if err != nil {
			return err
		}
		return e.Check(end.Link)
	case !onlyDo:
		return errors.New("rate, delay, loss, buffer and one-way need a link")
	case e.Router != "" && hasConfig && e.Do == "":
	case e.Router != "" && !hasConfig && slices.Contains([]Action{Start, Stop, Kill, Restart}, e.Do):
	case e.Router != "":
		return errors.New("a router takes either config, or do: start, stop, kill or restart")
	case e.Do != Reroute || hasConfig:
		return errors.New("name a link or a router, or do: reroute")
	}
	return nil
}
