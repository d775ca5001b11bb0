// Package labfile turns a lab's YAML file into a plan: nodes and links with
// their addresses and routes, each router's configuration, and the traffic and
// events to play. It never looks at the running system.
package labfile

import (
	"fmt"
	"slices"
	"strings"

	"lsrd/internal/yamldoc"
)

// File is a valid lab file.
type File struct {
	// Variants has one unnamed entry if the file lists none.
	Variants []*Plan
}

// Plan is one variant of a lab.
type Plan struct {
	Variant     string
	Description string
	// Seed decides which frames lossy links lose.
	Seed uint64

	// Nodes has the routers and then the hosts, in the file's order.
	Nodes []*Node
	Links []*Link
	// Stopped names the routers whose daemons are not started with the lab.
	Stopped []string
	// MayBeDown names the LSPs that nothing waits for.
	MayBeDown []string

	Traffic []Flow
	// Events are in order of time.
	Events []Event
	// Counters are patterns for the names of the daemons' counters to report.
	Counters []string

	defaults *tree
}

// document is the top of a lab file. Fragments of configuration are left
// undecoded here, and taken from the tree.
type document struct {
	Description  string                  `yaml:"description"`
	Seed         uint64                  `yaml:"seed" default:"1"`
	Defaults     map[string]yamldoc.Node `yaml:"defaults"`
	Routers      map[string]fragment     `yaml:"routers,required"`
	Hosts        []string                `yaml:"hosts" maxlen:"250"`
	LinkDefaults LinkSettings            `yaml:"link-defaults"`
	Links        []linkEntry             `yaml:"links,required" maxlen:"500"`
	Stopped      []string                `yaml:"stopped"`
	MayBeDown    []string                `yaml:"may-be-down"`
	Traffic      []Flow                  `yaml:"traffic" maxlen:"64"`
	Events       []Event                 `yaml:"events" maxlen:"1000"`
	Counters     []string                `yaml:"counters"`
	Variants     []fragment              `yaml:"variants" maxlen:"16"`
}

type fragment = map[string]yamldoc.Node

// Parse reads a lab file; name is for messages. Its error is a [yamldoc.Faults].
func Parse(name string, data []byte) (*File, error) {
	root, err := parseTree(name, data)
	if err != nil {
		return nil, err
	}
	root = spellOutLinks(root)
	variants := root.get("variants")
	if !variants.is(list) || len(variants.items) == 0 || len(variants.items) > 16 {
		plan, err := newPlan(root)
		if err != nil {
			return nil, err
		}
		return &File{Variants: []*Plan{plan}}, nil
	}

	var file File
	var fs faults
	var names []string
	for _, v := range variants.items {
		name := v.get("name")
		switch {
		case !name.is(scalar) || name.text == "":
			fs.errorf(v, "variants: each needs a name")
			continue
		case slices.Contains(names, name.text):
			fs.errorf(name, "variants: %q is used twice", name.text)
		case v.get("variants") != nil:
			fs.errorf(v.get("variants"), "variants: a variant cannot have variants")
		}
		names = append(names, name.text)
		plan, err := newPlan(overlay(root.without("variants"), spellOutLinks(v.without("name"))))
		if fs.add(err); err == nil {
			plan.Variant = name.text
			file.Variants = append(file.Variants, plan)
		}
	}
	if err := fs.err(); err != nil {
		return nil, err
	}
	return &file, nil
}

// Variant returns the variant with a name, or for "" the first.
func (f *File) Variant(name string) (*Plan, error) {
	var names []string
	for _, p := range f.Variants {
		if name == "" || p.Variant == name {
			return p, nil
		}
		names = append(names, p.Variant)
	}
	if names[0] == "" {
		return nil, fmt.Errorf("no variant %q: the lab has none", name)
	}
	return nil, fmt.Errorf("no variant %q: the lab has %s", name, strings.Join(names, ", "))
}

// spellOutLinks turns each link of the form [A, B] into {ends: [A, B]}.
func spellOutLinks(root *tree) *tree {
	links := root.get("links")
	if !links.is(list) {
		return root
	}
	long := links.group(list, "links")
	for _, l := range links.items {
		if l.is(list) {
			l = l.group(mapping, "", l.under("ends"))
		}
		long.items = append(long.items, l)
	}
	return root.group(mapping, "", append(root.without("links").items, long)...)
}

// newPlan works in stages, each of which relies on the one before being sound.
func newPlan(root *tree) (*Plan, error) {
	var doc document
	if err := decode(root, &doc); err != nil {
		return nil, err
	}
	p := &Plan{
		Description: doc.Description, Seed: doc.Seed, Stopped: doc.Stopped, MayBeDown: doc.MayBeDown,
		Traffic: doc.Traffic, Events: doc.Events, Counters: doc.Counters, defaults: root.get("defaults"),
	}
	for _, stage := range []func(*tree, *faults){p.addNodes, p.addLinks, p.checkRest} {
		var fs faults
		if stage(root, &fs); len(fs) > 0 {
			return nil, fs.err()
		}
	}
	return p, nil
}

func (p *Plan) checkRest(root *tree, fs *faults) {
	for _, name := range root.get("stopped").children() {
		p.router(name, fs)
	}
	for _, r := range p.Routers() {
		_, err := p.Config(r, r.Fragment, exampleSocket)
		fs.add(err)
	}
	p.checkTraffic(root.get("traffic"), fs)
	p.checkEvents(root.get("events"), fs)
	checkCounters(root.get("counters"), fs)
}
