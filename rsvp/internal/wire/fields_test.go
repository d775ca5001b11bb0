package wire

import "testing"

// fields are the values that tshark should show, in order, by field name.
type fields map[string][]any

// add takes names, less their common prefix, each followed by its value.
func (f fields) add(prefix string, pairs ...any) {
	for i := 0; i < len(pairs); i += 2 {
		name := "rsvp." + prefix + pairs[i].(string)
		f[name] = append(f[name], pairs[i+1])
	}
}

func (f fields) message(t *testing.T, m *Message) {
	f.add("", "msg", m.Type, "flags", m.Flags, "sending_ttl", m.SendTTL)
	for _, o := range m.Objects {
		ctype := "ctype"
		if o.Kind().Class == ClassMessageIDAck {
			ctype = "ctype.message_id_ack"
		}
		f.add("", "object", o.Kind().Class, ctype, o.Kind().CType)
		if !f.identity(o) && !f.tunnel(o) && !f.bidirectional(o) && !f.intServ(o) && !f.neighbour(o) && !f.base(o) && !f.opaque(o) {
			t.Errorf("%T has no tshark fields", o)
		}
	}
	for _, sub := range m.Bundled {
		f.message(t, sub)
	}
}

func (f fields) identity(o Object) bool {
	switch o := o.(type) {
	case IPSession:
		f.add("session.", "ip", o.Dest, "proto", o.Protocol, "flags", o.Flags, "port", o.Port)
	case LSPSession:
		f.add("session.", "ip", o.Endpoint, "tunnel_id", o.TunnelID, "ext_tunnel_id", o.ExtendedTunnelID.AsSlice())
	case P2MPSession:
		f.add("session.", "p2mp_id", o.P2MPID, "tunnel_id", o.TunnelID, "ext_tunnel_id", o.ExtendedTunnelID.AsSlice())
	case IPSender:
		f.add("sender.", "ip", o.Addr, "port", o.Port)
	case LSPSender:
		f.add("sender.", "ip", o.Addr, "lsp_id", o.LSPID)
	case P2MPSender:
		f.add("sender.", "lsp_id", o.LSPID)
		f.add("template_filter.", "ipv4_tunnel_sender_address", o.Addr,
			"sub_group_originator_id", o.SubGroupOriginator.AsSlice(), "sub_group_id", o.SubGroupID)
	case IPFilter:
		return f.identity(IPSender(o))
	case LSPFilter:
		return f.identity(LSPSender(o))
	case P2MPFilter:
		return f.identity(P2MPSender(o))
	case S2LSubLSP:
		f.add("s2l_sub_lsp.", "destination_ipv4_address", o.Dest)
	default:
		return false
	}
	return true
}

func (f fields) base(o Object) bool {
	switch o := o.(type) {
	case Hop:
		f.add("hop.", "neighbor_address_ipv4", o.Addr, "logical_interface", o.LIH)
	case TimeValues:
		f.add("", "refresh_interval", o.Refresh.Milliseconds())
	case ErrorSpec:
		f.add("error", ".error_node_ipv4", o.Node, "_flags", o.Flags, ".error_code", o.Reason.Code(), "_value", o.Reason.Value())
	case Scope:
		for _, a := range o {
			f.add("scope.", "ipv4_address", a)
		}
	case Style:
		f.add("style.", "style", o)
	case PolicyData:
		f.add("policy.", "data", []byte(o.Body))
	case ResvConfirm:
		f.add("confirm.", "receiver_address_ipv4", o.Receiver)
	default:
		return false
	}
	return true
}

func (f fields) bidirectional(o Object) bool {
	switch o := o.(type) {
	case GeneralizedLabelRequest:
		f.add("label_request.", "lsp_encoding_type", o.Encoding, "switching_type", o.Switching, "g_pid", o.GPID)
	case GeneralizedLabel:
		f.add("label.", "generalized_label", o.Label)
	case UpstreamLabel:
		return f.bidirectional(GeneralizedLabel(o))
	case RecoveryLabel:
		if o.Generalized {
			return f.bidirectional(GeneralizedLabel{o.Label})
		}
		f.add("label.", "label", o.Label)
	case AcceptableLabelSet, ReverseLSP: // tshark does not look inside these
	default:
		return false
	}
	return true
}

func (f fields) affinities(prefix string, a Affinities, all bool) {
	f.add(prefix, "exclude_any", a.ExcludeAny, "include_any", a.IncludeAny)
	if all {
		f.add(prefix, "include_all", a.IncludeAll)
	}
}

