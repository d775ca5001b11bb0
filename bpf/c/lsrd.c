// lsrd's XDP program. It gives each frame one of four fates:
//
//   not ours ──────────────────────────────────────────► kernel
//   labelled ─► label.h ─┐            ┌─ stateless ────► a port, or the kernel
//                        ├─► output.h ┤
//   IP ───────► ip.h ────┘            └─ anything else ► a worker, by AF_XDP
//   refused ───────────────────────────────────────────► a drop counter
//
// Most stateless frames go from here to their port by way of short.h alone.

#include "ip.h"
#include "label.h"
#include "output.h"
#include "short.h"

// bpf2go gives Go only the types that the object mentions. This function is
// never loaded; a variable would cost a map.
struct shared_enums {
	enum limit limit;
	enum slot_flag slot_flag;
	enum adjacency_layout adjacency_layout;
	enum adjacency_state adjacency_state;
	enum port_layout port_layout;
	enum port_flag port_flag;
	enum counter counter;
};

int mention_types(const struct shared_enums *enums)
{
	return 0;
}

__noinline int execute(struct xdp_md *ctx, const struct job *job)
{
	if (!job)
		return XDP_ABORTED;
	return job->slot ? forward(ctx, job, slot_at(job->slot)) : deliver(ctx, job);
}

__noinline int take_labelled(struct xdp_md *ctx, __u32 length)
{
	struct job job = {.length = length};
	int verdict = resolve_labels(ctx, &job);

	if (verdict == RESOLVED)
		verdict = execute(ctx, &job);
	if (verdict != TO_WORKER && job.pops)
		count_popped(&job);
	return verdict;
}

__noinline int take_unlabelled(struct xdp_md *ctx, __u32 length, __u32 port_flags)
{
	struct steered s = {.length = length, .port_flags = port_flags};
	int verdict = resolve_ip(ctx, &s);

	if (verdict != RESOLVED)
		return verdict;
	verdict = push_label(ctx, &s);
	if (likely(verdict != LONG_WAY))
		return verdict;
	struct job job = {.length = length, .port_flags = port_flags, .slot = s.slot, .type = s.type, .tc = s.tc, .ttl = s.ttl};

	job.target = *s.target;
	return execute(ctx, &job);
}

static __always_inline int classify(struct xdp_md *ctx, const struct port *port)
{
	struct eth *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	__u64 link = READ_ONCE(port->link);

	if (unlikely((void *)(eth + 1) > end))
		return XDP_PASS;
	__u32 flags = link >> PORT_FLAGS_SHIFT;
	bool edge = flags & PORT_EDGE;

	if (likely(eth->type == ETH_MPLS && !edge)) {
		if (unlikely(!is_sent_to(eth, link)))
			return XDP_PASS;
		if (unlikely(!(flags & PORT_OFFLOAD)))
			return TO_WORKER;
		int verdict = transit(ctx, eth, end);

		return unlikely(verdict == LONG_WAY) ? take_labelled(ctx, frame_length(ctx)) : verdict;
	}
	if (edge && (eth->type == ETH_MPLS || eth->type == ETH_MPLS_UPSTREAM))
		return drop(DROP_EDGE_LABELLED);
	if (is_rsvp(eth, end))
		return edge ? drop(DROP_EDGE_RSVP) : XDP_PASS;
	// What exceeds the MTU is a GSO super-frame, which the kernel will segment.
	if (!is_sent_to(eth, link) || frame_length(ctx) > ETH_LEN + port->mtu)
		return XDP_PASS;
	return take_unlabelled(ctx, frame_length(ctx), flags);
}

SEC("xdp")
int lsrd(struct xdp_md *ctx)
{
	const struct port *port = find_port(ctx->ingress_ifindex);

	if (unlikely(!port))
		return XDP_PASS;
	int verdict = classify(ctx, port);

	return verdict == TO_WORKER ? steer(ctx, port, frame_length(ctx)) : verdict;
}
