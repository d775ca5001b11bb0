package rsvp

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// lasting are the maps that configuration fills, and caches with a bound of their own.
var lasting = []string{".routes.", ".labels.", ".hop.links", ".liveness", ".returns.tunnels", ".planner."}

// Residue names what an engine still holds that only an LSP or a neighbour could
// have put there. It looks by reflection, so it covers the tables of any extension.
func (e *Engine) Residue() (found []string) {
	for name, n := range map[string]int{
		"stream memory": e.budget.total, "GLRP levels": e.gossip.levels, "labels saved": e.merger.saved, "LSPs starting": e.work.starting,
	} {
		if n != 0 {
			found = append(found, fmt.Sprintf("%s: %d", name, n))
		}
	}
	if e.head.tunnelIDs != (idSet{}) || e.head.lspIDs != (idSet{}) {
		found = append(found, "a tunnel ID or an LSP ID")
	}
	s := residueSearch{seen: map[uintptr]bool{}}
	s.visit("", reflect.ValueOf(e))
	return append(found, s.found...)
}

type residueSearch struct {
	seen  map[uintptr]bool
	found []string
}

func (s *residueSearch) visit(path string, v reflect.Value) {
	if slices.ContainsFunc(lasting, func(part string) bool { return strings.Contains(path, part) }) {
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() || s.seen[v.Pointer()] {
			return
		}
		s.seen[v.Pointer()] = true
		if t := v.Type(); t == reflect.TypeFor[*lsp]() || t == reflect.TypeFor[*tunnel]() || t == reflect.TypeFor[*neighbor]() {
			s.found = append(s.found, fmt.Sprintf("%s: %v", path, t))
		} else {
			s.visit(path, v.Elem())
		}
	case reflect.Interface:
		s.visit(path, v.Elem())
	case reflect.Struct:
		s.visitFields(path, v)
	case reflect.Slice:
		for i := 0; v.Type().Elem().Kind() != reflect.Uint8 && i < v.Len(); i++ {
			s.visit(path, v.Index(i))
		}
	case reflect.Map:
		if v.Len() > 0 && v.Type().Key() != reflect.TypeFor[bypassQuestion]() { // a cache too
			s.found = append(s.found, fmt.Sprintf("%s: %d in %v", path, v.Len(), v.Type()))
		}
	default:
	}
}

func (s *residueSearch) visitFields(path string, v reflect.Value) {
	t := v.Type()
	if !strings.HasPrefix(t.PkgPath(), "lsrd/rsvp") {
		return
	}
	for i := range t.NumField() {
		s.visit(path+"."+t.Field(i).Name, v.Field(i))
	}
}
