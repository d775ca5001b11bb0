// Labelled frames: find the entry that says where they go.
// dataplane/internal/forward/input.go is the twin of this file and of ip.h.
#pragma once

#include "probe.h"
#include "verdict.h"

// check_stack returns 0, or the reason to drop a frame whose stack has no bottom.
__noinline int check_stack(struct xdp_md *ctx)
{
	const __be32 *stack = frame_start(ctx) + ETH_LEN;

#pragma unroll
	for (int i = 0; i < MAX_DEPTH; i++) {
		if ((void *)(stack + i + 1) > frame_end(ctx))
			return DROP_TRUNCATED_STACK;
		if (stack[i] & bpf_htonl(LSE_BOTTOM))
			return 0;
	}
	return DROP_STACK_TOO_DEEP;
}

__noinline int count_popped(const struct job *job)
{
	if (!job)
		return 0;
#pragma nounroll
	for (__u32 i = 0; i < MAX_DEPTH && i < job->pops; i++)
		if (job->popped[i]) // else it was an explicit null
			count_entry(job->popped[i], job->length);
	return 0;
}

// resolve_labels looks up one label after another, for as long as they end at
// this router. It changes nothing in the frame.
__noinline int resolve_labels(struct xdp_md *ctx, struct job *job)
{
	const __be32 *next = frame_start(ctx) + ETH_LEN;
	const void *end = frame_end(ctx);
	__u32 ceiling = 255; // what the labels popped so far leave of the TTL

	if (!job)
		return XDP_ABORTED;
#pragma nounroll
	for (__u32 i = 0; i < MAX_DEPTH; i++) {
		if ((void *)(next + 1) > end)
			return drop(DROP_TRUNCATED_STACK);
		__u32 lse = bpf_ntohl(*next++);
		__u32 label = lse >> LSE_LABEL_SHIFT;
		__u32 flags = SLOT_LOCAL, number = 0;

		if (i == 0 && !(lse & LSE_BOTTOM)) {
			int fault = check_stack(ctx);

			if (fault)
				return drop(fault);
		}
		if (likely(label >= LABEL_MIN_UNRESERVED)) {
			number = find_label(lse);
			if (!number) // an echo request that expires here is owed an answer
				return (lse & LSE_TTL) == 1 && hides_echo_request(ctx) ? TO_WORKER : drop(DROP_UNKNOWN_LABEL);
			flags = slot_at(number)->flags;
		} else if (label == LABEL_ROUTER_ALERT && !(lse & LSE_BOTTOM)) {
			return TO_WORKER;
		} else if (label != LABEL_IPV4_NULL && label != LABEL_IPV6_NULL) {
			return label == LABEL_GAL && has_channel_header(lse, (void *)next, end) ? TO_WORKER : drop(DROP_RESERVED_LABEL);
		}

		job->removed = i + 1;
		job->tc = lse & LSE_TC;
		job->ttl = (lse & LSE_TTL) < ceiling ? lse & LSE_TTL : ceiling;
		job->type = lse & LSE_BOTTOM ? ip_type((void *)next, end) : ETH_MPLS;
		if (likely(!(flags & SLOT_LOCAL))) {
			job->slot = number;
			return RESOLVED;
		}
		if (flags & SLOT_WORKER || !job->ttl)
			return TO_WORKER;

		job->popped[i] = number;
		job->pops = i + 1;
		ceiling = flags & SLOT_PIPE ? 255 : job->ttl;
		if (lse & LSE_BOTTOM) {
			job->ttl = ceiling;
			return RESOLVED;
		}
	}
	return drop(DROP_STACK_TOO_DEEP);
}
