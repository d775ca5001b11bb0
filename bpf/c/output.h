// The last stage: rewrite the frame as its entry says, and send it or hand it
// to the kernel. dataplane/internal/forward/rewrite.go is its twin.
#pragma once

#include "checksum.h"
#include "probe.h"
#include "verdict.h"

// lower_ttl brings the TTL of the header at p down to ttl. It never raises it,
// so routers that disagree about the TTL model cannot keep a loop alive.
static __always_inline void lower_ttl(void *p, const void *end, __be16 type, __u8 ttl)
{
	struct ipv4 *v4 = p;
	struct ipv6 *v6 = p;
	__u8 *lse = p;

	if (type == ETH_MPLS) {
		if (p + LSE_LEN <= end && lse[3] > ttl)
			lse[3] = ttl;
	} else if (type == ETH_IPV4) {
		if ((void *)(v4 + 1) <= end && v4->ttl > ttl)
			lower_ipv4_ttl(v4, ttl);
	} else if ((void *)(v6 + 1) <= end && v6->hop_limit > ttl) {
		v6->hop_limit = ttl;
	}
}

// deliver strips the labels and lets the kernel have the IP packet. The kernel
// decrements the TTL if it routes the packet on, so this does not. If that would
// expire it, a worker sends the error, which can still quote the labels.
static __always_inline int deliver(struct xdp_md *ctx, const struct job *job)
{
	struct eth *eth = frame_start(ctx);

	if (!job->type || job->ttl == 1 || (void *)(eth + 1) > frame_end(ctx))
		return TO_WORKER;
	if (job->type == ETH_IPV4 && is_echo_request((void *)(eth + 1) + (job->removed & 31) * LSE_LEN, frame_end(ctx)))
		return TO_WORKER;
	struct eth header = *eth;

	if (bpf_xdp_adjust_head(ctx, job->removed * LSE_LEN))
		return TO_WORKER;
	eth = frame_start(ctx);
	if ((void *)(eth + 1) > frame_end(ctx))
		return XDP_ABORTED;
	header.type = job->type;
	*eth = header;
	lower_ttl(eth + 1, frame_end(ctx), job->type, job->ttl);
	count(COUNT_DELIVERED);
	return XDP_PASS;
}

// write_labels puts the slot's labels at stack (RFC 3443 section 3).
static __always_inline void write_labels(const struct job *job, const struct slot *slot, __u32 depth,
					 __be32 *stack, const void *end)
{
	__u32 pushed = slot->flags & SLOT_PIPE ? 255 : job->ttl - 1;
	// The innermost label continues the one that it replaces, if any.
	__u32 innermost = (job->removed ? job->ttl - 1 : pushed) | (job->type == ETH_MPLS ? 0 : LSE_BOTTOM);

#pragma unroll
	for (__u32 i = 0; i < MAX_PUSH; i++) {
		if ((void *)(stack + i + 1) > end)
			return;
		if (i + 1 == depth) {
			stack[i] = bpf_htonl(slot->labels[i] | job->tc | innermost);
			return;
		}
		stack[i] = bpf_htonl(slot->labels[i] | job->tc | pushed);
	}
}

// write_service puts a prefix's own labels beneath the depth that write_labels
// wrote, which then no longer end the stack (RFC 8277 section 4).
__noinline int write_service(struct xdp_md *ctx, const struct job *job, __u32 depth, bool pipe)
{
	if (!job || depth > MAX_PUSH)
		return 0;
	struct eth *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	__be32 *stack = (__be32 *)(eth + 1) + depth;
	__u32 ttl = pipe ? 255 : job->ttl - 1;

	if ((void *)(eth + 1) > end || (void *)(stack + 1) > end)
		return 0;
	eth->type = ETH_MPLS;
	if (depth)
		stack[-1] &= ~bpf_htonl(LSE_BOTTOM);
#pragma unroll
	for (__u32 i = 0; i < MAX_SERVICE; i++) {
		__u32 bottom = i + 1 == job->target.depth ? LSE_BOTTOM : 0;

		if ((void *)(stack + i + 1) > end)
			return 0;
		stack[i] = bpf_htonl(job->target.labels[i] | job->tc | bottom | ttl);
		if (bottom)
			break;
	}
	return 0;
}

// send counts a finished frame against a slot, and gives it to a port.
static __always_inline int send(const struct port *port, __u32 slot, __u64 length)
{
	count_entry(slot, length);
	count_forwarded();
	return bpf_redirect(READ_ONCE(port->ifindex), 0);
}

// forward executes an NHLFE: push, swap, or pop at the penultimate hop. What
// needs an ICMP error or fragments goes to the workers.
static __always_inline int forward(struct xdp_md *ctx, const struct job *job, const struct slot *slot)
{
	if (unlikely(slot->flags & SLOT_WORKER || job->ttl <= 1))
		return TO_WORKER;

	const struct slot *out = slot; // holds the NHLFE; the entry's first slot counts
	__u64 adjacency = adjacency_at(slot->adjacency);

	if (unlikely(adjacency >> ADJACENCY_STATE_SHIFT != ADJACENCY_READY)) {
		if (slot->flags & SLOT_BACKUP) {
			out = slot_at(slot->next);
			adjacency = adjacency_at(out->adjacency);
		}
		__u32 state = adjacency >> ADJACENCY_STATE_SHIFT;

		if (state != ADJACENCY_READY) {
			count_entry(job->slot, job->length);
			return drop(state == ADJACENCY_UNRESOLVED ? DROP_NO_NEIGHBOR : DROP_PORT_DOWN);
		}
	}

	const struct port *port = port_at(adjacency >> ADJACENCY_PORT_SHIFT);
	__u32 depth = out->depth;
	__u32 service = job->removed ? 0 : job->target.depth;

	if (unlikely(depth > MAX_PUSH || service > MAX_SERVICE))
		return TO_WORKER;
	__u64 link = READ_ONCE(port->link);
	__u32 payload = job->length - ETH_LEN + (service - job->removed) * LSE_LEN;

	if (unlikely(!(link >> PORT_FLAGS_SHIFT & PORT_REDIRECT) || payload > slot->mtu ||
		     payload + depth * LSE_LEN > READ_ONCE(port->mtu) || (!depth && !job->type)))
		return TO_WORKER;

	// A socket buffer keeps its mark, and whoever honoured it further on
	// would finish the checksum a second time.
	if (!job->removed && job->port_flags & PORT_VIRTUAL) {
		if (!(job->port_flags & PORT_GENERIC))
			finish_checksum(ctx);
		else if (checksum_is_unfinished(ctx))
			return TO_WORKER;
	}

	__u32 pushed = depth + service;

	if (job->removed != pushed && bpf_xdp_adjust_head(ctx, ((int)job->removed - (int)pushed) * LSE_LEN))
		return TO_WORKER;
	struct eth *eth = frame_start(ctx);
	void *end = frame_end(ctx);

	if ((void *)(eth + 1) > end)
		return XDP_ABORTED;
	put_macs(eth, adjacency, link);
	eth->type = depth ? ETH_MPLS : job->type;
	if (depth)
		write_labels(job, out, depth, (void *)(eth + 1), end);
	if (!job->removed || (!depth && !(slot->flags & SLOT_PIPE)))
		lower_ttl((void *)(eth + 1) + pushed * LSE_LEN, end, job->type, job->ttl - 1);
	if (service)
		write_service(ctx, job, depth, slot->flags & SLOT_PIPE);

	return send(port, job->slot, job->length);
}
