// Internet checksums (RFC 1071). Sums are taken in the processor's byte order,
// which the algorithm allows.
#pragma once

#include "packet.h"

#define CHECKSUM_BLOCK 64 // on the stack, of which Linux 6.1 leaves no more to spare
#define CHECKSUM_BLOCKS 256 // more than any frame that XDP gets in one buffer

// fold takes a sum of less than 48 bits.
static __always_inline __u16 fold(__u64 sum)
{
	__u32 word = (sum & 0xffff) + (sum >> 16 & 0xffff) + (sum >> 32);

	word = (word & 0xffff) + (word >> 16);
	return word + (word >> 16);
}

// This is a macro so that n is known when the loop is unrolled. Without the barrier
// the compiler would load every word first, and keep them on the stack.
#define sum_words(p, n) ({                        \
	const __u32 *words = (const void *)(p);   \
	__u64 total = 0;                          \
	_Pragma("unroll")                         \
	for (int i = 0; i < (n); i++) {           \
		total += words[i];                \
		barrier_var(total);               \
	}                                         \
	total;                                    \
})

// lower_ipv4_ttl updates the checksum by RFC 1624, equation 3, so that a
// damaged header stays damaged.
static __always_inline void lower_ipv4_ttl(struct ipv4 *ip, __u8 ttl)
{
	__u16 *word = (__u16 *)&ip->ttl;
	__u16 old = *word, new = (old & bpf_htons(0xff)) | bpf_htons(ttl << 8);
	__u32 sum = (__u16)~ip->checksum + (__u16)~old + new;

	sum = (sum & 0xffff) + (sum >> 16);
	*word = new;
	ip->checksum = ~(sum + (sum >> 16));
}

// A segment locates the TCP or UDP part of a frame.
struct segment {
	__u32 start, length;
	__u32 checksum; // offset in the frame
};

static __always_inline bool holds_only_pseudo_sum(struct segment *s, __u8 protocol, __u64 addresses,
						  const void *header, const void *end)
{
	const __u16 *field;

	if (protocol == PROTO_TCP && s->length >= 20) {
		field = header + TCP_CHECKSUM;
		s->checksum = s->start + TCP_CHECKSUM;
	} else if (protocol == PROTO_UDP && s->length >= 8) {
		field = header + UDP_CHECKSUM;
		s->checksum = s->start + UDP_CHECKSUM;
	} else {
		return false;
	}
	return (void *)(field + 1) <= end &&
	       *field == fold(addresses + bpf_htons(protocol) + bpf_htons(s->length));
}

// find_unfinished looks at an unlabelled frame with a valid IP header. A sender
// that offloads its checksum leaves the pseudo-header's sum in the field, and
// XDP does not carry the mark that says so. Should a finished checksum have
// that value by chance, finishing it again changes nothing.
static __always_inline bool find_unfinished(const struct xdp_md *ctx, struct segment *s)
{
	const struct eth *eth = frame_start(ctx);
	const struct ipv4 *v4 = (void *)(eth + 1);
	const struct ipv6 *v6 = (void *)(eth + 1);
	const void *end = frame_end(ctx);

	if ((void *)(v4 + 1) > end)
		return false;
	if (eth->type == ETH_IPV4) {
		s->start = ETH_LEN + sizeof(*v4);
		s->length = bpf_ntohs(v4->length) - sizeof(*v4);
		return !(v4->fragment & IPV4_IS_FRAGMENT) &&
		       holds_only_pseudo_sum(s, v4->protocol, sum_words(&v4->src, 2), v4 + 1, end);
	}
	if ((void *)(v6 + 1) > end)
		return false;
	s->start = ETH_LEN + sizeof(*v6);
	s->length = bpf_ntohs(v6->length);
	return holds_only_pseudo_sum(s, v6->next_header, sum_words(v6->src, 8), v6 + 1, end);
}

__noinline int checksum_is_unfinished(struct xdp_md *ctx)
{
	struct segment s;

	return find_unfinished(ctx, &s);
}

__noinline int finish_checksum(struct xdp_md *ctx)
{
	__u32 block[CHECKSUM_BLOCK / 4];
	struct segment s;
	__u64 sum = 0;

	if (!find_unfinished(ctx, &s))
		return 0;

#pragma nounroll
	for (__u32 done = 0; done < CHECKSUM_BLOCK * CHECKSUM_BLOCKS; done += CHECKSUM_BLOCK) {
		// Reloaded in each round, or the verifier would track its range.
		__u64 last = READ_ONCE(s.length) - done - 1;

		if ((__s32)last < 0)
			break;
		barrier_var(last);
		if (last >= CHECKSUM_BLOCK - 1)
			last = CHECKSUM_BLOCK - 1;
		__builtin_memset(block, 0, sizeof(block));
		if (bpf_xdp_load_bytes(ctx, s.start + done, block, last + 1))
			return 0;
		sum += sum_words(block, CHECKSUM_BLOCK / 4);
	}

	__u16 checksum = ~fold(sum);

	if (!checksum && s.checksum == s.start + UDP_CHECKSUM)
		checksum = 0xffff; // RFC 768: zero means "none"
	return bpf_xdp_store_bytes(ctx, s.checksum, &checksum, sizeof(checksum));
}
