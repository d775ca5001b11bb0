package rsvp_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/sim"
	"lsrd/internal/units"
	"lsrd/rsvp"
)

var farEnd = map[rune]rune{'A': 'D', 'D': 'A'}

func (l *lab) setLoss(loss float64) {
	for _, k := range l.Links {
		k.Change(func(s *sim.LinkSpec) { s.Faults = sim.Faults{Loss: loss, Duplication: loss, Jitter: time.Millisecond} })
	}
}

// wantBothWaysAtRest checks A's and D's tunnel of each form: all, or those that
// their heads report up.
func (l *lab) wantBothWaysAtRest(all bool) {
	l.t.Helper()
	l.Run(lifetimes)
	for _, head := range "AD" {
		for i, s := range l.r(head).Engine.LSPs()[:len(forms)] {
			id, tail := fib.TunnelID(i+1), farEnd[head]
			there, home := l.r(head).Walk(id), l.r(tail).Walk(back+id)
			if (s.Up || all) && (!there.Reached(string(tail)) || !home.Reached(string(head))) {
				l.t.Fatalf("%s from %c, reason %q: forward %v; back %v", forms[i], head, s.Reason, there, home)
			}
		}
	}
}

// LSPs of every form cross the ladder in both directions, with few labels, while
// links fail, messages get lost and the LSPs change. Whenever the network has come
// to rest, an LSP that is up at its head works both ways.
func TestBidirectionalInAStorm(t *testing.T) {
	links := []string{"AB", "BC", "CD", "AX", "XB", "XC", "BY", "YC", "YD"}
	routes := map[rune][]string{'A': {"BCD", "*D", "XCD"}, 'D': {"CBA", "*A", "YBA"}}
	for seed := range uint64(16) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			l, rng := ladder(t), rand.New(rand.NewPCG(seed, 0))
			l.configure(func(s *rsvp.Settings) {
				s.Extensions, s.Labels, s.RefreshReduction = true, mpls.Range{Min: 16, Max: 115}, seed%2 == 0
			})
			signal := func(head rune) {
				var tunnels []rsvp.Tunnel
				for i, form := range forms {
					tunnel := l.twoWay(form, fib.TunnelID(i+1), units.Rate(rng.IntN(4)), routes[head][rng.IntN(3)])
					if seed%4 >= 2 {
						tunnel.Protection.Mode = rsvp.Facility
					}
					tunnels = append(tunnels, tunnel)
				}
				l.r(head).SetTunnels(tunnels...)
			}
			for _, head := range "AD" {
				l.returnAt(farEnd[head], head, 1, 2, 3)
				signal(head)
			}

			l.setLoss(0.05)
			for range 16 {
				switch rng.IntN(6) {
				case 0:
					signal(rune("AD"[rng.IntN(2)]))
				case 1:
					r := l.r(rune("BCXY"[rng.IntN(4)]))
					r.Crash()
					r.Start()
				default:
					l.links[links[rng.IntN(len(links))]].SetCarrier(rng.IntN(3) > 0)
				}
				l.Run(time.Duration(rng.Int64N(int64(5*time.Second))) >> rng.IntN(12))
			}
			l.setLoss(0)
			l.wantBothWaysAtRest(false)
			for _, link := range slices.Backward(links) {
				l.links[link].SetCarrier(true)
			}
			l.wantBothWaysAtRest(true)
			l.r('D').SetTunnels()
			l.signal()
			l.Run(2 * lifetimes)
			l.wantNothingLeft()
		})
	}
}
