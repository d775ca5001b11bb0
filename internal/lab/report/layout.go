package report

import (
	"math"
	"math/cmplx"

	"lsrd/internal/lab/labfile"
)

// hops returns the number of links between every two nodes. Parts that are not
// connected are put a few links apart.
func hops(p *labfile.Plan) [][]float64 {
	const apart = 3
	all := make([][]float64, len(p.Nodes))
	for i, from := range p.Nodes {
		distance := map[*labfile.Node]float64{from: 0}
		for queue := []*labfile.Node{from}; len(queue) > 0; queue = queue[1:] {
			for _, end := range queue[0].Interfaces {
				if _, seen := distance[end.Peer.Node]; !seen {
					distance[end.Peer.Node] = distance[queue[0]] + 1
					queue = append(queue, end.Peer.Node)
				}
			}
		}
		for _, to := range p.Nodes {
			d, connected := distance[to]
			if !connected {
				d = apart
			}
			all[i] = append(all[i], d)
		}
	}
	return all
}

// layout places the nodes in the complex plane so that their distances are
// close to their hop counts (stress majorization). The longer side of the result
// is horizontal, with the first node toward the left.
func layout(p *labfile.Plan) []complex128 {
	d := hops(p)
	var best []complex128
	least := math.Inf(1)
	// The method finds a local minimum, so small labs get several starts.
	for attempt := range max(1, 200/len(d)) {
		at := make([]complex128, len(d))
		for i := range at {
			at[i] = complex(d[attempt%len(d)][i], math.Sin(float64((i+1)*(attempt+1))))
		}
		var stress float64
		for range 500 {
			stress = relax(at, d)
		}
		if stress < least {
			best, least = at, stress
		}
	}
	level(best)
	return best
}

// relax moves each node to where the others would have it, and returns the stress it found.
func relax(at []complex128, d [][]float64) (stress float64) {
	for i := range at {
		var sum, weights complex128
		for j := range at {
			if i != j {
				gap, weight := max(cmplx.Abs(at[i]-at[j]), 1e-9), 1/(d[i][j]*d[i][j])
				sum += complex(weight, 0) * (at[j] + (at[i]-at[j])*complex(d[i][j]/gap, 0))
				weights += complex(weight, 0)
				stress += weight * (gap - d[i][j]) * (gap - d[i][j])
			}
		}
		at[i] = sum / weights
	}
	return stress
}

// level centres the points and turns their principal axis horizontal.
func level(at []complex128) {
	var centre, squares complex128
	for _, z := range at {
		centre += z / complex(float64(len(at)), 0)
	}
	for _, z := range at {
		squares += (z - centre) * (z - centre)
	}
	turn := cmplx.Rect(1, -cmplx.Phase(squares)/2)
	if real((at[0]-centre)*turn) > 0 {
		turn = -turn
	}
	for i := range at {
		at[i] = (at[i] - centre) * turn
	}
}