func (f fields) tunnel(o Object) bool {
	switch o := o.(type) {
	case Label:
		f.add("label.", "label", o.Label)
	case LabelRequest:
		f.add("label_request.", "l3pid", o.L3PID)
	case SessionAttribute:
		f.add("session_attribute.", "setup_priority", o.SetupPriority, "hold_priority", o.HoldPriority, "flags", o.Flags, "name", o.Name)
		f.add("sa.flags.", "local", o.Flags&LocalProtectionDesired != 0, "label", o.Flags&LabelRecordingDesired != 0,
			"se_style", o.Flags&SEStyleDesired != 0, "bandwidth", o.Flags&BandwidthProtectionDesired != 0,
			"node", o.Flags&NodeProtectionDesired != 0)
		if o.HasAffinities {
			f.affinities("session_attribute.", o.Affinities, true)
		}
	case FastReroute:
		f.add("fast_reroute.", "setup_priority", o.SetupPriority, "hold_priority", o.HoldPriority,
			"hop_limit", o.HopLimit, "flags", o.Flags, "bandwidth", o.Bandwidth)
		f.affinities("fast_reroute.", o.Affinities, !o.Legacy)
	case Detour:
		for _, p := range o {
			// As bytes, because tshark 4.0 shows these two addresses reversed.
			f.add("detour.", "plr_id", p.PLR.AsSlice(), "avoid_node_id", p.AvoidNode.AsSlice())
		}
	case ClassType:
		f.add("dste.", "classtype", o)
	case Association:
		f.add("association.", "type", o.Type, "id", o.ID, "source_ipv4", o.Source)
	case ERO:
		for _, h := range o {
			f.add("", "type", h.Type)
			if h.Type != SubAS { // for which tshark shows no L bit
				f.add("", "loose_hop", h.Loose)
			}
			if h.Type == SubIPv4 {
				f.add("ero_rro_subobjects.", "ipv4_hop", h.Prefix.Addr(), "prefix_length", h.Prefix.Bits())
			}
		}
	case RRO:
		for _, h := range o {
			f.recorded(h)
		}
	default:
		return false
	}
	return true
}

func (f fields) recorded(h RecordedHop) {
	f.add("", "type", h.Type)
	switch {
	case h.Body != "":
	case h.Type == SubLabel:
		f.add("ero_rro_subobjects.", "label", h.Label, "flags", h.Flags)
		f.add("", "ctype", genericLabel, "rro.flags.global_label", h.Flags&GlobalLabel != 0)
	default:
		f.add("ero_rro_subobjects.", "ipv4_hop", h.Addr, "prefix_length", 32, "flags", h.Flags)
		f.add("rro.flags.", "local_avail", h.Flags&LocalProtectionAvailable != 0, "local_in_use", h.Flags&LocalProtectionInUse != 0,
			"bandwidth", h.Flags&BandwidthProtection != 0, "node", h.Flags&NodeProtection != 0, "node_address", h.Flags&NodeID != 0)
	}
}

func (f fields) bucket(prefix string, b TokenBucket, null bool) {
	f.add("", "maximum_packet_size", b.MaxPacketSize)
	if !null {
		f.add(prefix, "token_bucket_rate", b.Rate, "token_bucket_size", b.Size, "peak_data_rate", b.Peak)
		f.add("", "minimum_policed_unit", b.MinPolicedUnit)
	}
}

func (f fields) intServ(o Object) bool {
	switch o := o.(type) {
	case SenderTSpec:
		f.bucket("tspec.", o.TokenBucket, o.Null)
	case Flowspec:
		f.add("flowspec.", "service_header", o.Service)
		f.bucket("flowspec.", o.TokenBucket, o.Service == ServiceNull)
		if o.Service == ServiceGuaranteed {
			f.add("flowspec.", "rate", o.RSpec.Rate, "slack_term", o.RSpec.Slack)
		}
	case Adspec:
		f.add("adspec.", "service_header", ServiceGeneral, "break_bit", o.Break,
			"uint", o.HopCount, "float", appendParam(nil, paramBandwidth, uint32(o.Bandwidth)), "uint", o.Latency, "uint", o.MTU)
		for k, rest := cutBlock([]byte(o.Fragments)); k != nil; k, rest = cutBlock(rest) {
			f.add("adspec.", "service_header", k[0], "break_bit", k[1]&breakBit != 0)
			for p, params := cutBlock(k.body()); p != nil; p, params = cutBlock(params) {
				f.add("adspec.", "uint", p.word(0))
			}
		}
	default:
		return false
	}
	return true
}

func (f fields) neighbour(o Object) bool {
	switch o := o.(type) {
	case Hello:
		f.add("hello.", "source_instance", o.SrcInstance, "destination_instance", o.DstInstance)
	case RestartCap:
		f.add("restart_cap.", "restart_time", o.Restart.Milliseconds(), "recovery_time", o.Recovery.Milliseconds())
	case MessageID:
		f.add("message_id.", "flags", o.AckDesired, "epoch", o.Epoch, "message_id", o.ID)
	case MessageIDAck:
		f.add("message_id_ack.", "epoch", o.Epoch, "message_id", o.ID)
	case MessageIDNack:
		return f.neighbour(MessageIDAck(o))
	case MessageIDList:
		f.add("message_id_list.", "epoch", o.Epoch)
		for _, id := range o.IDs {
			f.add("message_id_list.", "message_id", id)
		}
	case Integrity:
		f.add("integrity.", "key_identifier", be.AppendUint64(nil, uint64(o.KeyID))[2:],
			"sequence_number", o.Sequence, "hash", []byte(o.Digest))
	default:
		return false
	}
	return true
}

// opaque reports whether tshark shows only the header of an object. For those
// that we decode, TestLayouts checks the body.
func (fields) opaque(o Object) bool {
	switch o.(type) {
	case Unknown, Null, SERO, SRRO, Capability, Challenge, MessageIDSourceList, MessageIDMulticastList:
		return true
	}
	return false
}
