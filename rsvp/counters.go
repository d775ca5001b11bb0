package rsvp

import "lsrd/rsvp/internal/wire"

// counter is something that the engine counts. Package hop has its own.
type counter int

const (
	lspsUp counter = iota
	lspsDown
	lspsPreempted
	madeBeforeBreak
	labelConflicts
	labelsRecovered
	locallyRepaired
	reverted
	repairLost
	pathsComputed
	pathsNotFound
	pathsRefused
	refusedBandwidth
	refusedLabel
	refusedLimit
	refusedLoop
	refusedRoute
	refusedOther
	unknownObject
	incompleteMessage
	unsupportedMessage
	noState
	sendFailed
	installFailed
	mergeJoined
	mergeLeft
	mergeMoved
	mergeReleased
	mergeUnconfirmed
	mergeMalformed
	gReqSent
	gReqObeyed
	notGossipPartner
	counterCount
)

var counterNames = [counterCount]string{
	lspsUp:             "lsp_up",
	lspsDown:           "lsp_down",
	lspsPreempted:      "lsp_preempted",
	madeBeforeBreak:    "lsp_make_before_break",
	labelConflicts:     "label_conflicts",
	labelsRecovered:    "labels_recovered",
	locallyRepaired:    "frr_repaired",
	reverted:           "frr_reverted",
	repairLost:         "frr_backup_failed",
	pathsComputed:      "cspf_runs",
	pathsNotFound:      "cspf_no_path",
	pathsRefused:       "cspf_refusals",
	refusedBandwidth:   "refused_bandwidth",
	refusedLabel:       "refused_no_label",
	refusedLimit:       "refused_limit",
	refusedLoop:        "refused_loop",
	refusedRoute:       "refused_route",
	refusedOther:       "refused_other",
	unknownObject:      "discard_unknown_object",
	incompleteMessage:  "discard_incomplete",
	unsupportedMessage: "discard_unsupported",
	noState:            "discard_no_state",
	sendFailed:         "send_failed",
	installFailed:      "install_failed",
	mergeJoined:        "merge_joined",
	mergeLeft:          "merge_left",
	mergeMoved:         "merge_moved",
	mergeReleased:      "merge_released",
	mergeUnconfirmed:   "merge_unconfirmed",
	mergeMalformed:     "merge_malformed",
	gReqSent:           "greq_sent",
	gReqObeyed:         "greq_obeyed",
	notGossipPartner:   "discard_not_gossip_neighbor",
}

// count counts a fault of this router's.
func (e *Engine) count(f *fault) {
	switch r := f.spec.Reason; {
	case f.advisory(), r == wire.FlowPreempted, r == cannotInstall: // not refusals
	case r == wire.BandwidthUnavailable:
		e.counters[refusedBandwidth]++
	case r == wire.LabelAllocationFailure:
		e.counters[refusedLabel]++
	case r == tooManyLSPs:
		e.counters[refusedLimit]++
	case r == wire.RoutingLoop:
		e.counters[refusedLoop]++
	case r.Code() == wire.CodeRoutingProblem:
		e.counters[refusedRoute]++
	default:
		e.counters[refusedOther]++
	}
}

// Counters returns every counter by name, those that are zero too.
func (e *Engine) Counters() map[string]uint64 {
	all := e.hop.Counters()
	for c, name := range counterNames {
		all[name] += e.counters[c]
	}
	return all
}
