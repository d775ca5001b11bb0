package wire

import (
	"cmp"

	"lsrd/internal/mpls"
)

// The objects of bidirectional LSPs (RFC 3473 and 7551).

// The values of a GeneralizedLabelRequest for MPLS (RFC 3471 section 3.1.1).
const (
	EncodingPacket = 1
	SwitchingPSC1  = 1
	SwitchingPSC4  = 4
)

// GeneralizedLabelRequest asks for a GeneralizedLabel (RFC 3473 section 2.1).
type GeneralizedLabelRequest struct {
	Encoding, Switching uint8
	// GPID is an EtherType in a packet LSP.
	GPID L3PID
}

// Kind implements Object.
func (GeneralizedLabelRequest) Kind() Kind { return Kind{ClassLabelRequest, 4} }

// AppendBody implements Object.
func (o GeneralizedLabelRequest) AppendBody(b []byte) []byte {
	return be.AppendUint16(append(b, o.Encoding, o.Switching), uint16(o.GPID))
}

func decodeGeneralizedLabelRequest(b []byte) Object {
	return GeneralizedLabelRequest{b[0], b[1], L3PID(be.Uint16(b[2:]))}
}

// generalizedLabel is the C-Type of both objects that hold one.
const generalizedLabel = 2

// GeneralizedLabel is a generalized label of one word, which is what MPLS has (RFC
// 3473 section 2.3). A longer one is Unknown.
type GeneralizedLabel Label

// Kind implements Object.
func (GeneralizedLabel) Kind() Kind { return Kind{ClassLabel, generalizedLabel} }

// AppendBody implements Object.
func (o GeneralizedLabel) AppendBody(b []byte) []byte { return Label(o).AppendBody(b) }

// UpstreamLabel is the label for the return direction (RFC 3473 section 3).
type UpstreamLabel Label

// Kind implements Object.
func (UpstreamLabel) Kind() Kind { return Kind{ClassUpstreamLabel, generalizedLabel} }

// AppendBody implements Object.
func (o UpstreamLabel) AppendBody(b []byte) []byte { return Label(o).AppendBody(b) }

func decodeGeneralized[T GeneralizedLabel | UpstreamLabel](b []byte) Object {
	o := Object(T{mpls.Label(be.Uint32(b))})
	if len(b) > 4 {
		return Unknown{o.Kind().Class, generalizedLabel, string(b)}
	}
	return o
}

// LabelSetAction says how to read the labels of a label set (RFC 3471 section
// 3.5.1).
type LabelSetAction uint8

// The actions. A range is two labels, and 0 leaves that end of it open.
const (
	InclusiveList LabelSetAction = iota
	ExclusiveList
	InclusiveRange
	ExclusiveRange
)

// AcceptableLabelSet is one part of the labels that the sender of an error would
// take (RFC 3473 section 4.1).
type AcceptableLabelSet struct {
	Action LabelSetAction
	// Type is the C-Type of the labels.
	Type   uint8
	Labels []mpls.Label
}

// AcceptableRange returns the part that admits the generic labels of r.
func AcceptableRange(r mpls.Range) AcceptableLabelSet {
	return AcceptableLabelSet{InclusiveRange, genericLabel, []mpls.Label{r.Min, r.Max}}
}

// ranges returns the labels that o names, whether to include or exclude them.
func (o AcceptableLabelSet) ranges() (all []mpls.Range) {
	switch {
	case o.Action == InclusiveList, o.Action == ExclusiveList:
		for _, l := range o.Labels {
			all = append(all, mpls.Range{Min: l, Max: l})
		}
	case o.Action <= ExclusiveRange && len(o.Labels) == 2:
		all = append(all, mpls.Range{Min: o.Labels[0], Max: cmp.Or(o.Labels[1], mpls.MaxLabel)})
	}
	return all
}

// AcceptableLabels returns up to limit ranges of the labels that the parts in m add
// up to (RFC 3473 section 4.1). If they only exclude, all others are acceptable.
func AcceptableLabels(m *Message, limit int) []mpls.Range {
	var included, excluded []mpls.Range
	for _, o := range m.Objects {
		switch part, ok := o.(AcceptableLabelSet); {
		case !ok:
		case part.Action == InclusiveList, part.Action == InclusiveRange:
			included = append(included, part.ranges()...)
		default:
			excluded = append(excluded, part.ranges()...)
		}
	}
	if included == nil && excluded != nil {
		included = []mpls.Range{{Max: mpls.MaxLabel}}
	}
	left := included[:min(len(included), limit)]
	for _, x := range excluded {
		var rest []mpls.Range
		for _, r := range left {
			if r.Min < x.Min {
				rest = append(rest, mpls.Range{Min: r.Min, Max: min(r.Max, x.Min-1)})
			}
			if r.Max > x.Max {
				rest = append(rest, mpls.Range{Min: max(r.Min, x.Max+1), Max: r.Max})
			}
		}
		left = rest[:min(len(rest), limit)]
	}
	return left
}

// Kind implements Object.
func (AcceptableLabelSet) Kind() Kind { return Kind{ClassAcceptableLabelSet, 1} }

// AppendBody implements Object.
func (o AcceptableLabelSet) AppendBody(b []byte) []byte {
	b = append(b, byte(o.Action), 0, 0, o.Type)
	for _, l := range o.Labels {
		b = appendWords(b, uint32(l))
	}
	return b
}

func decodeAcceptableLabelSet(b []byte) Object {
	o := AcceptableLabelSet{Action: LabelSetAction(b[0]), Type: b[3]}
	for b = b[4:]; len(b) > 0; b = b[4:] {
		o.Labels = append(o.Labels, mpls.Label(be.Uint32(b)))
	}
	return o
}

// SingleSidedAssociation is the type of Association that, with a ReverseLSP, has
// the tail set up the reverse LSP (RFC 7551 section 4.2).
const SingleSidedAssociation = 4

// AssociationType returns the type of an ASSOCIATION, or 0 for any other object.
// The IPv6 and extended forms (RFC 6780 section 4.1), which are Unknown, begin as
// Association does.
func AssociationType(o Object) uint16 {
	switch o := o.(type) {
	case Association:
		return o.Type
	case Unknown:
		if o.Class == ClassAssociation && o.CType >= 2 && o.CType <= 4 && len(o.Body) >= 2 {
			return be.Uint16([]byte(o.Body[:2]))
		}
	}
	return 0
}

// ReverseLSP asks the tail for an LSP back (RFC 7551 section 4.4). Its subobjects
// stay encoded, since every router on the way must pass them on unchanged.
type ReverseLSP struct{ Body string }

// NewReverseLSP returns the object that puts these in the reverse LSP's Path.
func NewReverseLSP(objects ...Object) ReverseLSP {
	var b []byte
	for _, o := range objects {
		b = AppendObject(b, o)
	}
	return ReverseLSP{string(b)}
}

// Objects decodes the subobjects.
func (o ReverseLSP) Objects() ([]Object, error) { return decodeObjects([]byte(o.Body)) }

// Kind implements Object.
func (ReverseLSP) Kind() Kind { return Kind{ClassReverseLSP, 1} }

// AppendBody implements Object.
func (o ReverseLSP) AppendBody(b []byte) []byte { return append(b, o.Body...) }

func decodeReverseLSP(b []byte) Object { return ReverseLSP{string(b)} }
