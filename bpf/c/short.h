// The short way for most frames: a swap, a pop at the penultimate hop or a push, of
// one label, to a next hop that is ready. It does what output.h would, in less than
// half the instructions. dataplane/internal/forward/short.go is its twin.
#pragma once

#include "ip.h"
#include "output.h"

// LONG_WAY says that a frame needs more, and is as it arrived.
#define LONG_WAY (-3)

static __always_inline bool is_plain(const struct slot *slot)
{
	return (slot->flags & (SLOT_OUT | SLOT_LOCAL | SLOT_WORKER)) == SLOT_OUT;
}

// way_out returns the port of an adjacency, if so many bytes can leave by it now.
static __always_inline const struct port *way_out(__u64 adjacency, __u32 bytes)
{
	if (unlikely(state_of(adjacency) != ADJACENCY_READY))
		return NULL;
	const struct port *port = port_at(adjacency >> ADJACENCY_PORT_SHIFT);

	if (unlikely(!(flags_of(port) & PORT_REDIRECT) || bytes > READ_ONCE(port->mtu)))
		return NULL;
	return port;
}

static __always_inline int swap_label(struct eth *eth, __u64 length, __u32 number, const struct slot *slot)
{
	__u64 adjacency = adjacency_at(slot->adjacency);
	const struct port *port = way_out(adjacency, length - ETH_LEN);
	__be32 *top = (__be32 *)(eth + 1);

	if (unlikely(!port))
		return LONG_WAY;
	put_macs(eth, adjacency, READ_ONCE(port->link));
	*top = bpf_htonl(slot->labels[0]) | ((*top & bpf_htonl(LSE_TC | LSE_BOTTOM | LSE_TTL)) - bpf_htonl(1));
	return send(port, number, length);
}

static __always_inline int pop_label(struct xdp_md *ctx, __u64 length, __u32 number, const struct slot *slot)
{
	__u64 adjacency = adjacency_at(slot->adjacency);
	const struct port *port = way_out(adjacency, length - ETH_LEN - LSE_LEN);
	struct eth *eth = frame_start(ctx) + LSE_LEN; // where the header will be
	const __u8 *beneath = (void *)(eth + 1);
	const void *end = frame_end(ctx);

	if (unlikely(!port || (void *)beneath > end))
		return LONG_WAY;
	__u32 lse = bpf_ntohl(((__be32 *)beneath)[-1]);
	__be16 type = lse & LSE_BOTTOM ? ip_type(beneath, end) : ETH_MPLS;

	if (unlikely(!type))
		return LONG_WAY;
	if (!(slot->flags & SLOT_PIPE))
		lower_ttl((void *)beneath, end, type, lse - 1);
	put_macs(eth, adjacency, READ_ONCE(port->link));
	eth->type = type;
	if (unlikely(bpf_xdp_adjust_head(ctx, LSE_LEN))) // it refuses only to leave no header
		return XDP_ABORTED;
	return send(port, number, length);
}

// transit takes a labelled frame whose stack ends with the first label or the second.
static __always_inline int transit(struct xdp_md *ctx, struct eth *eth, const void *end)
{
	const __be32 *stack = (__be32 *)(eth + 1);
	__u64 length = end - (void *)eth;

	if (unlikely((void *)(stack + 2) > end || !((stack[0] | stack[1]) & bpf_htonl(LSE_BOTTOM))))
		return LONG_WAY;
	__u32 lse = bpf_ntohl(stack[0]);

	if (unlikely((lse & LSE_TTL) <= 1))
		return LONG_WAY;
	__u32 number = find_label(lse); // a reserved label has none
	const struct slot *slot = slot_at(number);

	if (unlikely(!is_plain(slot)))
		return LONG_WAY;
	if (likely(slot->depth == 1))
		return swap_label(eth, length, number, slot);
	return slot->depth ? LONG_WAY : pop_label(ctx, length, number, slot);
}

// push_label takes a frame that resolve_ip has made ready.
static __always_inline int push_label(struct xdp_md *ctx, const struct steered *job)
{
	const struct slot *slot = slot_at(job->slot);

	if (unlikely(!is_plain(slot) || slot->depth != 1 || job->target->depth || job->ttl <= 1 ||
		     job->length - ETH_LEN > slot->mtu || job->port_flags & PORT_GENERIC))
		return LONG_WAY;
	__u64 adjacency = adjacency_at(slot->adjacency);
	const struct port *port = way_out(adjacency, job->length - ETH_LEN + LSE_LEN);

	if (unlikely(!port))
		return LONG_WAY;
	if (job->port_flags & PORT_VIRTUAL)
		finish_checksum(ctx);
	if (unlikely(bpf_xdp_adjust_head(ctx, -LSE_LEN)))
		return TO_WORKER;
	struct eth *eth = frame_start(ctx);
	__be32 *top = (__be32 *)(eth + 1);
	const void *end = frame_end(ctx);

	if (unlikely((void *)(top + 1) > end))
		return XDP_ABORTED;
	put_macs(eth, adjacency, READ_ONCE(port->link));
	eth->type = ETH_MPLS;
	*top = bpf_htonl(slot->labels[0] | job->tc | LSE_BOTTOM | (slot->flags & SLOT_PIPE ? 255 : job->ttl - 1));
	lower_ttl(top + 1, end, job->type, job->ttl - 1);
	return send(port, job->slot, job->length);
}
