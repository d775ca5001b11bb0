package forward

import "lsrd/internal/mpls"

// serviceLen returns the bytes that pushService will add.
func (p *packet) serviceLen() int {
	if p.service == nil {
		return 0
	}
	return int(p.service.Depth) * mpls.LSELen
}

// pushService makes the prefix's own labels part of the payload (RFC 8277
// section 4). It comes last, since until then the frame may have to be handed
// over or quoted as it arrived. The Ethernet header is left to be written.
func (p *packet) pushService(ttl uint8) {
	labels := p.service.Labels[:p.service.Depth]
	p.start -= p.serviceLen()
	p.service, p.inner = nil, typeMPLS
	stack := p.payload()
	for i, label := range labels {
		(mpls.LSE(label) | mpls.NewLSE(0, p.tc, i == len(labels)-1, ttl)).Put(stack[i*mpls.LSELen:])
	}
}
