-- Wireshark dissectors for what is lsrd's own: its RSVP objects, and sequenced
-- packets. wire-format.md, among lsrd's documents, gives every field.
--
--   tshark -X lua_script:lsrd.lua -r FILE -Y lsrd

local lsrd = Proto("lsrd", "lsrd extensions")
lsrd.prefs.enterprise = Pref.uint("Enterprise number", 32473, "rsvp.enterprise-number in the routers' configuration")

local malformed = ProtoExpert.new("lsrd.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
local bad_check = ProtoExpert.new("lsrd.bad_check", "Wrong check", expert.group.CHECKSUM, expert.severity.WARN)
lsrd.experts = { malformed, bad_check }

-- A layout is a list of steps. A step takes a cursor and a tree, shows what is at
-- the cursor, and moves it on. Fields are registered as the layouts name them.

local fields, registered = {}, {}

local function field(kind, name, ...)
	if not fields[name] then
		local title = name:match("[^.]+$"):gsub("_", " "):gsub("^%l", string.upper):gsub("%f[%w][Ll]sp", "LSP"):gsub(" id$", " ID"):gsub("ttl", "TTL"):gsub(" ([um]s)$", " (%1)")
		fields[name] = ProtoField[kind]("lsrd." .. name, title, ...)
		registered[#registered + 1] = fields[name]
	end
	return fields[name]
end

local TRUNCATED = {}

local function left(c) return c.stop - c.at end

local function take(c, n)
	if n > left(c) then error(TRUNCATED) end
	c.at = c.at + n
	return c.tvb(c.at - n, n)
end

local function walk(layout, c, tree)
	for _, step in ipairs(layout) do step(c, tree) end
end

-- dissect walks a layout over the bytes from at to stop, and reports if they suffice.
local function dissect(layout, tvb, at, stop, tree)
	local ok, err = pcall(walk, layout, { tvb = tvb, at = at, stop = stop, seen = {} }, tree)
	if err == TRUNCATED then
		tree:add_proto_expert_info(malformed, "It ends within a field")
	elseif not ok then
		error(err, 0)
	end
end

local function fixed(f, name, size)
	return function(c, tree)
		c.seen[name] = take(c, size)
		tree:add(f, c.seen[name])
	end
end

local function uint(size, name, names) return fixed(field(size > 4 and "uint64" or "uint32", name, base.DEC, names), name, size) end
local function hex(size, name) return fixed(field("uint32", name, base.HEX), name, size) end
local function address(name) return fixed(field("ipv4", name), name, 4) end
local function float(name) return fixed(field("float", name), name, 4) end
local function skip(size) return function(c) take(c, size) end end

-- bits splits a byte, given a mask and a name for each part.
local function bits(...)
	local given, parts = { ... }, {}
	for i = 1, #given, 2 do parts[#parts + 1] = field("uint8", given[i + 1], base.DEC, nil, given[i]) end
	return function(c, tree)
		local byte = take(c, 1)
		for _, f in ipairs(parts) do tree:add(f, byte) end
	end
end

-- text has a length of one byte, which gap bytes separate from it.
local function text(name, gap)
	local f = field("string", name)
	return function(c, tree)
		local length = take(c, 1):uint()
		take(c, gap or 0)
		if length > 0 then tree:add_packet_field(f, take(c, length), ENC_UTF_8) end
	end
end

local function group(title, layout)
	return function(c, tree)
		local start, subtree = c.at, tree:add(c.tvb(c.at, 0), title)
		walk(layout, c, subtree)
		subtree:set_len(c.at - start)
	end
end

-- times repeats a step as often as an earlier field says, and each to the end.
local function times(count, step)
	return function(c, tree)
		for _ = 1, c.seen[count]:uint() do step(c, tree) end
	end
end

local function each(step)
	return function(c, tree)
		while left(c) > 0 do step(c, tree) end
	end
end

-- hand_to runs one of Wireshark's dissectors, which shows its own errors.
local function hand_to(dissector, tvb, pinfo, tree)
	pcall(dissector.call, dissector, tvb, pinfo, tree)
	return tvb:len()
end

-- RSVP objects

local endpoint, extended, sender = address("endpoint"), address("extended_tunnel_id"), address("sender")
local tunnel_id, lsp_id, label, hop = uint(2, "tunnel_id"), uint(2, "lsp_id"), uint(4, "label"), address("hop")
local backup_hop = group("Hop", { address("backup.hop"), bits(1, "backup.loose"), skip(3) })
local partner = group("Partner", { uint(4, "p2mp_id"), skip(2), tunnel_id, extended, sender, lsp_id, skip(1), text("coding.partner") })
local points = { each(group("Router", { skip(2), address("coding.point"), skip(2) })) }
local gossip = { uint(1, "glrp.level"), bits(1, "glrp.tail_takes_part"), skip(2), address("glrp.router"), hop }
local gossip_fec = group("FEC", { endpoint, extended, sender, tunnel_id, lsp_id, bits(1, "glrp.p2mp"), skip(3) })
local function runs(tag) return each(group("Run", { tag, uint(2, "glrp.count"), uint(5, "glrp.first") })) end
local reference = group("Reference", { endpoint, extended, sender, tunnel_id, lsp_id, address("merge.refnode"), uint(1, "merge.hops"), skip(3) })
local move = { hop, uint(4, "merge.serial"), label }

-- By class and C-Type: the name, and the layout after the enterprise number.
local objects = {
	[194] = { { "USER_ERROR_SPEC", { skip(1), text("explanation", 2) } } },
	[252] = {
		{ "CODING_GROUP", { address("coding.originator"), uint(4, "coding.group") } },
		{ "CODING_PARTNERS", { partner } },
		{ "CODING_PARAMETERS", {
			uint(2, "coding.type", { "XOR" }), bits(1, "coding.numbered", 2, "coding.active"), skip(1),
			uint(4, "coding.hold_us"), float("coding.bytes_per_second"),
		} },
		{ "CODING_POINTS", points },
		{ "DECODING_POINTS", points },
		{ "PATH_TIME", { uint(4, "coding.min_us"), uint(4, "coding.max_us") } },
		{ "PARTNER_LIST", { uint(1, "coding.position", { [0] = "upper", "lower" }), bits(1, "coding.merged"), skip(2), partner } },
	},
	[253] = {
		{ "SEQUENCED", { bits(1, "sequenced.at_once"), uint(1, "sequenced.overhead"), skip(2), uint(4, "sequenced.wait_us") } },
		{ "REROUTE_REQUEST", {
			uint(1, "reroute.mode", { "haskin", "rfr", "drfr", "srfr" }), uint(1, "reroute.segments"),
			uint(2, "reroute.boost_percent"), uint(4, "reroute.revert_ms"),
			times("reroute.segments", group("Segment", {
				address("reroute.first_router"), address("reroute.merge_point"), bits(1, "backup.given"),
				uint(1, "backup.hops"), skip(2), times("backup.hops", backup_hop),
			})),
		} },
		{ "BACKWARD_LABEL", { hop, uint(1, "reroute.segment"), skip(1), uint(2, "reroute.segment_delay_ms"), label } },
		{ "REROUTE_REPORT", {
			lsp_id, skip(2), bits(1, "reroute.backward_runs"), bits(1, "reroute.active"), uint(1, "reroute.segments"), skip(1),
			uint(4, "reroute.delay_us"), uint(4, "reroute.detection_us"), text("reroute.lacks"), text("reroute.pending"),
		} },
		{ "BACKUP_FOR", { endpoint, tunnel_id, lsp_id, extended, sender } },
		{ "MERGE_LABEL", { lsp_id, skip(2), label } },
	},
	[254] = {
		{ "GPATH", gossip },
		{ "GRESV", gossip },
		{ "GREQ", {
			gossip_fec, hex(4, "glrp.epoch"), uint(4, "glrp.stamp"), uint(8, "glrp.highest"), uint(4, "glrp.probe"),
			runs(bits(0xf0, "glrp.max_diameter", 0x0f, "glrp.diameter")),
		} },
		{ "GACK", {
			gossip_fec, hex(4, "glrp.epoch"), uint(4, "glrp.stamp"), uint(4, "glrp.pending_us"),
			runs(uint(1, "glrp.answer", { "retransmitted", "pending", "gone" })),
		} },
	},
	[255] = {
		{ "SYMMETRIC_REQUEST", { hop } },
		{ "SYMMETRIC_OFFER", { lsp_id, uint(2, "symmetric.serial") } },
		{ "REVERSE_PROTECTION", { lsp_id, skip(2), uint(1, "reverse.protection", { [0] = "pending", "ready", "active" }), text("reverse.reason") } },
		{ "REVERSE_BACKUP", { each(backup_hop) } },
		[8] = { "REFERENCE_LIST", { each(reference) } },
		[9] = { "REFERENCE", { reference } },
		[10] = { "MERGE", move },
		[11] = { "RELEASE", move },
	},
}

local object_name = field("string", "object")
local BUNDLE, REVERSE_LSP, INTEGRITY = 12, 203, 4

-- Wireshark's own dissector reports whatever is wrong with the framing.
local function dissect_objects(tvb, at, stop, tree)
	while at + 4 <= stop do
		local length, class, ctype = tvb(at, 2):uint(), tvb(at + 2, 1):uint(), tvb(at + 3, 1):uint()
		if length < 4 or at + length > stop then return end
		local object = objects[class] and objects[class][ctype]
		if class == REVERSE_LSP then
			dissect_objects(tvb, at + 4, at + length, tree)
		elseif object and length >= 8 and tvb(at + 4, 4):uint() == lsrd.prefs.enterprise then
			local subtree = tree:add(lsrd, tvb(at, length), "lsrd " .. object[1])
			subtree:add(object_name, tvb(at + 2, 2), object[1])
			dissect(object[2], tvb, at + 8, at + length, subtree)
		end
		at = at + length
	end
end

local function dissect_messages(tvb, at, stop, tree)
	while at + 8 <= stop do
		local length = math.min(tvb(at + 6, 2):uint(), stop - at)
		if length < 8 then return end
		if tvb(at + 1, 1):uint() ~= BUNDLE then
			dissect_objects(tvb, at + 8, at + length, tree)
		elseif length >= 12 and tvb(at + 10, 1):uint() == INTEGRITY and tvb(at + 8, 1):uint() < 0x10 then
			length = 8 + tvb(at + 8, 2):uint()
		else
			length = 8 -- the messages within follow
		end
		at = at + length
	end
end

-- Sequenced packets

local crc_table = {}
for byte = 0, 255 do
	local crc = byte
	for _ = 1, 8 do crc = bit.bxor(bit.rshift(crc, 1), bit.band(crc, 1) == 1 and 0x82f63b78 or 0) end
	crc_table[byte] = crc
end

local function crc32c(bytes)
	local crc = bit.bnot(0)
	for i = 1, #bytes do crc = bit.bxor(bit.rshift(crc, 8), crc_table[bit.band(bit.bxor(crc, bytes:byte(i)), 0xff)]) end
	return bit.bnot(crc)
end

-- multiply works in halves, since a Lua number may have only 53 bits.
local function multiply(x, y)
	return (bit.band(x, 0xffff) * y + bit.rshift(x, 16) * y % 0x10000 * 0x10000) % 0x100000000
end

local function mix(x)
	x = multiply(bit.bxor(x, bit.rshift(x, 16)), 0x85ebca6b)
	x = multiply(bit.bxor(x, bit.rshift(x, 13)), 0xc2b2ae35)
	return bit.bxor(x, bit.rshift(x, 16))
end

local LAP, CONTROL_WORD, CONTROL, PROBE = 1048560, 12, 4, 0x47
local seq = {
	lsp_label = field("uint32", "seq.lsp_label", base.DEC, nil, 0xfffff000),
	lsp_ttl = field("uint8", "seq.lsp_ttl"),
	label = field("uint32", "seq.label", base.DEC, nil, 0xfffff000),
	retransmitted = field("uint32", "seq.retransmitted", base.DEC, nil, 0x200),
	overtaking = field("uint32", "seq.overtaking", base.DEC, nil, 0x400),
	diameter = field("uint8", "seq.diameter"),
	coded = field("bool", "seq.coded"),
	xor = field("bytes", "seq.xor"),
	number = field("uint64", "seq.number"),
	intact = field("bool", "seq.intact"),
}
local control_word = {
	uint(1, "seq.type", { "IPv4", "IPv6", "labels", "control" }), hex(3, "seq.epoch"),
	uint(2, "seq.length"), uint(2, "seq.lap"), hex(4, "seq.check"),
}
local control_kinds = { [16] = "ack", [17] = "turn", [18] = "probe", [19] = "echo", [PROBE] = "GLRP probe" }
local control_kind = uint(1, "control.kind", control_kinds)
local reroute_control = { control_kind, skip(1), uint(2, "control.round") }
local gossip_control = { control_kind, skip(3), uint(4, "glrp.probe") }

local mpls = Dissector.get("mpls")
local payloads = { Dissector.get("ip"), Dissector.get("ipv6"), mpls }

local function label_at(tvb, at) return tvb(at, 4):bitfield(0, 20) end

-- No label that is switched has a TTL of 0. A sequence label has, unless it marks
-- a retransmitted copy.
local function is_sequence_label(tvb, at) return tvb(at + 3, 1):uint() == 0 or tvb(at + 2, 1):bitfield(6) == 1 end

-- find_sequence returns where the sequence labels start and end, if there are any.
local function find_sequence(tvb)
	local at = 0
	while at + 4 <= tvb:len() and tvb(at + 2, 1):bitfield(7) == 0 do at = at + 4 end
	local stop = at + 4
	if at == 0 or stop + CONTROL_WORD > tvb:len() or not is_sequence_label(tvb, at) or tvb(stop, 1):uint() > 7 then return end
	if at >= 8 and (tvb(at - 1, 1):uint() == 0 or label_at(tvb, at) == 0) then return at - 4, stop end
	if payloads[tvb(stop, 1):uint()] or tvb(stop, 1):uint() == CONTROL then return at, stop end
end

local function dissect_payload(tvb, at, own_label, pinfo, tree, subtree)
	local kind, length, start = tvb(at, 1):uint(), tvb(at + 4, 2):uint(), at + CONTROL_WORD
	local number = UInt64(tvb(at + 6, 2):uint()) * LAP + (own_label - 16)
	dissect(control_word, tvb, at, start, subtree)
	subtree:add(seq.number, number):set_generated()
	pinfo.cols.info = "Sequenced, number " .. tostring(number)
	if length == 0 or start + length > tvb:reported_len() then
		subtree:add_proto_expert_info(malformed, "The length does not fit the packet")
		return
	end
	local captured = math.min(length, tvb:len() - start)
	if captured == length then
		local check = mix(bit.bxor(mix(bit.bxor(mix(own_label), tvb(at, 4):uint())), tvb(at + 4, 4):uint()))
		local intact = bit.bxor(mix(bit.bxor(check, crc32c(tvb:raw(start, length)))), tvb(at + 8, 4):uint()) == 0
		subtree:add(seq.intact, intact):set_generated()
		if not intact then subtree:add_proto_expert_info(bad_check) end
	end
	if captured > 0 and kind == CONTROL then
		local control = tvb(start, 1):uint()
		dissect(control == PROBE and gossip_control or reroute_control, tvb, start, start + captured, subtree)
		pinfo.cols.info:append(": " .. (control_kinds[control] or "control message"))
	elseif captured > 0 and payloads[kind] then
		hand_to(payloads[kind], tvb(start, captured):tvb(), pinfo, tree)
	end
end

-- This stands before Wireshark's MPLS dissector, which would take the control word
-- for a pseudowire's.
local sequenced = Proto("lsrd_seq", "lsrd sequenced packet")

function sequenced.dissector(tvb, pinfo, tree)
	local first, stop = find_sequence(tvb)
	if not first then return hand_to(mpls, tvb, pinfo, tree) end
	pinfo.cols.protocol = "lsrd"
	local subtree = tree:add(lsrd, tvb(0, stop + CONTROL_WORD), "lsrd sequenced packet")
	for at = 0, first - 4, 4 do subtree:add(seq.lsp_label, tvb(at, 4)):add(seq.lsp_ttl, tvb(at + 3, 1)) end

	local present = {}
	for at = first, stop - 4, 4 do
		local entry = subtree:add(seq.label, tvb(at, 4))
		entry:add(seq.retransmitted, tvb(at, 4))
		entry:add(seq.overtaking, tvb(at, 4))
		entry:add(seq.diameter, tvb(at + 3, 1))
		if label_at(tvb, at) >= 16 then present[#present + 1] = label_at(tvb, at) end
	end
	subtree:add(seq.coded, #present == 2):set_generated()
	if #present == 1 then
		dissect_payload(tvb, stop, present[1], pinfo, tree, subtree)
	elseif #present == 2 then
		subtree:add(seq.xor, tvb(stop))
		pinfo.cols.info = "Coded, " .. present[1] .. " xor " .. present[2]
	else
		subtree:add_proto_expert_info(malformed, "No valid sequence label")
	end
	return tvb:len()
end

local rsvp = DissectorTable.get("ip.proto"):get_dissector(46)

function lsrd.dissector(tvb, pinfo, tree)
	hand_to(rsvp, tvb, pinfo, tree)
	dissect_messages(tvb, 0, tvb:len(), tree)
	return tvb:len()
end

lsrd.fields = registered
DissectorTable.get("ip.proto"):add(46, lsrd)
DissectorTable.get("ethertype"):add(0x8847, sequenced)
