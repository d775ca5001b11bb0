package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"lsrd/internal/lab/labfile"
)

// options are the command's flags.
type options struct {
	lsrd        string
	forwardTest string
	cases       []string // nil for all
	sizes       []int
	overlays    []named[labfile.Fragment]
	ports       cabledPorts
	frames      uint64
	rounds      int
	duration    time.Duration
	idle        time.Duration
	lsps        int
	refresh     time.Duration
}

// caseNames lists the cases of all sections.
func caseNames() []string {
	return slices.Concat(strings.Split(names(forwardCases), ","), ringCases, []string{codingCase, kernelPath})
}

func (o *options) setCases(list string) error {
	o.cases = strings.Split(list, ",")
	for _, name := range o.cases {
		if !slices.Contains(caseNames(), name) {
			return fmt.Errorf("unknown case %q", name)
		}
	}
	return nil
}

func (o options) wants(name string) bool { return o.cases == nil || slices.Contains(o.cases, name) }

func (o *options) setSizes(list string) error {
	o.sizes = nil
	for text := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size < minSize || size > maxSize || slices.Contains(o.sizes, size) {
			return fmt.Errorf("want different sizes from %d to %d", minSize, maxSize)
		}
		o.sizes = append(o.sizes, size)
	}
	return nil
}

func (o *options) addOverlay(text string) error {
	f, err := labfile.ParseFragment("-config", []byte(text))
	o.overlays = append(o.overlays, named[labfile.Fragment]{text, f})
	return err
}

// daemon is an lsrd to measure: the program, and the settings to try it with.
type daemon struct {
	binary  string
	overlay labfile.Fragment
	// tag tells it from the others in the results. It is empty if there is only one.
	tag string
}

// daemons returns one for each -config, and at least one.
func (o options) daemons() (all []daemon) {
	for i, overlay := range o.overlays {
		all = append(all, daemon{o.lsrd, overlay.value, fmt.Sprintf(" [%d]", i+1)})
	}
	if all == nil {
		return []daemon{{binary: o.lsrd}}
	}
	if len(all) == 1 {
		all[0].tag = ""
	}
	return all
}

func (o options) printOverlays() {
	for i, overlay := range o.overlays {
		fmt.Printf("lsrd%s with %s\n", o.daemons()[i].tag, overlay.name)
	}
}

// eachCase calls f for the cases that are wanted, and for lsrd's once for each -config.
func eachCase[T any](o options, cases []named[T], f func(name string, c T, d daemon) error) error {
	for _, c := range cases {
		if !o.wants(c.name) {
			continue
		}
		daemons := []daemon{{}}
		if strings.HasPrefix(c.name, "lsrd-") {
			daemons = o.daemons()
		}
		for _, d := range daemons {
			if err := f(c.name+d.tag, c.value, d); err != nil {
				return fmt.Errorf("%s: %w", c.name+d.tag, err)
			}
		}
	}
	return nil
}
