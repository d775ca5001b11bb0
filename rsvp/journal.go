package rsvp

import "slices"

// maxEvents is how many events an LSP remembers.
const maxEvents = 8

// journal is the recent history of an LSP or a tunnel.
type journal struct {
	events []remembered
	since  instant // when it last came up or went down
}

type remembered struct {
	at      instant
	text    string
	warning bool
}

// announce gives the host an event.
func (e *Engine) announce(subject string, warning bool, text string) {
	e.out.Events = append(e.out.Events, Event{At: e.timers.Now(), Subject: subject, Text: text, Warning: warning})
}

// record announces an event and remembers it, unless it has been said since the
// LSP last came up or went down: retries would fill the log with one refusal.
func (e *Engine) record(j *journal, subject string, warning bool, text string) {
	if warning && slices.ContainsFunc(j.events, func(r remembered) bool { return r.at >= j.since && r.text == text }) {
		return
	}
	if len(j.events) == maxEvents {
		j.events = slices.Delete(j.events, 0, 1)
	}
	j.events = append(j.events, remembered{e.now(), text, warning})
	e.announce(subject, warning, text)
}

// note records an event of l, which at the head is one of its tunnel.
func (e *Engine) note(l *lsp, warning bool, text string) {
	if l.origin == nil {
		e.record(&l.journal, l.name, warning, text)
	} else if t := l.origin.tunnel; l == t.current || l == t.next {
		e.record(&t.journal, t.spec.Name, warning, text)
	}
}

// transition records that an LSP has come up or gone down. It is no warning:
// if something was wrong, another event says what.
func (e *Engine) transition(j *journal, subject string, up bool) {
	j.since = e.now()
	if up {
		e.counters[lspsUp]++
		e.record(j, subject, false, "up")
	} else {
		e.counters[lspsDown]++
		e.record(j, subject, false, "down")
	}
}

func (e *Engine) history(j *journal, subject string) []Event {
	events := make([]Event, len(j.events))
	for i, r := range j.events {
		events[i] = Event{At: e.origin.Add(r.at), Subject: subject, Text: r.text, Warning: r.warning}
	}
	return events
}
