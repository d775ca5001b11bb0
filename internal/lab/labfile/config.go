package labfile

import (
	"net/netip"
	"reflect"
	"strconv"
	"strings"

	"lsrd/config"
)

// exampleSocket stands in while a configuration is only being checked.
const exampleSocket = config.DefaultControlSocket

// Fragment is a part of a router's configuration, in which nodes' names may
// stand for their addresses. The zero value is empty.
type Fragment struct{ tree *tree }

// ParseFragment reads a fragment; name is for messages.
func ParseFragment(name string, data []byte) (Fragment, error) {
	t, err := parseTree(name, data)
	if err == nil {
		err = decode(t, new(fragment))
	}
	return Fragment{t}, err
}

// With returns f with another fragment laid over it.
func (f Fragment) With(top Fragment) Fragment { return Fragment{layer(f.tree, top.tree)} }

// Text returns f as YAML, with any names of nodes as they were written.
func (f Fragment) Text() []byte { return render(f.tree).text.Bytes() }

// layer overlays mappings in turn. An empty one changes nothing.
func layer(base *tree, tops ...*tree) *tree {
	for _, top := range tops {
		if !top.is(null) {
			base = overlay(base, top)
		}
	}
	return base
}

// Config is a router's whole configuration.
type Config struct {
	*config.Config
	// Text is the file for the daemon.
	Text []byte
}

// Config lays the lab's defaults, the links' settings and then own over what the
// lab assigns to a router, and checks the result as the daemon will.
func (p *Plan) Config(router *Node, own Fragment, socket string) (Config, error) {
	at := router.at
	assigned := at.group(mapping, "", at.word("router-id", router.Addr4.String()), at.word("control-socket", socket))
	var fs faults
	for _, key := range assigned.items {
		for _, t := range []*tree{p.defaults.get(key.key), own.tree.get(key.key)} {
			if t != nil {
				fs.errorf(t, "%s: the lab assigns it", key.key)
			}
		}
	}
	interfaces := at.group(list, "interfaces")
	for _, i := range router.Interfaces {
		entry := i.settings.group(mapping, "", i.settings.word("name", i.Name))
		if !i.Link.IsCore() {
			entry.items = append(entry.items, i.settings.word("role", string(config.Edge)))
		}
		if i.Link.IsCore() && i.Link.Metric != 1 {
			entry.items = append(entry.items, i.settings.word("te-metric", strconv.Itoa(i.Link.Metric)))
		}
		interfaces.items = append(interfaces.items, overlay(entry, i.settings))
	}

	whole := layer(assigned, p.defaults, at.group(mapping, "", interfaces), own.tree)
	r := render(p.substitute(whole, reflect.TypeFor[config.Config]()))
	parsed, err := config.Parse(router.Name, r.text.Bytes())
	fs.add(r.blame(err))
	return Config{parsed, r.text.Bytes()}, fs.err()
}

// substitute puts addresses for the names of nodes. It goes by the Go type that
// each value is to fill, so it needs no list of keys, and leaves an LSP that is
// named like a router alone.
func (p *Plan) substitute(t *tree, fills reflect.Type) *tree {
	fills = pointee(fills)
	out := *t
	out.items = nil
	if texts := p.meaning(t, fills); texts != nil {
		out.text = texts[0]
	}
	for _, item := range t.items {
		if t.kind == mapping {
			out.items = append(out.items, p.substitute(item, fieldType(fills, item.key)))
			continue
		}
		element := elementType(fills)
		texts := p.meaning(item, element)
		if texts == nil {
			out.items = append(out.items, p.substitute(item, element))
		}
		for _, text := range texts {
			out.items = append(out.items, item.word("", text))
		}
	}
	return &out
}

// meaning returns what a scalar stands for, or nil if it is to stay as it is.
func (p *Plan) meaning(t *tree, fills reflect.Type) []string {
	if !t.is(scalar) || fills.Kind() != reflect.Struct {
		return nil
	}
	name, toward, onLink := strings.Cut(t.text, "@")
	n, wantsPrefix := p.Node(name), fills == reflect.TypeFor[netip.Prefix]()
	if n == nil {
		return nil
	}
	i := n.To(toward)
	switch {
	case onLink && i == nil:
		return nil
	case !onLink && n.IsHost:
		i = n.Interfaces[0]
	case !onLink && wantsPrefix:
		return []string{n.Addr4.String() + "/32", n.Addr6.String() + "/128"}
	case !onLink:
		return []string{n.Addr4.String()}
	}
	if wantsPrefix {
		return []string{i.Addr4.Masked().String(), i.Addr6.Masked().String()}
	}
	return []string{i.Addr4.Addr().String()}
}

// unknownType stands for the inside of a type with a form of its own, such as a
// path. Names there are taken for addresses.
var unknownType = reflect.TypeFor[struct{}]()

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

func elementType(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		return pointee(t.Elem())
	}
	return unknownType
}

func fieldType(t reflect.Type, key string) reflect.Type {
	if t.Kind() != reflect.Struct {
		return elementType(t)
	}
	for f := range t.Fields() {
		name, options, _ := strings.Cut(f.Tag.Get("yaml"), ",")
		if strings.Contains(options, "inline") {
			if inner := fieldType(f.Type, key); inner != unknownType {
				return inner
			}
		} else if name == key {
			return f.Type
		}
	}
	return unknownType
}
