// lsrd's XDP program. It gives each frame one of four fates:
//
//   not ours ──────────────────────────────────────────► kernel
//   labelled ─► label.h ─┐            ┌─ stateless ────► a port, or the kernel
//                        ├─► output.h ┤
//   IP ───────► ip.h ────┘            └─ anything else ► a worker, by AF_XDP
//   refused ───────────────────────────────────────────► a drop counter

#include "ip.h"
#include "label.h"
#include "output.h"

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

// execute finishes any frame: it finds the entry, and executes it.
__noinline int execute(struct xdp_md *ctx, __u32 length, __u32 port_flags, bool labelled)
{
	struct job job = {.length = length, .port_flags = port_flags};
	int verdict = labelled ? resolve_labels(ctx, &job) : resolve_ip(ctx, &job);

	if (verdict == RESOLVED) {
		const struct slot *slot = slot_at(job.slot);

		verdict = slot ? forward(ctx, &job, slot) : deliver(ctx, &job);
	}
	if (verdict != TO_WORKER && job.pops)
		count_popped(&job);
	return verdict;
}

// switch_labels is execute for a labelled frame. Its job goes to no global function,
// so the compiler keeps it in registers and leaves out all that a transit cannot need.
static __always_inline int switch_labels(struct xdp_md *ctx, __u32 length, __u32 port_flags)
{
	struct job job = {.length = length};
	const struct slot *slot = find_transit(ctx, &job);

	return likely(slot) ? forward(ctx, &job, slot) : execute(ctx, length, port_flags, true);
}

static __always_inline int classify(struct xdp_md *ctx, const struct port *port)
{
	const struct eth *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	__u64 link = READ_ONCE(port->link);

	if ((void *)(eth + 1) > end)
		return XDP_PASS;
	__u32 length = end - (void *)eth, flags = link >> PORT_FLAGS_SHIFT;
	bool edge = flags & PORT_EDGE;
	bool for_us = get_mac(eth->dst) == (link & MAC_MASK);

	if (likely(eth->type == ETH_MPLS && !edge)) {
		if (!for_us)
			return XDP_PASS;
		return flags & PORT_OFFLOAD ? switch_labels(ctx, length, flags) : TO_WORKER;
	}
	if (edge && (eth->type == ETH_MPLS || eth->type == ETH_MPLS_UPSTREAM))
		return drop(DROP_EDGE_LABELLED);
	if (is_rsvp(eth, end))
		return edge ? drop(DROP_EDGE_RSVP) : XDP_PASS;
	// What exceeds the MTU is a GSO super-frame, which the kernel will segment.
	if (!for_us || length > ETH_LEN + port->mtu)
		return XDP_PASS;
	return execute(ctx, length, flags, false);
}

SEC("xdp")
int lsrd(struct xdp_md *ctx)
{
	const struct port *port = find_port(ctx->ingress_ifindex);

	if (!port)
		return XDP_PASS;
	int verdict = classify(ctx, port);

	return verdict == TO_WORKER ? steer(ctx, port, frame_end(ctx) - frame_start(ctx)) : verdict;
}
