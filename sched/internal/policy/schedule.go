package policy

// instantaneous is Makaroff's Instantaneous Maximum: no slot may be overloaded.
type instantaneous struct{}

func (instantaneous) Judge(l *Load) Verdict { return l.everySlot(1) }
func (instantaneous) Gates() bool           { return true }
func (instantaneous) String() string        { return "instantaneous" }

// dataLimit is Chang and Zakhor's: no slot may hold more data than the disk
// can read if every read costs a full random seek.
type dataLimit struct{}

func (dataLimit) Judge(l *Load) Verdict { return l.everySlot(max(l.WorstCase, 1)) }
func (dataLimit) Gates() bool           { return true }
func (dataLimit) String() string        { return "data-limit" }

func (l *Load) everySlot(factor float64) Verdict {
	if v := l.within(l.All.Peak * factor); v.Admit {
		return v
	}
	v := l.within(l.Floating.Peak * factor)
	for i, load := range l.Schedule() {
		if v = l.within(max(v.Need, (load+l.Floating.Peak)*factor)); !v.Admit {
			v.Slot = i + 1
			break
		}
	}
	return v
}

// vbrSim is Makaroff's: it plays the schedule through, reading ahead in light
// slots as far as the buffer allows.
type vbrSim struct{}

func (vbrSim) Gates() bool    { return true }
func (vbrSim) String() string { return "vbrsim" }

func (vbrSim) Judge(l *Load) Verdict {
	if v := l.within(l.All.Peak); v.Admit {
		return v
	}
	v := l.within(l.Floating.Smoothed)
	var ahead float64
	for i, load := range l.Schedule() {
		capacity := l.Capacity
		if i < len(l.Achieved) {
			capacity = l.Achieved[i]
		}
		load += l.Floating.Smoothed
		if ahead = min(ahead+capacity-load, l.Buffer); ahead < -rounding {
			return Verdict{Need: l.Capacity - ahead, Slot: i + 1}
		}
	}
	return v
}
