// Package claim keeps a volume to one writer, by a sector on every disk that
// names the writer and carries its heartbeat. The same sector holds the disk's
// mark, a number that rises whenever the disk gets content that a commit relies on.
package claim

import (
	"fmt"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/wire"
)

const (
	pulseOffset = super.ClaimOffset
	doorOffset  = super.ClaimOffset + layout.SectorSize
	pulseMagic  = "BEAT"
	// pulseSize is the least that any disk writes atomically.
	pulseSize = 512
)

// A Pulse is the content of a claim sector. The zero Pulse stands for one that
// is unreadable: it names no owner and proves nothing about staleness.
type Pulse struct {
	Disk [16]byte
	Mark uint64
	// Beat rises with every write, so that a watcher needs no common clock.
	Beat uint64
	// Time is the owner's clock, in seconds since 1970.
	Time  int64
	Owner Owner
}

// Encode returns the sector that holds p.
func (p Pulse) Encode() []byte {
	sector := layout.Buffer(layout.SectorSize)
	b := append(append(sector[:4], pulseMagic...), p.Disk[:]...)
	for _, v := range []uint64{p.Mark, p.Beat, uint64(p.Time), p.Owner.Token, p.Owner.Started} {
		b = wire.Order.AppendUint64(b, v)
	}
	b = wire.Order.AppendUint32(b, p.Owner.PID)
	for _, s := range []string{p.Owner.Host, p.Owner.Machine, p.Owner.Boot, p.Owner.Namespace} {
		b = wire.AppendBytes(b, s)
	}
	wire.Seal(b[:pulseSize])
	return sector
}

// Decode parses a claim sector.
func Decode(sector []byte) Pulse {
	if len(sector) < pulseSize || !wire.Sealed(sector[:pulseSize]) {
		return Pulse{}
	}
	var p Pulse
	r := wire.NewReader(sector[4:pulseSize])
	r.Require(string(r.Take(len(pulseMagic))) == pulseMagic)
	copy(p.Disk[:], r.Take(len(p.Disk)))
	p.Mark, p.Beat, p.Time = r.U64(), r.U64(), int64(r.U64())
	o := &p.Owner
	o.Token, o.Started, o.PID = r.U64(), r.U64(), r.U32()
	for _, s := range []*string{&o.Host, &o.Machine, &o.Boot, &o.Namespace} {
		*s = string(r.Bytes(maxField))
	}
	if !r.OK() {
		return Pulse{}
	}
	return p
}

func readSector(disks *array.Array, i layout.DiskIndex, off layout.DiskOffset) Pulse {
	sector := layout.Buffer(layout.SectorSize)
	// A read can fail once, or catch a write half done.
	for range 2 {
		if disks.Read(i, off, sector) == nil {
			if p := Decode(sector); p != (Pulse{}) {
				return p
			}
		}
	}
	return Pulse{}
}

// Pulses are the claim sectors of a volume, by disk.
type Pulses [layout.MaxDisks]Pulse

// Read returns the pulses of all disks that are present.
func Read(disks *array.Array) *Pulses {
	pulses := new(Pulses)
	disks.Present().Each(func(i layout.DiskIndex) { pulses[i] = readSector(disks, i, pulseOffset) })
	return pulses
}

// Owned reports whether any disk names an owner, dead or alive.
func (ps *Pulses) Owned() bool {
	for _, p := range ps {
		if p.Owner.Token != 0 {
			return true
		}
	}
	return false
}

// Check refuses a volume whose owner runs, or seems to by its heartbeat. raw
// are the disks as the user opened them. silent is an owner elsewhere whose
// heartbeat is old by our clock, which does not prove that it has stopped.
func (ps *Pulses) Check(raw []layout.Disk) (silent Owner, err error) {
	for _, p := range ps {
		switch v := p.Owner.judge(Self()); {
		case v == alive, v == ourselves && heldHere(p.Owner.Token, raw):
			return Owner{}, inUse(p.Owner)
		case v == unknown:
			if age := time.Since(time.Unix(p.Time, 0)); age.Abs() < Takeover {
				return Owner{}, fmt.Errorf("%w; if that has stopped, try again in %v",
					inUse(p.Owner), (Takeover - age).Round(time.Second))
			}
			silent = p.Owner
		}
	}
	return silent, nil
}

func inUse(o Owner) error { return fmt.Errorf("%w: %v has it open for writing", fault.ErrClaimed, o) }
